"""A steady flow with its error bars, on meshes that adapt until the case's accuracy is met."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

import mesh_gen
from mesh_gen import Domain, MeshError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.accuracy import sizes
from stokes_gen._flow.accuracy.budget import Budget
from stokes_gen._flow.accuracy.estimate import Estimate, estimate
from stokes_gen._flow.accuracy.ledger import Ledger
from stokes_gen._flow.accuracy.transfer import carried
from stokes_gen._flow.boundaries.assignment import with_thin_walls
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.parameters import OF_MESH, SHAPE, differences, varied
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress, StopSearch
from stokes_gen._operator.spaces import Reals
from stokes_gen._solver.outcome import Outcome

_MOST_FAILURES = 4
"""After so many rounds in a row with no flow or no bar, finer meshes are unlikely to help."""

_BLIND_GROWTH = 2.0
"""Without an estimate, all cells are made smaller, until there are so many times as many."""

_HEADROOM, _WORTHWHILE = 0.9, 1.15
"""A last mesh aims at the first share of the limit, and must grow by the second factor."""

_MESHINGS = 3
"""A mesh that comes out above the limit is made again, coarser, up to so many times in all."""

_STREAMLINE = "added_streamline"
"""In a checkpoint's numbers, it marks rounds that have added that term."""

_STABILISED = (
    "a mesh was too coarse for the plain equations, so the rounds went on with stabilisation: "
    "streamline. The error bars cover that term's effect"
)

log = logging.getLogger("stokes_gen")


@dataclass
class Round:
    """A flow on one mesh, and what is known of it so far."""

    flow: SteadyFlow
    outcome: Outcome | None = None
    estimates: dict[str, Estimate] | None = None

    @property
    def converged(self) -> bool:
        return bool(self.outcome and self.outcome.converged)

    @property
    def doubts(self) -> dict[str, str]:
        """Why a quantity's bar is missing or cannot be trusted."""
        estimates = self.estimates if self.converged else None
        return {name: each.doubt for name, each in (estimates or {}).items() if each.doubt}


