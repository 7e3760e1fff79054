"""The tables that account for the report: every run, and where they ran."""

from collections import Counter
from collections.abc import Sequence

from stokes_gen._study.report import published
from stokes_gen._study.report.runs import Run, grouped
from stokes_gen._study.report.tables import Column, Failure, Table, Value, figure, words


def problems(runs: Sequence[Run]) -> list[Table]:
    """Return the runs that did not converge, and what runs had to say."""
    tables = []
    if unfinished := [run for run in runs if not run.record.converged]:
        rows: list[list[Value]] = [
            [r.folder, r.label, Failure(r.record.status), r.record.message] for r in unfinished
        ]
        columns = words("folder", "solver", "status", "message")
        tables.append(Table("unfinished", "Runs that did not converge.", columns, rows))
    if notices := Counter(notice for run in runs for notice in set(run.record.notices)):
        rows = [[notice, count] for notice, count in sorted(notices.items())]
        tables.append(Table("notices", "Notices.", [*words("notice"), Column("runs")], rows))
    return tables


def flows(runs: Sequence[Run], name: str = "flows") -> list[Table]:
    rows: list[list[Value]] = [
        [
            *(run.folder, run.label, r.dofs, r.ranks, r.steps),
            *(figure(r, value) for value in (r.iterations, r.solve_seconds, run.rate)),
        ]
        for run in runs
        for r in [run.record]
    ]
    numbers = ("dofs", "ranks", "steps", "iterations", "seconds", "kdof/s/core")
    columns = words("folder", "solver") + [Column(each) for each in numbers]
    caption = "Iterations and seconds are totals; the throughput is that of one step."
    return [Table(name, caption, columns, rows)] if rows else []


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
    columns = words("folder", "experiment", "problem", "solver", "status", "multigrid")
    return Table("runs", "Every run.", columns + [Column(name) for name in numbers], rows)


def machines(runs: Sequence[Run]) -> list[Table]:
    names = ("cpu", "cores", "memory", "system")
    hosts = grouped(runs, lambda run: tuple(map(run.record.machine.get, names)))
    rows: list[list[Value]] = [[*host, len(group)] for host, group in hosts.items() if any(host)]
    versions = Counter(pair for run in runs for pair in run.record.versions.items())
    libraries: list[list[Value]] = [[*pair, count] for pair, count in sorted(versions.items())]
    caption = f"The machine of each run's first rank. The paper's: {published.FIGURES['cpu']}."
    tables = [
        Table("machines", caption, [*words(*names), Column("runs")], rows),
        Table("versions", "Libraries.", [*words("name", "version"), Column("runs")], libraries),
    ]
    return [table for table in tables if table.rows]
