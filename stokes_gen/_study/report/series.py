"""From runs to the lines of a chart."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report.runs import Run, grouped

DOFS = Axis("dofs", log=True)


@dataclass(frozen=True)
class Line:
    """The runs of one solver under the same conditions, from the coarsest mesh to the finest."""

    label: str
    style: int
    runs: list[Run]

    def at(self, mu: float) -> "Line":
        return replace(self, runs=[run for run in self.runs if run.point.mu == mu])

    def against_dofs(self, measure: Callable[[Run], float | None]) -> Series:
        """Return a figure of each run; one that did not converge leaves a gap."""
        runs = [run for run in self.runs if run.record.dofs]
        values = [(run.record.converged and measure(run)) or math.nan for run in runs]
        dofs = [run.record.dofs or 0 for run in runs]
        label = self.label + ("" if all(run.record.converged for run in self.runs) else " †")
        return Series(label, dofs, values, markers=True, style=self.style)


def lines(runs: Sequence[Run], words: Callable[[Run], list[str]] = lambda run: []) -> list[Line]:
    """Sort distinct runs into lines, labelled by what tells them apart.

    Args:
        words: Anything else that a line's runs must share, as parts of its label.
    """
    groups: dict[tuple[str, ...], list[Run]] = {}
    for key, group in grouped(runs, lambda r: (*r.solver.words, *words(r), *r.conditions)).items():
        # Ranks grow with the mesh in the paper; they split a line only where a mesh has several.
        split = len({(run.point.cells, run.point.mu) for run in group}) < len(group)
        for ranks, part in grouped(group, lambda r: r.point.ranks * split).items():  # noqa: B023
            name = (f"{ranks} rank" + "s" * (ranks > 1),) if ranks else ()
            groups[key + name] = sorted(part, key=lambda run: (run.point.cells, -run.point.mu))
    common = {word for key in groups for word in key if all(word in other for other in groups)}
    return [
        Line(", ".join([word for word in key if word not in common] or key), style, group)
        for style, (key, group) in enumerate(groups.items())
    ]


def histories(title: str, labelled: Sequence[tuple[str, int, Run]]) -> Chart:
    """Return the residual histories of runs, each with its label and style."""
    series = []
    for label, style, run in labelled:
        if history := run.record.residual_history:
            state = "" if run.record.converged else f" ({run.record.status})"
            series.append(Series(label + state, range(len(history)), history, style=style))
    return Chart(title, Axis("iteration", whole=True), Axis(log=True), series)


def finest_histories(title: str, of: Sequence[Line]) -> Chart:
    """Return the residual history of each line on the finest mesh that has any."""
    runs = [(line, run) for line in of for run in line.runs if run.record.residual_history]
    finest = max((run.record.dofs or 0 for _, run in runs), default=0)
    chosen = [(line.label, line.style, run) for line, run in runs if run.record.dofs == finest]
    return histories(f"{title}, {finest:,} dofs", chosen)
