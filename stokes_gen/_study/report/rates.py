"""How fast the errors fall as the mesh is refined."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from stokes_gen._results.chart import COLOURS, Axis, Chart, Series
from stokes_gen._study.report.figures import Figure, panels
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.series import Line, lines, viscosity
from stokes_gen._study.report.tables import Column, Table, Value, figure, words

# Each error's name, and by how much its expected rate exceeds the velocity's degree.
_ERRORS = {
    "velocity_error": ("velocity, L²", 1),
    "velocity_h1_error": ("velocity, H¹", 0),
    "divergence_error": ("divergence, L²", 0),
    "pressure_error": ("pressure, L²", 0),
}
_GREY = len(COLOURS) - 1

_SAME_DOMAIN = 0.05
"""Mesh files whose measures agree to this share count as meshes of one domain."""

_SAME_ERROR = 0.01
"""Curves that agree to this share would hide each other, and are drawn as one."""

_SOLVERS_ERROR = 100
"""An error below so many times the residual may be the solver's, and not the mesh's."""


def present(runs: Sequence[Run]) -> list[Table | Figure]:
    """Return the errors and the rates of each solver that ran on several meshes."""
    known = [run for run in runs if run.record.cells and run.record.dim]
    series = [
        line
        for line in lines(_by_domain(known), viscosity)
        if len({run.point.cells for run in line.runs if _ERRORS.keys() & run.record.errors}) > 1
    ]
    errors = [key for key in _ERRORS if any(key in r.record.errors for s in series for r in s.runs)]
    if not series:
        return []
    caption = "Relative errors against the mean cell size. Curves that coincide are drawn once."
    charts = [_chart(key, series) for key in errors]
    return [_table(series, errors), *panels("rates", caption, charts)]


def _by_domain(runs: Sequence[Run]) -> list[Run]:
    """Put mesh files of one domain under the name of the coarsest, so that they make one line."""
    files = [run for run in runs if "mesh" in run.departures and run.record.mesh != "cube"]
    firsts: list[Run] = []
    renamed = {}
    for run in sorted(files, key=lambda run: run.point.cells):
        first = next((first for first in firsts if _same_domain(first, run)), run)
        firsts += [run] * (first is run)
        if first.point.cells < run.point.cells and first.point.setting[0] != run.point.setting[0]:
            setting = (first.point.setting[0], *run.point.setting[1:])
            renamed[run.folder] = replace(run, point=replace(run.point, setting=setting))
    return [renamed.get(run.folder, run) for run in runs]


def _same_domain(one: Run, other: Run) -> bool:
    measures = one.record.volume or math.nan, other.record.volume or math.nan
    return one.record.dim == other.record.dim and math.isclose(*measures, rel_tol=_SAME_DOMAIN)


def _cell_size(run: Run) -> float:
    """Return the edge of a regular triangle or tetrahedron of the cells' mean measure."""
    record, dim = run.record, run.record.dim or 2
    regular = math.sqrt((dim + 1) / 2**dim) / math.factorial(dim)
    return float(((record.volume or 1) / (record.cells or 1) / regular) ** (1 / dim))


def _rate(key: str, coarse: Run, fine: Run) -> Value:
    errors = [
        run.record.errors.get(key) if run.record.converged else None for run in (coarse, fine)
    ]
    if errors[0] is None or errors[1] is None or coarse.point.cells == fine.point.cells:
        return None
    # A split step's residual is large, and says nothing of its solves' tolerance.
    floor = _SOLVERS_ERROR * (fine.record.residual or 0) * fine.record.coupled
    if min(errors[0], errors[1]) <= floor:
        return "at tolerance"
    if not math.isfinite(errors[0] + errors[1]):
        return None
    return math.log(errors[0] / errors[1]) / math.log(_cell_size(coarse) / _cell_size(fine))


def _table(series: Sequence[Line], errors: Sequence[str]) -> Table:
    rows: list[list[Value]] = []
    for line in series:
        label = ", ".join([line.runs[0].label, *viscosity(line.runs[0])])
        for coarser, run in pairwise([line.runs[0], *line.runs]):
            row: list[Value] = [label, run.record.mesh, run.record.dofs, _cell_size(run)]
            for key in errors:
                row += [figure(run.record, run.record.errors.get(key)), _rate(key, coarser, run)]
            rows.append(row)
    columns = [*words("solver", "mesh"), Column("dofs"), Column("h")]
    columns += [Column(name, _ERRORS[key][0]) for key in errors for name in ("error", "rate")]
    caption = (
        "Relative errors. A rate is the power of the mean cell size h with which the error has "
        "fallen since the row above."
    )
    return Table("rates", caption, columns, rows)


def _chart(key: str, series: Sequence[Line]) -> Chart:
    name, gain = _ERRORS[key]
    having = [line for line in series if any(r.record.errors.get(key) for r in line.runs)]
    alike: list[list[Line]] = []
    for line in sorted(having, key=lambda line: -len(line.runs)):
        if twins := next((group for group in alike if _lies_on(key, line, group[0])), None):
            twins.append(line)
        else:
            alike.append([line])
    curves = []
    for style, (line, *hidden) in enumerate(alike):
        label = line.label + f", and {len(hidden):,} more" * bool(hidden)
        curves.append(
            Line(label, style, line.runs).against(_cell_size, lambda r: r.record.errors.get(key))
        )
    drawn = (run for line, *_ in alike for run in line.runs if run.record.converged)
    for element, runs in grouped(drawn, lambda run: run.solver.element).items():
        curves += _slope(key, runs, int(element[1]) + gain)
    return Chart("", Axis("mean cell size h", log=True), Axis(f"error: {name}", log=True), curves)


def _lies_on(key: str, line: Line, other: Line) -> bool:
    known = {r.record.dofs: r.record.errors.get(key, math.nan) for r in other.runs if r.rate > 0}
    errors = ((r.record.errors.get(key), known.get(r.record.dofs)) for r in line.runs)
    close = all(a and b and math.isclose(a, b, rel_tol=_SAME_ERROR) for a, b in errors)
    return close and all(run.record.converged for run in line.runs)


def _slope(key: str, runs: Sequence[Run], rate: int) -> list[Series]:
    """Return a line of the expected rate, just below the runs' errors."""
    points = [(_cell_size(run), run.record.errors.get(key, 0)) for run in runs]
    if not (points := [(h, error) for h, error in points if error > 0]):
        return []
    factor = min(error / h**rate for h, error in points) / 2
    ends = min(points)[0], max(points)[0]
    values = [factor * h**rate for h in ends]
    return [Series(f"rate {rate}, as expected", ends, values, style=_GREY, reference=True)]
