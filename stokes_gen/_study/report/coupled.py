"""The tables and figures of the methods for the whole Stokes system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report import comparison, published
from stokes_gen._study.report.bars import Ranges, Row
from stokes_gen._study.report.figures import MOST_CURVES, Figure, panels
from stokes_gen._study.report.runs import METHOD_1, PROJECTION, Run, grouped, show_mu
from stokes_gen._study.report.series import (
    DOFS,
    MOST_VISCOSITIES,
    PAPER,
    THROUGHPUT,
    Line,
    finest_histories,
    histories,
    lines,
)
from stokes_gen._study.report.tables import Column, Table, Value, figure, words

_SIZE = [Column("dofs"), Column("ranks")]
_ITERATIONS = Axis("outer iterations", whole=True)


def present(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Return an experiment's table, and its throughput, iterations and residuals for each μ."""
    if len(mus := _viscosities(runs)) > MOST_VISCOSITIES:
        return [comparison.table(name, runs)]
    curves, rates, counts, residuals = lines(runs), [], [], []
    for mu in mus:
        here = [line.at(mu) for line in curves if line.at(mu).runs]
        theirs = [series for line in here for series in _their_rates(line, mu)]
        ours = [line.against_dofs(lambda run: run.rate) for line in here]
        rates.append(Chart(show_mu(mu), DOFS, THROUGHPUT, theirs + ours, PAPER))
        iterative = [line for line in here if _iterates(line.runs[0])]
        ours = [line.against_dofs(lambda run: run.record.iterations) for line in iterative]
        counts.append(Chart(show_mu(mu), DOFS, _ITERATIONS, ours))
        residuals.append(finest_histories(show_mu(mu), iterative))
    dashed = any(series.reference for chart in rates for series in chart.series)
    note = " Dashed: the paper's; for Method 1, the ends of its range over μ." if dashed else ""
    return [
        _table(name, runs, mus),
        *panels(f"{name}_throughput", f"Throughput against dofs.{note}", rates, shared=True),
        *panels(f"{name}_iterations", "Outer iterations against dofs.", counts, shared=True),
        *panels(f"{name}_residuals", "Residual histories on the finest mesh.", residuals),
    ]


