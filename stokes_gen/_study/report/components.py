"""The tables and figures of the component problems, with the paper's values beside ours."""

from collections.abc import Callable, Sequence

from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report import published
from stokes_gen._study.report.comparison import argument_columns
from stokes_gen._study.report.figures import Figure, panels
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.series import (
    DOFS,
    PAPER,
    THROUGHPUT,
    Line,
    Measure,
    finest_histories,
    lines,
    viscosity,
)
from stokes_gen._study.report.tables import Column, Table, Value, figure

_VELOCITY_ERRORS = {"velocity_error": "L² error", "velocity_interpolant_error": "to interpolant"}
_PRESSURE_ERRORS = {"pressure_l1_error": "L¹ error"}
_ITERATIONS = Axis("iterations", log=True)


def present(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Return the table and the figures of one experiment's runs."""
    velocity = name.startswith("velocity")
    items: list[Table | Figure] = [_table(name, runs, velocity)]
    groups = grouped(runs, lambda run: run.solver.element).values()
    for k, group in enumerate(groups):
        curves = lines(group, viscosity)
        degree = group[0].solver.element[:2] if velocity else group[0].solver.element[2:]
        charts = [
            _chart(_ITERATIONS, curves, lambda run: run.record.iterations, _their_iterations),
            _chart(THROUGHPUT, curves, lambda run: run.rate, _their_rates),
            finest_histories("", curves),
        ]
        caption = (
            f"{degree} {'velocity' if velocity else 'pressure'}: iterations and throughput against "
            "dofs, and residual histories on the finest mesh."
        )
        items += panels(name if k == 0 else f"{name}_{k + 1}", caption, charts)
    return items


def _table(name: str, runs: Sequence[Run], velocity: bool) -> Table:
    errors = _VELOCITY_ERRORS if velocity else _PRESSURE_ERRORS
    arguments, values = argument_columns(runs)
    rows = []
    for run in runs:
        record = run.record
        ours = [record.iterations, record.solve_seconds, *map(record.errors.get, errors)]
        theirs: list[Value] = [None] * 6
        if paper := published.component(run):
            k = published.nearest_mesh(run)
            theirs = [published.mesh_name(run, k), paper.dofs[k], published.FIGURES["ranks"][k]]
            theirs += [
                paper.iterations[k],
                float(paper.seconds[k]),
                paper.errors[k] if paper.errors else None,
            ]
        label = ", ".join([run.label, *viscosity(run)])
        figures = [figure(record, value) for value in ours]
        size = record.dofs, record.ranks
        rows.append([label, *values(run), *size, *figures, *theirs[: 6 if velocity else 5]])
    shared = ["dofs", "ranks", "iterations", "seconds"]
    columns = [
        Column("preconditioner" if velocity else "operator and inner solve", text=True),
        *arguments,
        *(Column(heading, "These runs") for heading in (*shared, *errors.values())),
        Column("mesh", "Published", text=True),
        *(Column(heading, "Published") for heading in shared + ["error"] * velocity),
    ]
    caption = (
        "Conjugate gradients on the augmented velocity operator. The paper's errors fall at the "
        "rate of the distance to the interpolant, so compare them with that column."
        if velocity
        else "GMRES on the pressure operators. The paper's L¹ errors lie from 5e-12 to 1.3e-9."
    )
    return Table(name, caption, columns, rows)


def _their_iterations(paper: published.Component) -> Sequence[float]:
    return paper.iterations


def _their_rates(paper: published.Component) -> Sequence[float]:
    meshes = zip(paper.dofs, paper.seconds, published.FIGURES["ranks"], strict=True)
    return [dofs / (1000 * seconds * ranks) for dofs, seconds, ranks in meshes]


def _chart(
    y: Axis,
    curves: Sequence[Line],
    ours: Measure,
    theirs: Callable[[published.Component], Sequence[float]],
) -> Chart:
    series = [
        Series("", paper.dofs, theirs(paper), markers=True, style=line.style, reference=True)
        for line in curves
        if (paper := published.component(line.runs[0]))
    ]
    return Chart("", DOFS, y, series + [line.against_dofs(ours) for line in curves], PAPER)
