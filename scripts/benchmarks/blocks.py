"""Measure what it costs to record a solve's blocks, and how much of its time they account for."""

import argparse
import math
import statistics
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any
from unittest.mock import patch

import mesh_gen
from benchmarks.tables import markdown
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._solver import profile
from stokes_gen._solver.interface import StokesSolver
from stokes_gen._solver.petsc import profiled
from stokes_gen._study.manufactured import Manufactured, default_tau

_STOCK = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"}
_STOCK |= {"pc_fieldsplit_schur_precondition": "selfp"}
for _split in ("fieldsplit_u", "fieldsplit_p"):
    _STOCK |= {f"{_split}_ksp_type": "preonly", f"{_split}_pc_type": "gamg"}

_METHODS: dict[str, dict[str, Any]] = {
    "fast": {},
    "coupled": {},
    "schur": {},
    "petsc": {"petsc_options": _STOCK},
}


def _no_solve_time(ksp: Any, name: str, after: Any = lambda ksp: None) -> None:
    ksp.setPostSolve(lambda ksp, *vectors: after(ksp))  # The iterations are counted regardless.


@contextmanager
def _unmarked() -> Iterator[None]:
    """Take out the marks, and the stand-ins for PETSc's objects, wherever they are imported."""
    bare: dict[Any, Any] = {
        profile.timed: lambda name, function: function,
        profile.timed_steps: lambda name, steps: steps,
        profile.timed_beside: lambda name, steps: steps,
        profile.block: lambda name: nullcontext(),
        profile.enter: lambda *words: None,
        profile.leave: lambda: None,
        profiled.time_parts: lambda ksp, *names: ksp.setUp(),
        profiled.time_solves: _no_solve_time,
    }
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            for key, value in vars(module).items() if name.startswith("stokes_gen._") else ():
                if any(value is mark for mark in bare):
                    stack.enter_context(patch.object(module, key, bare[value]))
        stack.enter_context(patch.object(profile, "_open", []))
        stack.enter_context(patch.object(profile.Profile, "__enter__", _not_open))
        yield


def _not_open(self: Any) -> Any:
    self._root, self._outside = profile._Node(), ([], None)
    return self


def _row(method: str, refine: int, seconds: float) -> list[str]:
    """Solve in pairs, each solver first in turn, for so many seconds."""
    V, Q = taylor_hood(mesh_gen.square(refine=refine).mesh, "P2P1")
    exact = Manufactured(V, Q, 1.0, tau := default_tau(V), None)

    def make() -> StokesSolver:
        options = _METHODS[method]
        solver = StokesSolver(V, Q, exact.bcs, 1.0, tau, method, max_imbalance=math.inf, **options)
        solver.solve(exact.load)
        return solver

    def bare_seconds() -> float:
        with _unmarked():
            solution = bare.solve(exact.load)
        assert not solution.blocks
        return solution.solve_seconds

    marked, ratios, shares = make(), list[float](), list[float]()
    with _unmarked():
        bare = make()
    while seconds > 0 or len(ratios) < 2:
        before = bare_seconds() if len(ratios) % 2 else None
        solution = marked.solve(exact.load)
        ratios.append(solution.solve_seconds / (before or bare_seconds()))
        shares.append(sum(b.seconds for b in solution.blocks.values()) / solution.solve_seconds)
        seconds -= 2 * solution.solve_seconds
    error = statistics.stdev(ratios) / math.sqrt(len(ratios))
    cost = f"{statistics.median(ratios) - 1:+.1%} ± {error:.1%}"
    return [f"`{method}`", str(len(ratios)), cost, f"{statistics.median(shares):.1%}"]


def main(argv: Sequence[str]) -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark blocks", description=__doc__)
    parser.add_argument("--methods", nargs="+", default=list(_METHODS), choices=list(_METHODS))
    parser.add_argument("--refine", type=int, default=2, choices=range(6), metavar="N")
    parser.add_argument("--seconds", type=float, default=60, help="of solving, for each method")
    arguments = parser.parse_args(argv)
    rows = [_row(method, arguments.refine, arguments.seconds) for method in arguments.methods]
    print(markdown(["Method", "Pairs", "Cost of recording", "Time in blocks"], rows))
    return 0
