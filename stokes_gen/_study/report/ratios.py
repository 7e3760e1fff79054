"""The ratios by which a claim is tested: one solver against another, or against itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

from stokes_gen._study.report import published
from stokes_gen._study.report.runs import Run, Solver, grouped

ROBUST = 1.5
"""Iteration counts within this factor of each other count as independent of the parameters."""

_HALFWAY = 1e-5
"""The residual from which on a solve to the paper's tolerance gains its last five digits."""

type Measure = Callable[[Run], float]


def throughput(run: Run) -> float:
    return run.rate


def iterations(run: Run) -> float:
    return run.record.iterations or 0


def late_iterations(run: Run) -> float:
    """Return the iterations after the residual has passed 1e-5, the one that does so in part."""
    history = run.record.residual_history
    for done, (before, after) in enumerate(pairwise(history)):
        if before > _HALFWAY >= after > 0:
            part = math.log(before / _HALFWAY) / math.log(before / after)
            return len(history) - 1 - done - part
    return 0


@dataclass(frozen=True)
class Ratio:
    """One comparison: a figure of one run over the same figure of another."""

    top: Run
    bottom: Run
    figures: tuple[float, float]

    @property
    def value(self) -> float:
        return self.figures[0] / self.figures[1]

    @property
    def mesh(self) -> int:
        """Return the finest of the paper's meshes that it reaches; 0 if it is below them all."""
        return max(map(published.mesh_number, (self.top, self.bottom)))

    @property
    def on_the_papers_terms(self) -> bool:
        return all(map(published.on_its_terms, (self.top, self.bottom)))


@dataclass(frozen=True)
class Against:
    """Some solvers over others, wherever both converged. Of several, the fastest counts.

    Attributes:
        pairs: The solvers above and below the line. Each pair gives ratios of its own.
    """

    pairs: Sequence[tuple[Sequence[Solver], Sequence[Solver]]]
    measure: Measure = throughput
    largest_decides: ClassVar[bool] = False

    @property
    def solvers(self) -> list[Solver]:
        return [solver for top, bottom in self.pairs for solver in (*top, *bottom)]

    def ratios(self, runs: Sequence[Run]) -> list[Ratio]:
        def fastest(solvers: Sequence[Solver]) -> dict[object, Run]:
            usable = (run for run in _of(runs, solvers) if run.rate > 0 and self.measure(run) > 0)
            at = grouped(usable, lambda run: run.point)
            return {point: max(at[point], key=throughput) for point in sorted(at)}

        ratios = []
        for tops, bottoms in (map(fastest, pair) for pair in self.pairs):
            both = (_same_day(run, bottoms[at]) for at, run in tops.items() if at in bottoms)
            ratios += [Ratio(a, b, (self.measure(a), self.measure(b))) for a, b in both]
        return ratios


@dataclass(frozen=True)
class Growth:
    """A solver's greatest cost on any mesh and μ, over that on the coarsest at the largest μ.

    A run that stopped short needs more iterations than it made. That can show growth, but never
    its absence, so a series with such a run counts only if it has grown.

    Attributes:
        measure: The cost. For ``throughput`` it is its reciprocal.
        mu: The only viscosity to look at, if not all.
    """

    solvers: Sequence[Solver]
    measure: Measure = iterations
    mu: float | None = None
    largest_decides: ClassVar[bool] = True

    def ratios(self, runs: Sequence[Run]) -> list[Ratio]:
        """Return a ratio for each mesh beyond the first: that of its costliest run."""
        chosen = [run for run in _of(runs, self.solvers) if self.mu in (None, run.point.mu)]
        families = grouped(
            (run for run in chosen if self.measure(run) > 0),
            lambda r: (r.solver, replace(r.point, cells=0, ranks=0, mu=0), published.too_coarse(r)),
        )
        return [ratio for family in families.values() for ratio in self._within(family)]

    def _within(self, family: list[Run]) -> list[Ratio]:
        meshes = grouped(family, lambda run: run.point.cells)
        if len(meshes) < 2 or (self.mu is None and len({run.point.mu for run in family}) < 2):
            return []
        first = min(family, key=lambda r: (r.point.cells, -r.point.mu, not r.record.converged))

        def growth(run: Run) -> Ratio:
            top, bottom = (first, run) if self.measure is throughput else (run, first)
            return Ratio(top, bottom, (self.measure(top), self.measure(bottom)))

        ratios = [
            max((growth(run) for run in runs if run is not first), key=lambda ratio: ratio.value)
            for _, runs in sorted(meshes.items())
            if runs != [first]
        ]
        complete = all(run.record.converged for run in family)
        grown = first.record.converged and any(ratio.value > ROBUST for ratio in ratios)
        return ratios if complete or grown else []


def _same_day(one: Run, other: Run) -> tuple[Run, Run]:
    """Return the fastest repeats of two runs from the last day that has both, if there is one.

    A machine's speed drifts, and no mean over several ratios removes that.
    """
    first, second = (
        grouped((each for each in run.repeats if each.rate > 0), lambda r: r.record.created[:10])
        for run in (one, other)
    )
    if not (days := first.keys() & second.keys()):
        return one, other
    return max(first[max(days)], key=throughput), max(second[max(days)], key=throughput)


def _of(runs: Sequence[Run], solvers: Sequence[Solver]) -> list[Run]:
    """Return the runs of some solvers, with either element."""
    return [run for run in runs if replace(run.solver, element="P2P1") in solvers]