def present_laplacian(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Add the residual histories on every mesh, in a figure for each variant of C^Δ."""
    items, mus = present(name, runs), _viscosities(runs)[:MOST_VISCOSITIES]
    variants = lines([run for run in runs if run.solver.pc.startswith("C_delta")])
    for number, line in enumerate(variants[:MOST_CURVES], 1):
        charts = []
        for mu in mus:
            meshes = enumerate(line.at(mu).runs)
            labelled = [(f"{run.record.dofs or 0:,} dofs", k, run) for k, run in meshes]
            charts.append(histories(show_mu(mu), labelled))
        caption = f"Residual histories on each mesh: {line.runs[0].label}."
        items += panels(f"{name}_meshes" + f"_variant{number}" * (number > 1), caption, charts)
    return items


def present_best(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Add how much faster the baseline is than the others, and all beside the literature."""
    table, *figures = present(name, runs)
    return [*_literature(runs), table, *_speed_ups(runs), *figures]


def _viscosities(runs: Sequence[Run]) -> list[float]:
    return sorted({run.point.mu for run in runs}, reverse=True)


def _iterates(run: Run) -> bool:
    return run.solver.method not in ("direct", "projection")


def _rows(runs: Sequence[Run]) -> list[tuple[Run, dict[float, Run]]]:
    """Return one run of each solver and size, with its fellows by μ."""
    groups = grouped(runs, lambda run: (run.solver, run.name, replace(run.point, mu=0))).values()
    return [(group[0], {run.point.mu: run for run in group}) for group in groups]


def _table(name: str, runs: Sequence[Run], mus: list[float]) -> Table:
    rows: list[list[Value]] = []
    theirs, (arguments, values) = [], comparison.argument_columns(runs)
    for first, by_mu in _rows(runs):
        counts: dict[float, Value] = {
            mu: figure(run.record, run.record.iterations if _iterates(run) else None)
            for mu, run in by_mu.items()
        }
        rates = {mu: figure(run.record, run.rate) for mu, run in by_mu.items()}
        size = first.label, *values(first), first.record.dofs, first.record.ranks
        rows.append([*size, *map(counts.get, mus), *map(rates.get, mus)])
        theirs.append(published.throughput(first, mus))
    columns = [*words("solver"), *arguments, *_SIZE]
    columns += [Column(show_mu(mu), of) for of in ("Iterations", "kdof/s/core") for mu in mus]
    if any(theirs):
        columns += [Column("mesh", "Published", text=True), Column("kdof/s/core", "Published")]
        rows = [[*row, *(paper or (None, None))] for row, paper in zip(rows, theirs, strict=True)]
    return Table(name, "Outer iterations and throughput.", columns, rows)


def _their_rates(line: Line, mu: float) -> list[Series]:
    run, dofs = line.runs[0], published.FIGURES["unknowns"]["coupled"]
    curves = []
    if run.like_the_paper and run.solver == METHOD_1:
        known = published.FIGURES["method_1"]
        sizes = [dofs[mesh - 1] for mesh in known]
        curves = [(sizes, list(ends)) for ends in zip(*known.values(), strict=True)]
    elif run.like_the_paper and run.solver == PROJECTION and mu in published.FIGURES["projection"]:
        curves = [(dofs, published.FIGURES["projection"][mu])]
    return [Series("", x, y, markers=True, style=line.style, reference=True) for x, y in curves]


def _speed_ups(runs: Sequence[Run]) -> list[Table]:
    others = [run for run in runs if run.baseline and run.baseline.folder != run.folder]
    if not others or len(mus := _viscosities(runs)) > MOST_VISCOSITIES:
        return []
    name, named = comparison.baseline_column(others)
    rows: list[list[Value]] = []
    for first, by_mu in _rows(others):
        ratios = {mu: comparison.ratio(run, comparison.solve) for mu, run in by_mu.items()}
        size = first.record.dofs, first.record.ranks
        baseline = [comparison.baseline_name(first)] * len(named)
        rows.append([first.label, *size, *map(ratios.get, mus), *baseline])
    ratio = [Column(show_mu(mu), f"Its solve time over that of {name}") for mu in mus]
    caption = (
        f"How many times faster {name} is, on the same mesh and ranks. Below 1, the other wins."
    )
    return [Table("speed_up", caption, [*words("solver"), *_SIZE, *ratio, *named], rows)]


def _literature(runs: Sequence[Run]) -> list[Table | Figure]:
    figures = published.FIGURES
    rows: list[list[Value]] = []
    bars = []
    for label, group in grouped((run for run in runs if run.rate > 0), lambda r: r.label).items():
        rates, first = [run.rate for run in group], group[0]
        rows.append([label, "these runs", first.record.dim, min(rates), max(rates)])
        bars.append(_bar(label + comparison.caveat(first), "these runs", min(rates), max(rates)))
    bars.sort(key=lambda bar: -bar.values["these runs"][1])
    cut = f" Of these runs, the fastest {MOST_CURVES} are drawn." * (len(bars) > MOST_CURVES)
    del bars[MOST_CURVES:]
    split = [rate for rates in figures["projection"].values() for rate in rates]
    theirs: list[Sequence[Any]] = [
        ("Creff, Guermond: pressure correction", 2, min(split), max(split)),
        ("Creff, Guermond: best of Methods 1 and 2", 2, *figures["best"]),
        *figures["literature"],
    ]
    for source, dim, low, high in theirs:
        rows.append([source, "published", dim, float(low), float(high)])
        bars.append(_bar(f"{source} ({dim}D)", "published", low, high))
    caption = (
        "Throughput beside the literature, from the slowest run to the fastest. Published figures "
        "come from other machines, problems and sizes, so only orders of magnitude compare."
    )
    columns = [*words("solver", "source"), Column("dimension")]
    columns += [Column("lowest", "kdof/s/core"), Column("highest", "kdof/s/core")]
    note = "The literature as the paper tabulates it, rescaled to a tolerance of 1e-10."
    return [
        Figure("literature", caption + cut, [Ranges("", THROUGHPUT, bars)]),
        Table("literature", note, columns, rows),
    ]


def _bar(label: str, kind: str, low: float, high: float) -> Row:
    note = "–".join(dict.fromkeys(f"{float(f'{end:.3g}'):,g}" for end in (low, high)))
    return Row(label, {kind: (low, high)}, note)
