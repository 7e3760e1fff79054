"""Make the tables of docs/study-results.md, and a budget's costs, from the kept records."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from stokes_gen._app import costs
from stokes_gen._results.chart import Axis, Chart, Series
from stokes_gen._results.load import find_runs
from stokes_gen._study.report import published
from stokes_gen._study.report.claims import judge
from stokes_gen._study.report.drawing import documents
from stokes_gen._study.report.ratios import late_iterations
from stokes_gen._study.report.runs import Run, classify, distinct, grouped
from stokes_gen._study.report.tables import show

DOCS = Path(__file__).parents[1] / "docs"
PAGE = DOCS / "study-results.md"

_PLACE = re.compile(r"(<!-- made from the records: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_MUS = 1.0, 1e-2, 1e-4

type Rows = Iterable[Sequence[str]]


def kept() -> list[Run]:
    return classify(find_runs(DOCS / "study")[0], DOCS / "study")


def _markdown(header: Sequence[str], rows: Rows) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _two_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _count(run: Run) -> str:
    return str(run.record.iterations) if run.record.converged else run.record.status


def _rate(run: Run) -> str:
    return _two_digits(run.rate) if run.record.converged else run.record.status


def _meshes(runs: Iterable[Run]) -> list[int]:
    return sorted(set(map(published.mesh_number, runs)))


def _by_mu(runs: Sequence[Run], mesh: int, figure: Callable[[Run], str]) -> str:
    found = {run.record.mu: figure(run) for run in runs if published.mesh_number(run) == mesh}
    return ", ".join(found.get(mu, "–") for mu in _MUS) if found else ""


def _on(runs: Sequence[Run], mesh: int, figure: Callable[[Run], str]) -> str:
    return ", ".join(figure(run) for run in runs if published.mesh_number(run) == mesh)


def machine(runs: Sequence[Run]) -> str:
    processors = " and ".join(sorted({run.record.machine["cpu"] for run in runs}))
    hypre = " and ".join(sorted({run.record.versions.get("hypre", "") for run in runs} - {""}))
    finest = max(_meshes(runs))
    peak = max(run.record.peak_memory or 0 for run in runs) / 2**30
    return (
        f"The records are of {len(runs)} runs on the processor {processors}, with hypre {hypre}. "
        f"They reach mesh {finest}, where a run takes up to {peak:.1f} GiB."
    )


def verdicts(runs: Sequence[Run]) -> str:
    rows = [
        [
            f"{claim.number}. {claim.statement.text}",
            f"**{claim.verdict.capitalize()}**",
            claim.scope,
        ]
        for claim in judge(distinct(runs))
    ]
    return _markdown(["Claim", "Verdict", "Scope"], rows)


def parts(runs: Sequence[Run]) -> str:
    rows = [
        [
            *(str(claim.number), finding.reading, part.criterion.quantity),
            *(part.criterion.interval, show(part.figure), str(len(part.ratios) or "")),
            *(str(part.finest or ""), part.outcome),
        ]
        for claim in judge(distinct(runs))
        for finding in claim.findings
        for part in finding.parts
    ]
    header = "Claim", "Reading", "Ratio", "Holds if", "Found", "Ratios", "Finest mesh", "Outcome"
    return _markdown(header, rows)


def _series(runs: Sequence[Run], wanted: Callable[[Run], bool]) -> dict[str, list[Run]]:
    return grouped(filter(wanted, distinct(runs)), lambda run: run.label)


def _whole_system(runs: Sequence[Run], figure: Callable[[Run], str]) -> str:
    series = _series(runs, lambda run: run.solver.problem == "manufactured")
    meshes = _meshes(run for each in series.values() for run in each)
    rows = [[name, *(_by_mu(each, m, figure) for m in meshes)] for name, each in series.items()]
    return _markdown(["Solver", *(f"Mesh {mesh}" for mesh in meshes)], rows)


def iterations(runs: Sequence[Run]) -> str:
    return _whole_system([run for run in runs if run.solver.method != "direct"], _count)


def throughput(runs: Sequence[Run]) -> str:
    return _whole_system(runs, _rate)


def laplacian(runs: Sequence[Run]) -> str:
    chosen = [run for run in runs if run.solver.pc in ("C_delta_th", "C_lambda_th")]
    chosen = [run for run in chosen if run.solver.method == "schur"]
    return _whole_system(chosen, lambda run: f"{late_iterations(run):.1f}")


def histories(runs: Sequence[Run]) -> bytes:
    """Return the picture of C^Δ's residuals at μ = 1, as SVG."""
    series = [
        Series(f"{run.solver.laplacian}, mesh {published.mesh_number(run)}", range(len(y)), y)
        for run in distinct(runs)
        if run.solver.pc == "C_delta_th" and run.point.mu == 1
        for y in [run.record.residual_history]
    ]
    axes = Axis("iteration", integer=True), Axis("relative residual", log=True)
    return documents(Chart("", *axes, series), pdf=False)["svg"]


