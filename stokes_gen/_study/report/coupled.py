"""The tables and figures of the methods for the whole Stokes system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._study.report import published
from stokes_gen._study.report.figures import Figure, panels, ranges
from stokes_gen._study.report.runs import METHOD_1, PROJECTION, Run, grouped, show_mu
from stokes_gen._study.report.series import DOFS, Line, finest_histories, histories, lines
from stokes_gen._study.report.tables import Column, Failure, Table, Value, figure

_SIZE = [Column("solver", text=True), Column("dofs"), Column("ranks")]
_NOTES = {"direct": " (back-substitution alone)", "projection": " (one split step)"}
_FAST, _OURS, _SPLIT, _OTHERS = 1, 0, 5, 7  # the bars' colours


def present(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Return an experiment's table, and its throughput, iterations and residuals for each μ."""
    curves, mus = lines(runs), _viscosities(runs)
    at = {mu: [line.at(mu) for line in curves if line.at(mu).runs] for mu in mus}
    rates, counts, residuals = [], [], []
    for mu, here in at.items():
        theirs = [series for line in here for series in _their_rates(line, mu)]
        ours = [line.against_dofs(lambda run: run.rate) for line in here]
        rates.append(Chart(f"kdof/s/core, {show_mu(mu)}", DOFS, Axis(log=True), theirs + ours))
        iterative = [line for line in here if _iterates(line.runs[0])]
        ours = [line.against_dofs(lambda run: run.record.iterations) for line in iterative]
        counts.append(Chart(f"Outer iterations, {show_mu(mu)}", DOFS, Axis(whole=True), ours))
        residuals.append(finest_histories(f"Residual, {show_mu(mu)}", iterative))
    dashed = any(series.reference for chart in rates for series in chart.series)
    note = " Dashed: the paper's; for Method 1, the ends of its range over μ." if dashed else ""
    return [
        _table(name, runs, mus),
        *panels(f"{name}_throughput", f"Throughput against dofs.{note}", rates, shared=True),
        *panels(f"{name}_iterations", "Outer iterations against dofs.", counts, shared=True),
        *panels(f"{name}_residuals", "Residual histories on the finest mesh.", residuals),
    ]


def present_laplacian(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Add the residual histories of C^Δ on every mesh."""
    curves, charts = lines([run for run in runs if "delta" in run.solver.pc]), []
    for mu in _viscosities(runs):
        chosen = [(line, run) for line in curves for run in line.at(mu).runs]
        labelled = [
            (f"{line.label}, " * (len(curves) > 1) + f"{run.record.dofs or 0:,} dofs", k, run)
            for k, (line, run) in enumerate(chosen)
        ]
        charts.append(histories(f"Residual, {show_mu(mu)}", labelled))
    caption = "Residual histories with C^Δ, on each mesh."
    return [*present(name, runs), *panels(f"{name}_meshes", caption, charts)]


def present_best(name: str, runs: Sequence[Run]) -> list[Table | Figure]:
    """Add how much faster ``fast`` is than the others, and all of them beside the literature."""
    table, *figures = present(name, runs)
    return [*_literature(runs), table, *_speed_ups(runs), *figures]


def _viscosities(runs: Sequence[Run]) -> list[float]:
    return sorted({run.point.mu for run in runs}, reverse=True)


def _iterates(run: Run) -> bool:
    return run.solver.method not in ("direct", "projection")


def _rows(runs: Sequence[Run]) -> list[tuple[Run, dict[float, Run]]]:
    """Return one run of each solver and size, with its fellows by μ."""
    groups = grouped(runs, lambda run: (run.solver, replace(run.point, mu=0))).values()
    return [(group[0], {run.point.mu: run for run in group}) for group in groups]


def _table(name: str, runs: Sequence[Run], mus: list[float]) -> Table:
    rows: list[list[Value]] = []
    theirs = []
    for first, by_mu in _rows(runs):
        counts: dict[float, Value] = {
            mu: figure(run.record, run.record.iterations if _iterates(run) else None)
            for mu, run in by_mu.items()
        }
        rates = {mu: figure(run.record, run.rate) for mu, run in by_mu.items()}
        size = first.label, first.record.dofs, first.record.ranks
        rows.append([*size, *map(counts.get, mus), *map(rates.get, mus)])
        theirs.append(published.throughput(first, mus))
    columns = _SIZE + [
        Column(show_mu(mu), of) for of in ("Iterations", "kdof/s/core") for mu in mus
    ]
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
    fast = {run.point: run for run in runs if run.solver.method == "fast"}
    mus, rows = _viscosities(runs), []
    for first, by_mu in _rows([run for run in runs if run.solver.method != "fast"]):
        ratios: dict[float, Value] = {}
        for mu, run in by_mu.items():
            if ours := fast.get(replace(run.point, amg="", conventions=())):
                ratio = figure(run.record, ours.rate / run.rate)
                ratios[mu] = (
                    ratio if ours.record.converged else Failure(f"fast: {ours.record.status}")
                )
        if ratios:
            rows.append([first.label, first.record.dofs, first.record.ranks, *map(ratios.get, mus)])
    columns = _SIZE + [Column(show_mu(mu), "Its solve time over that of fast") for mu in mus]
    caption = "How many times faster fast is, on the same mesh and ranks. Below 1, the other wins."
    return [Table("speed_up", caption, columns, rows)] if rows else []


def _literature(runs: Sequence[Run]) -> list[Table | Figure]:
    figures = published.FIGURES
    rows: list[list[Value]] = []
    bars = []
    for label, group in grouped((run for run in runs if run.rate > 0), lambda r: r.label).items():
        rates, first = [run.rate for run in group], group[0]
        style = {"fast": _FAST, "projection": _SPLIT}.get(first.solver.method, _OURS)
        rows.append([label, "these runs", first.record.dim, min(rates), max(rates)])
        note = _NOTES.get(first.solver.method, "")
        bars.append((label + note, min(rates), max(rates), style))
    bars.sort(key=lambda bar: -bar[2])
    split = [rate for rates in figures["projection"].values() for rate in rates]
    theirs: list[Sequence[Any]] = [
        ("Creff, Guermond: pressure correction", 2, min(split), max(split)),
        ("Creff, Guermond: best of Methods 1 and 2", 2, *figures["best"]),
        *figures["literature"],
    ]
    for source, dim, low, high in theirs:
        rows.append([source, "published", dim, float(low), float(high)])
        bars.append((f"{source} ({dim}D)", low, high, _OTHERS))
    caption = (
        "Throughput beside the literature, from the slowest run to the fastest. Published figures "
        "(grey) come from other machines, problems and sizes, so only orders of magnitude compare."
    )
    columns = [Column("solver", text=True), Column("source", text=True), Column("dimension")]
    columns += [Column("lowest", "kdof/s/core"), Column("highest", "kdof/s/core")]
    note = "The literature as the paper tabulates it, rescaled to a tolerance of 1e-10."
    return [
        Figure("literature", caption, [ranges("kdof/s/core", bars)]),
        Table("literature", note, columns, rows),
    ]
