"""Where a solve or a set-up spends its time: the calls and seconds of each of its parts.

Code marks its blocks, and a mark does nothing unless a ``Profile`` is open. Only time inside a
block is counted, so whatever is left unmarked shows as a gap between the blocks and the solve.
docs/results.md lists the blocks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import groupby
from typing import Self

from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._common.timing import clock
from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.matrix_free.halo import Exchange
from stokes_gen._results.record import Block

_PHASES = {
    **dict.fromkeys(("velocity_krylov", "velocity_product", "velocity_pc"), "velocity"),
    **dict.fromkeys(("pressure_krylov", "pc"), "pressure"),
    "poisson": "poisson",
    "mass": "mass",
    **{name: name for name in ("spaces", "boundaries", "equations", "measurements")},
    **{name: name for name in ("numbering", "velocity_levels", "mobility", "pressure_levels")},
}
"""The blocks that make up a phase, with all that they call. Where they nest, the outermost does."""

_OTHER_PHASE = "other"


class _Node:
    """A block as one chain of callers has used it. Its seconds include those of its children."""

    __slots__ = ("calls", "children", "seconds")

    def __init__(self) -> None:
        self.calls, self.seconds = 0, 0.0
        self.children: dict[str, _Node] = defaultdict(_Node)

    def own_costs(self, phase: str | None = None) -> Iterator[tuple[str, str, Block]]:
        """Yield the name, the phase and the own cost of each node below this one."""
        for name, node in self.children.items():
            its_phase = phase or _PHASES.get(name)
            own = node.seconds - sum(child.seconds for child in node.children.values())
            yield name, its_phase or _OTHER_PHASE, Block(node.calls, own)
            yield from node.own_costs(its_phase)


_open: list[_Node] = []
"""The root of the open profile, and then the blocks that are running."""

_logged: list[str] | None = None
"""The names of those blocks, if PETSc keeps a log."""


class Profile:
    """Records the blocks that run inside a ``with`` statement, which is one solve."""

    def __enter__(self) -> Self:
        global _open, _logged
        self._root, self._outside = _Node(), (_open, _logged)
        _open, _logged = [self._root], [] if PETSc.Log.isActive() else None
        return self

    def __exit__(self, *error: object) -> None:
        global _open, _logged
        while len(_open) > 1:  # An error has cut these short.
            leave()
        _open, _logged = self._outside

    def results(self, comm: MPI.Comm) -> tuple[dict[str, Block], dict[str, float]]:
        """Return the blocks and the phases of the rank that spent longest in them. Collective."""
        costs = list(self._root.own_costs())
        _, slowest = comm.allreduce((sum(own.seconds for *_, own in costs), comm.rank), MPI.MAXLOC)
        blocks: dict[str, Block] = {}
        phases: dict[str, float] = defaultdict(float)
        for name, phase, own in comm.bcast(costs, slowest):
            known = blocks.get(name, Block(0, 0.0))
            blocks[name] = Block(known.calls + own.calls, known.seconds + own.seconds)
            phases[phase] += own.seconds
        return blocks, dict(phases)


@contextmanager
def set_up_phases(comm: MPI.Comm) -> Iterator[dict[str, float]]:
    """Yield a mapping that receives the seconds in each phase of a set-up. Collective."""
    phases: dict[str, float] = {}
    with Profile() as profile, block(_OTHER_PHASE):
        yield phases
    phases |= {f"set-up: {name}": seconds for name, seconds in profile.results(comm)[1].items()}


def enter(name: str, calls: int = 1) -> None:
    """Begin a block, or with no ``calls`` go on with one."""
    if _open:
        node = _open[-1].children[name]
        _open.append(node)
        node.calls += calls
        node.seconds -= clock()
        if _logged is not None:
            _logged.append(name)
            event, stage = _log_entries(name)
            event.begin()
            stage.push()


def leave() -> None:
    """End the block that was begun last."""
    if _open:
        if _logged is not None:
            event, stage = _log_entries(_logged.pop())
            stage.pop()
            event.end()
        _open.pop().seconds += clock()


@cache
def _log_entries(name: str) -> tuple[PETSc.LogEvent, PETSc.LogStage]:
    """In -log_view, the event has a block's whole time, and the stage what it does itself."""
    return PETSc.Log.Event(name), PETSc.Log.Stage(name)


@contextmanager
def block(name: str) -> Iterator[None]:
    """Count the body of a ``with`` statement as a call of a block."""
    enter(name)
    try:
        yield
    finally:
        leave()


def timed[**P, T](name: str, function: Callable[P, T]) -> Callable[P, T]:
    """Return a function whose calls count as those of a block."""

    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        enter(name)
        try:
            return function(*arguments, **keywords)
        finally:
            leave()

    return call


def entering(name: str, calls: int = 1) -> Step:
    """Return ``enter`` as a step."""
    return Step("profile", partial(enter, name, calls))


LEAVING = Step("profile", leave)


def timed_steps(name: str, steps: Steps) -> Steps:
    """Return steps that count as one call of a block."""
    return [entering(name), *steps, LEAVING]


def timed_beside(name: str, steps: Steps) -> Steps:
    """Likewise, for ``side_by_side``. The exchanges, which it merges, count for the caller."""
    marked, calls = list[Step](), 1
    for exchanges, run in groupby(steps, lambda step: isinstance(step.call, Exchange)):
        if exchanges:
            marked += run
        else:
            marked += [entering(name, calls), *run, LEAVING]
            calls = 0
    return marked
