"""The tables that account for the report: the evidence, every run, and where they ran."""

from collections import Counter
from collections.abc import Sequence

from stokes_gen._study.report import published
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.tables import Column, Failure, Table, Value, figure
from stokes_gen._study.report.verdicts import Claim, where


def _words(*names: str) -> list[Column]:
    return [Column(name, text=True) for name in names]


def verdicts(claims: Sequence[Claim]) -> Table:
    rows: list[list[Value]] = [
        [
            claim.number,
            claim.verdict,
            part.quantity,
            part.criterion,
            part.outcome,
            part.figure,
            len(part.ratios),
        ]
        for claim in claims
        for part in claim.parts
    ]
    columns = _words("claim", "verdict", "ratio", "criterion", "outcome")
    columns += [Column("figure"), Column("comparisons")]
    return Table("verdicts", "The paper's claims, part by part.", columns, rows)


def evidence(claim: Claim) -> Table:
    rows: list[list[Value]] = [
        [where(ratio.top), where(ratio.bottom), *ratio.figures, ratio.value]
        for part in claim.parts
        for ratio in part.ratios
    ]
    columns = [*_words("run A", "run B"), Column("A"), Column("B"), Column("A / B")]
    caption = f"The comparisons behind claim {claim.number}, in kdof/s/core or in iterations."
    return Table(f"claim_{claim.number}", caption, columns, rows)


def caveats(runs: Sequence[Run]) -> list[str]:
    """Say how the runs that decide the claims differ from the paper's."""
    notes = []
    if runs and all(map(published.too_coarse, runs)):
        notes.append(
            "Every mesh here is coarser than the paper's coarsest, so none decides a claim."
        )
    elif runs and (finest := max(map(published.nearest_mesh, runs))) < 4:
        notes.append(
            f"These runs reach mesh {finest + 1} of the five that the paper's claims cover."
        )
    if any(run.point.amg == "gamg" for run in runs):
        notes.append("Some of the deciding runs used GAMG, where the paper uses BoomerAMG.")
    if settings := sorted(
        {word for run in runs for word in (*run.point.setting, *run.point.conventions)}
    ):
        notes.append(f"Some of the deciding runs differ from the paper's: {', '.join(settings)}.")
    return notes


def problems(runs: Sequence[Run]) -> list[Table]:
    """Return the runs that did not converge, and what runs had to say."""
    tables = []
    if unfinished := [run for run in runs if not run.record.converged]:
        rows: list[list[Value]] = [
            [r.folder, r.label, Failure(r.record.status), r.record.message] for r in unfinished
        ]
        columns = _words("folder", "solver", "status", "message")
        tables.append(Table("unfinished", "Runs that did not converge.", columns, rows))
    if notices := Counter(notice for run in runs for notice in set(run.record.notices)):
        rows = [[notice, count] for notice, count in sorted(notices.items())]
        tables.append(Table("notices", "Notices.", [*_words("notice"), Column("runs")], rows))
    return tables


def flows(runs: Sequence[Run]) -> list[Table]:
    rows: list[list[Value]] = [
        [
            *(run.folder, run.label, r.dofs, r.ranks, r.steps),
            *(figure(r, value) for value in (r.iterations, r.solve_seconds, run.rate)),
        ]
        for run in runs
        if (r := run.record).problem == "flow"
    ]
    numbers = ("dofs", "ranks", "steps", "iterations", "seconds", "kdof/s/core")
    columns = _words("folder", "solver") + [Column(name) for name in numbers]
    caption = "Iterations and seconds are totals; the throughput is that of one step."
    return [Table("flows", caption, columns, rows)] if rows else []


def all_runs(runs: Sequence[Run]) -> Table:
    rows: list[list[Value]] = []
    for run in runs:
        r = run.record
        row: list[Value] = [run.folder, r.experiment, r.problem, run.label, figure(r, r.status)]
        row += [r.amg, r.mu, r.dofs, r.ranks, r.iterations, r.residual]
        row += [r.errors.get("velocity_error"), r.errors.get("pressure_error")]
        row += [r.setup_seconds, r.solve_seconds, run.rate, r.peak_memory and r.peak_memory / 2**20]
        rows.append(row)
    numbers = ["μ", "dofs", "ranks", "iterations", "residual", "velocity error", "pressure error"]
    numbers += ["set-up seconds", "solve seconds", "kdof/s/core", "peak MiB"]
    columns = _words("folder", "experiment", "problem", "solver", "status", "multigrid")
    return Table("runs", "Every run.", columns + [Column(name) for name in numbers], rows)


def machines(runs: Sequence[Run]) -> list[Table]:
    names = ("cpu", "cores", "memory", "system")
    hosts = grouped(runs, lambda run: tuple(map(run.record.machine.get, names)))
    rows: list[list[Value]] = [[*host, len(group)] for host, group in hosts.items() if any(host)]
    versions = Counter(pair for run in runs for pair in run.record.versions.items())
    libraries: list[list[Value]] = [[*pair, count] for pair, count in sorted(versions.items())]
    caption = f"The machine of each run's first rank. The paper's: {published.FIGURES['cpu']}."
    tables = [
        Table("machines", caption, [*_words(*names), Column("runs")], rows),
        Table("versions", "Libraries.", [*_words("name", "version"), Column("runs")], libraries),
    ]
    return [table for table in tables if table.rows]