def _beside_the_paper(figure: Callable[[Run], str], name: str) -> Callable[[Run], str]:
    def both(run: Run) -> str:
        theirs = published.component(run)
        if not (values := theirs and getattr(theirs, name)):
            return figure(run)
        return f"{figure(run)} ({values[published.mesh_number(run) - 1]:.3g})"

    return both


def components(runs: Sequence[Run]) -> str:
    def plain(run: Run) -> bool:
        whole = run.solver.problem == "manufactured"
        return not (whole or run.solver.is_own) and published.component(run) is not None

    chosen = [run for run in distinct(runs) if plain(run) and published.on_its_terms(run)]
    series, meshes = grouped(chosen, lambda run: (run.solver.problem, run.label)), _meshes(chosen)
    counts = _beside_the_paper(_count, "iterations")
    seconds = _beside_the_paper(lambda run: _two_digits(run.record.solve_seconds or 0), "seconds")
    rows = [
        [f"`{problem}`", name, *(_on(each, mesh, counts) for mesh in meshes), _on(each, 1, seconds)]
        for (problem, name), each in series.items()
    ]
    header = ["Problem", "Solver", *(f"Iterations, mesh {mesh}" for mesh in meshes)]
    return _markdown([*header, "Seconds, mesh 1"], rows)


def errors(runs: Sequence[Run]) -> str:
    rows = []
    for run in distinct(runs):
        theirs, mesh = published.component(run), published.mesh_number(run)
        if theirs and theirs.errors and run.solver.velocity_pc == "A3_2vc":
            names = "velocity_error", "velocity_interpolant_error"
            figures = [*(run.record.errors[name] for name in names), theirs.errors[mesh - 1]]
            if published.on_its_terms(run) and not run.solver.is_own:
                problem = f"`{run.solver.problem}`, {run.solver.element[:2]}"
                rows.append([problem, str(mesh), *map(show, figures)])
    return _markdown(["Problem", "Mesh", "True", "To the interpolant", "Paper"], rows)


def conventions(runs: Sequence[Run]) -> str:
    names = {"A2_2vc": "Ã2 2Vc", "A3_2vc": "Ã3 2Vc"}
    chosen = [
        r
        for r in distinct(runs)
        if r.solver.problem == "velocity" and r.solver.velocity_pc in names
    ]

    def change(run: Run) -> str:
        words = [word for word in run.label.split(", ") if word not in ("P2", *names.values())]
        return ", ".join(words + [f"{run.point.ranks} ranks"] * (run.point.ranks != 2)) or "None"

    columns = sorted({(run.solver.velocity_pc, published.mesh_number(run)) for run in chosen})
    rows = [
        [
            name,
            *(_on([r for r in each if r.solver.velocity_pc == pc], m, _count) for pc, m in columns),
        ]
        for name, each in sorted(grouped(chosen, change).items(), key=lambda row: row[0] != "None")
    ]
    paper = published.FIGURES["components"]
    rows.append(["The paper", *(str(paper[f"velocity P2P1 {pc}"][0][m - 1]) for pc, m in columns)])
    return _markdown(["Change", *(f"{names[pc]}, mesh {mesh}" for pc, mesh in columns)], rows)


_TABLES = {
    table.__name__: table
    for table in (
        *(machine, verdicts, parts, iterations, throughput),
        *(laplacian, components, errors, conventions),
    )
}


def page(runs: Sequence[Run]) -> str:
    """Return the page with every marked place filled anew."""
    return _PLACE.sub(
        lambda found: f"{found[1]}\n{_TABLES[found[2]](runs)}\n\n{found[3]}",
        PAGE.read_text("utf-8"),
    )


def cost_table(runs: Sequence[Run]) -> str:
    usual = [run for run in runs if published.on_its_terms(run) and not run.solver.is_own]
    return json.dumps(costs.tabulate(usual), indent=0) + "\n"


def main() -> None:
    runs = kept()
    PAGE.write_text(page(runs), "utf-8")
    (DOCS / "images/laplacian.svg").write_bytes(histories(runs))
    costs.TABLE.write_text(cost_table(runs), "utf-8")


if __name__ == "__main__":
    main()