class Rounds:
    """Every steady run is one. Without ``accuracy`` it has one round. All methods are collective.

    Args:
        domain: The case's own, whose geometry is meshed anew.
        start: The first round's, if it is another.
        memory_limit: The bytes that a machine's ranks may take; by default what is free.

    Attributes:
        best: The last round with a flow and its bars; until there is one, the latest.
        ledger: The results of the rounds.
        seconds: The wall time of the error bars and of the new meshes.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        options: SolverOptions,
        start: Domain | None = None,
        memory_limit: float | None = None,
    ) -> None:
        self._case, self._original, self._options = case, domain, options
        self._comm, self._budget = domain.mesh.comm, Budget(domain.mesh.comm, memory_limit)
        self.best = Round(SteadyFlow(case, start or domain, options))
        self.ledger = Ledger(case, shape_is_fixed=not domain.has_geometry)
        self.seconds: dict[str, float] = {}
        self._streamline = False
        self._solved: SteadyFlow | None = None  # The last that converged with other parameters.

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take a checkpoint's flow as the first guess, and go on from its rounds."""
        self.best.flow.restore(checkpoint)
        if (
            _STREAMLINE in checkpoint.numbers
            and self._case.accuracy
            and self._case.stabilisation == "auto"
        ):
            self.best = self._with_streamline(self.best.flow.domain, checkpoint)
        self.ledger.restore(checkpoint.numbers)

    def vary(self, values: Mapping[str, float]) -> None:
        """Change some parameters. The next rounds start from the last flow that has converged.

        They keep the best round's mesh, unless the parameters give the geometry another shape.
        """
        old, original, fixed = self.best.flow, self._original, self.ledger.shape_is_fixed
        case, solved = varied(old.case, values), old if self.best.converged else self._solved
        changed = differences(old.case, case, original.parameters)
        if not changed & OF_MESH:
            flow = old.varied(values)
        else:
            if SHAPE in changed:
                shape = original.parameters.keys() & case.parameters.keys()
                original = original.reshaped({name: case.parameters[name] for name in shape})
            flow = SteadyFlow(case, original, self._options, quiet=True)
            fixed = not original.has_geometry
            if solved:
                flow.start_from(carried(solved, flow))
        self.best, self._original, self._solved = Round(flow), original, solved
        self._case, self._streamline = case, self._streamline and case.streamline
        self.ledger, self.seconds = Ledger(case, fixed), {}

    def solve(
        self,
        progress: Progress | None = None,
        keep: Callable[[SteadyFlow, Checkpoint], None] | None = None,
    ) -> Outcome:
        """Return the best round's outcome. It has not converged if the accuracy is missed.

        Args:
            progress: May stop the search, as for a ``SteadyFlow``.
            keep: Is given each flow that a killed run should continue from.
        """
        self._watch, self._elapsed = Stopwatch(self._comm), self.ledger.elapsed
        self._stop: StopSearch | None = None
        self._progress, now, failures, missed = progress, self.best, 0, ""
        try:
            while True:
                self._solve(now, keep)
                failures = (failures + 1) * (not self._judge(now))
                if not self._case.accuracy:
                    break
                if failures >= _MOST_FAILURES:
                    missed = f"the last {failures} meshes gave no flow with an error bar"
                    break
                if not failures and (verdict := self.ledger.verdict()) is not None:
                    missed = verdict
                    break
                now = self._stabilised(now) or self._next(now)
                self._budget.release()
        except (StopSearch, MeshError) as error:
            missed = str(error).rstrip(".")
        return self._outcome(missed)

    def _solve(self, now: Round, keep: Callable[[SteadyFlow, Checkpoint], None] | None) -> None:
        now.outcome = now.flow.solve(self._report)
        self._lap("")
        if keep and (now.converged or not self.best.converged):
            checkpoint = now.flow.checkpoint()
            checkpoint.numbers.update(self.ledger.saved())
            checkpoint.numbers.update({_STREAMLINE: np.ones(1)} if self._streamline else {})
            keep(now.flow, checkpoint)
            self._watch.lap()  # Files are no part of a round's time.
        if not self.best.converged:
            self.best = now
        if self._stop:
            raise self._stop

    def _judge(self, now: Round) -> bool:
        """Estimate a round's errors, and return whether it has a flow with the bars that it can."""
        case, flow = self._case, now.flow
        if case.error_bars and now.converged:
            fits = flow.system.dofs <= self._budget.most_dofs(flow)
            now.estimates = estimate(flow, self._report, fits)
            self._budget.note(flow)
            self._budget.release()
            self._lap("error bars")
        if not (now.converged and now.estimates):
            if case.accuracy:
                log.info("Round on %s dofs: no steady flow", f"{flow.system.dofs:,}")
            return False
        now.estimates = self.ledger.add(flow.system.dofs, self._elapsed, now.estimates)
        flow.measurements.correct(
            {name: each.value for name, each in now.estimates.items()},
            {name: each.bar for name, each in now.estimates.items()},
        )
        if case.accuracy:
            log.info("%s", self.ledger.last_line())
        barred = all(e.hopeless or e.bar < math.inf for e in now.estimates.values())
        if barred or not self.ledger.has_bars:
            self.best = now
        return barred

    def _stabilised(self, now: Round) -> Round | None:
        """Return a round on the same mesh with the streamline term, if that may give a flow."""
        if now.converged or not now.flow.equations.convective or self._case.stabilisation != "auto":
            return None
        log.info("Adding the streamline term")
        return self._with_streamline(now.flow.domain, now.flow.checkpoint())

    def _with_streamline(self, domain: Domain, guess: Checkpoint) -> Round:
        self._case, self._streamline = replace(self._case, stabilisation="streamline"), True
        flow = SteadyFlow(self._case, domain, self._options, quiet=True)
        flow.restore(guess)
        return Round(flow)

    def _next(self, now: Round) -> Round:
        """Return the round on the next mesh, with its first guess, unless that is too large."""
        system, limit = now.flow.system, self._limit()[0]
        growth, cells = (
            min(sizes.MOST_GROWTH, _HEADROOM * limit / system.dofs),
            _cells(now.flow.domain),
        )
        for _ in range(_MESHINGS):
            if growth < _WORTHWHILE:
                break
            self._report("", 0.0)  # This is a chance to stop.
            factors = self._factors(now, growth)
            planned = self._comm.allreduce(sizes.cell_count(factors)) / cells
            adapted = mesh_gen.adapt(
                now.flow.domain,
                factors,
                like=self._original,
                periodic=self._case.periodic,
            )
            domain, dofs = (
                with_thin_walls(self._case, adapted),
                system.dofs * _cells(adapted) / cells,
            )
            self._lap("meshes")
            if dofs <= limit:
                flow = SteadyFlow(self._case, domain, self._options, quiet=True)
                if (dofs := flow.system.dofs) <= limit:
                    flow.restore(carried(now.flow, flow))
                    self.ledger.shape_is_fixed = not adapted.has_geometry
                    return Round(flow)
            growth = min(growth, planned) * _HEADROOM * limit / dofs
        raise StopSearch(f"the next mesh would pass {self._limit()[1]}")

    def _factors(self, now: Round, growth: float) -> Reals:
        system, estimates = now.flow.system, now.estimates or {}
        goals = [
            (each, self.ledger.goal(name, each.value))
            for name, each in estimates.items()
            if name in self._case.accuracy and each.bar < math.inf
        ]
        if not goals:
            factor = min(_BLIND_GROWTH, growth) ** (-1 / system.cell_dim)
            return np.full((system.sizes.volumes.size, system.cell_dim + 1), factor)
        trusted = not any(each.doubt for each, _ in goals)
        largest = sizes.LARGEST if trusted and not self.ledger.shape_is_fixed else 1.0
        return sizes.size_factors(self._comm, system.cell_dim, goals, growth, largest)

    def _limit(self) -> tuple[float, str]:
        """Return the most dofs, and what sets that."""
        own, fitting = self._case.max_dofs or math.inf, self._budget.most_dofs(self.best.flow)
        if own <= fitting:
            return own, f"max_dofs = {own:,.0f}"
        return fitting, f"the {fitting:,.0f} dofs that the memory holds with error bars"

    def _outcome(self, missed: str) -> Outcome:
        best, outcome = self.best, self.best.outcome
        assert outcome
        said = [each for each in best.flow.domain.notices if each not in self._original.notices]
        said += [_STABILISED] * (self._streamline and best.flow.case.streamline)
        for name, doubt in best.doubts.items():
            said.append(f"{name} has no error bar to be trusted: {doubt}")
        best.flow.notices += [each for each in said if each not in best.flow.notices]
        if not (missed and best.converged):
            return outcome
        reason = f"{self.ledger.shortfall(best.estimates)}: {missed}. The best answer is kept."
        return replace(outcome, converged=False, reason=reason)

    def _report(self, stage: str, size: float) -> None:
        try:
            if self._progress:
                self._progress(stage, size)
        except StopSearch as stop:
            self._stop = stop
            raise

    def _lap(self, phase: str) -> None:
        self._elapsed += (seconds := self._watch.lap())
        if phase:
            self.seconds[phase] = self.seconds.get(phase, 0.0) + seconds


def _cells(domain: Domain) -> int:
    topology = domain.mesh.topology
    return int(topology.index_map(topology.dim).size_global)
