"""From runs to the lines of a chart."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from stokes_gen._common.text import counted
from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report.runs import Run, grouped, show_mu

DOFS = Axis("unknowns (dofs)", log=True)
THROUGHPUT = Axis("throughput (kdof/s/core)", log=True)
PAPER = "the paper's, in the same colour"
"""What the legend calls the dashed curves."""

MOST_VISCOSITIES = 6
"""Up to so many get a column and a panel each. With more, μ is an axis."""

type Measure = Callable[[Run], float | None]


@dataclass(frozen=True)
class Line:
    """The runs of one solver under the same conditions, from the coarsest mesh to the finest."""

    label: str
    style: int
    runs: list[Run]

    def at(self, mu: float) -> "Line":
        return replace(self, runs=[run for run in self.runs if run.point.mu == mu])

    def against(self, x: Measure, y: Measure) -> Series:
        """Return a figure of each run against another; one that did not converge leaves a gap."""
        runs = [run for run in self.runs if x(run) is not None]
        values = [(run.record.converged and y(run)) or math.nan for run in runs]
        label = self.label + ("" if all(run.record.converged for run in self.runs) else " †")
        return Series(label, [x(run) or 0 for run in runs], values, markers=True, style=self.style)

    def against_dofs(self, y: Measure) -> Series:
        return self.against(lambda run: run.record.dofs, y)


def lines(runs: Sequence[Run], words: Callable[[Run], list[str]] = lambda run: []) -> list[Line]:
    """Sort distinct runs into lines, labelled by what tells them apart.

    Args:
        words: Anything else that a line's runs must share, as parts of its label.
    """
    groups: dict[tuple[str, ...], list[Run]] = {}
    for key, group in grouped(runs, lambda r: (*r.name, *words(r), *r.conditions)).items():
        # Ranks grow with the mesh in the paper; they split a line only where a mesh has several.
        split = len({(run.point.cells, run.point.mu) for run in group}) < len(group)
        for ranks, part in grouped(group, lambda r: r.point.ranks * split).items():  # noqa: B023
            name = (counted(ranks, "rank"),) if ranks else ()
            groups[key + name] = sorted(part, key=lambda run: (run.point.cells, -run.point.mu))
    found = zip(told_apart(list(groups), runs), groups.values(), strict=True)
    return [Line(label, style, group) for style, (label, group) in enumerate(found)]


def told_apart(names: Sequence[Sequence[str]], runs: Sequence[Run]) -> list[str]:
    """Join each name's words, without those that all have. The runs' own labels always stay."""
    common = set.intersection(*map(set, names)) if names else set()
    common -= {run.record.label for run in runs}
    return [", ".join([word for word in name if word not in common] or name) for name in names]


def viscosity(run: Run) -> list[str]:
    """Return the word for μ, unless that is 1."""
    return [] if run.record.mu in (1, None) else [show_mu(run.record.mu)]


def size(run: Run) -> list[str]:
    """Return the words for all that a run's label does not say."""
    dofs = counted(run.record.dofs or 0, "dof")
    return [show_mu(run.record.mu), dofs, counted(run.point.ranks, "rank")]


def histories(title: str, labelled: Sequence[tuple[str, int, Run]]) -> Chart:
    """Return the residual histories of runs, each with its label and style."""
    series = []
    for label, style, run in labelled:
        if history := run.record.residual_history:
            state = "" if run.record.converged else f" ({run.record.status})"
            series.append(Series(label + state, range(len(history)), history, style=style))
    return Chart(title, Axis("iteration", whole=True), Axis("relative residual", log=True), series)


def finest_histories(title: str, of: Sequence[Line]) -> Chart:
    """Return the residual history of each line on the finest mesh that has any."""
    runs = [(line, run) for line in of for run in line.runs if run.record.residual_history]
    finest = max((run.record.dofs or 0 for _, run in runs), default=0)
    chosen = [(line.label, line.style, run) for line, run in runs if run.record.dofs == finest]
    return histories(", ".join(filter(None, [title, f"{finest:,} dofs"])), chosen)
