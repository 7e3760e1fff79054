"""Curves against an argument that a sweep has varied, beside the solvers that lack it."""

import math
import re
from collections.abc import Sequence

from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report import comparison, conditions
from stokes_gen._study.report.arguments import CODE, Argument
from stokes_gen._study.report.figures import Figure, panels
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.series import MOST_VISCOSITIES, Line, Measure, size

_QUANTITIES: list[tuple[Axis, Measure]] = [
    (Axis("iterations", log=True), lambda run: run.record.iterations),
    (Axis("solve (s)", log=True), comparison.solve),
    (Axis("set-up and solve (s)", log=True), comparison.total),
]

_MOST_OTHERS = 5
"""More level lines would hide the curves."""

_WIDE = 50
"""Positive values that span this factor get a logarithmic axis."""

type Words = tuple[str, ...]


def figures(runs: Sequence[Run]) -> list[Figure]:
    """Return a figure for each argument or number of the problem that takes several values."""
    names = sorted({each.name for run in runs for each in run.solver.arguments} - {CODE})
    swept = {name: {run.folder: run.argument(name) for run in runs} for name in names}
    numbers = {run.folder: conditions.numbers(run.record, run.config) for run in runs}
    many = len({run.point.mu for run in runs}) > MOST_VISCOSITIES
    for key in ("tau", "wave_number", "rtol", *["mu"] * many):
        swept[key] = {folder: each.get(key) for folder, each in numbers.items()}
    found: list[Figure] = []
    for key, values in swept.items():
        name = "against_" + re.sub(r"\W", "_", key.lstrip("-"), flags=re.ASCII)[:60]
        name += f"_{len(found)}th" * any(each.name.lower() == name.lower() for each in found)
        found += _figure(name, runs, {folder: each for folder, each in values.items() if each})
    return found


def _figure(name: str, runs: Sequence[Run], values: dict[str, Argument]) -> list[Figure]:
    """Draw the runs that differ in one value alone."""

    def without(run: Run, words: Sequence[str]) -> Words:
        return tuple(word for word in words if word != conditions.word_for(values[run.folder]))

    def all_else(run: Run) -> Words:
        words = [*run.solver.words, *run.marks, *run.conditions, *size(run)]
        return run.solver.problem, str(run.point.cells), *without(run, words)

    families = [
        sorted(family, key=lambda run: values[run.folder])
        for family in grouped((run for run in runs if run.folder in values), all_else).values()
        if len({values[run.folder] for run in family}) > 1
    ]
    if not families:
        return []
    families.sort(key=lambda family: (-family[0].point.cells, -family[0].point.mu))
    x, position = _axis({values[run.folder] for family in families for run in family})

    # A label that holds the value names one point, and not the curve.
    names = [
        without(family[0], family[0].name if _one_label(family) else family[0].solver.words)
        for family in families
    ]
    if len(codes := {family[0].argument(CODE) for family in families} - {None}) == 1:
        digest = {code.word for code in codes if code}
        names = [tuple(word for word in words if word not in digest) for words in names]
    places = [without(family[0], [*family[0].conditions, *size(family[0])]) for family in families]
    shared = [word for word in places[0] if all(word in place for place in places)]
    curves = [
        Line(", ".join([*words, *(w for w in place if w not in shared)]), style, family)
        for style, (words, place, family) in enumerate(zip(names, places, families, strict=True))
    ]
    others = _others(runs, families)
    ends = min(position.values()), max(position.values())
    charts = []
    for y, measure in _QUANTITIES:
        series = [line.against(lambda r: position[values[r.folder]], measure) for line in curves]
        for style, run in enumerate(others, len(curves)):
            words = [*run.name, *(word for word in run.conditions if word not in shared)]
            words += [word for word in size(run) if word not in shared]
            level = [measure(run) or math.nan] * 2
            series.append(Series(", ".join(words), ends, level, style=style, reference=True))
        charts.append(Chart("", x, y, series))
    caption = f"Iterations and wall times against {x.label}"
    caption += f", at {', '.join(shared)}." if shared else "."
    return panels(name, caption + " Dashed: other solvers." * bool(others), charts)


def _one_label(family: Sequence[Run]) -> bool:
    return len({run.record.label for run in family}) == 1


def _axis(values: set[Argument]) -> tuple[Axis, dict[Argument, float]]:
    """Return the axis for some values, and the place of each on it."""
    ordered = sorted(values)
    if any(each.textual or math.isinf(float(each.value)) for each in ordered):
        names = [each.word.removeprefix(each.name).lstrip(" =") for each in ordered]
        return Axis(ordered[0].name, names=names), {each: k for k, each in enumerate(ordered)}
    position = {each: float(each.value) for each in ordered}
    low, high = min(position.values()), max(position.values())
    integer = all(value.is_integer() for value in position.values())
    wide = 0 < _WIDE * low <= high
    return Axis(ordered[0].name, log=wide, integer=integer), position


def _others(runs: Sequence[Run], families: list[list[Run]]) -> list[Run]:
    """Return the baseline and the fastest other solvers, where the first curve ran."""
    first, drawn = families[0][0], {run.folder for family in families for run in family}
    if any(run.place != first.place for run in families[0]):
        return []
    beside = (r for r in runs if (r.solver.problem, r.place) == (first.solver.problem, first.place))
    others = [run for run in beside if run.folder not in drawn and run.rate > 0]
    baseline = first.baseline.folder if first.baseline else None
    return sorted(others, key=lambda run: (run.folder != baseline, -run.rate))[:_MOST_OTHERS]
