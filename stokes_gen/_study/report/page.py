"""Putting the report together: first the overview, and then the flows' own pages."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stokes_gen._common.errors import InputError
from stokes_gen._results.load import find_runs
from stokes_gen._results.summary import FILE_NAME, write_summary
from stokes_gen._study.report import findings, flows, listings, quantities, workbench
from stokes_gen._study.report.baseline import with_baselines
from stokes_gen._study.report.claims import judge
from stokes_gen._study.report.convergence import Flow, comparisons
from stokes_gen._study.report.experiments import EXPERIMENTS
from stokes_gen._study.report.figures import Figure, Section
from stokes_gen._study.report.output import INDEX, earlier_files, page_files, write
from stokes_gen._study.report.runs import Run, classify, distinct
from stokes_gen._study.report.tables import Table
from stokes_gen._study.report.verdicts import Claim

_TEMPLATE_IDS = ("summary", "skipped", "claims", "caveats", "missing")


@dataclass(frozen=True)
class Report:
    """What is written.

    Attributes:
        statuses: The number of runs that ended in each way.
        skipped: A message for each file that could not be read.
        flow_pages: The number of pages that follow the overview.
        warnings: Those of the overview's tables.
    """

    page: Path
    claims: list[Claim]
    statuses: Counter[str]
    skipped: list[str]
    flow_pages: int
    warnings: list[str]


def write_report(
    root: Path,
    output: Path | None = None,
    summary: Path | None = None,
    *,
    baseline: str | None = None,
    pdf: bool = False,
    flow_pages: bool = True,
    processes: int = 1,
    progress: Callable[[Report, int], None] = lambda report, pages: None,
) -> Report:
    """Report on the runs below ``root``, into ``output`` or else ``root/report``.

    Args:
        summary: A folder for the runs' summary, if one is wanted.
        baseline: The solver to measure the others against, as ``with_baselines`` takes it.
        pdf: Whether to draw the figures as PDF too.
        flow_pages: Whether each of several flows gets a page of its own.
        processes: How many may share the reading.
        progress: Is given the number of those that are written: 0 once the overview is there.

    Raises:
        InputError: If ``root`` holds no result file, the baseline is none of its solvers, or
            another page is in the report's place.
        OutputError: If the report cannot be written.
    """
    records, skipped = find_runs(root, processes)
    if not records and not skipped:
        raise InputError(f"there is no result.h5 below {root}")
    root = root.parent if root.is_file() else root
    output = output or root / "report"
    earlier = earlier_files(output)
    if summary:
        write_summary(summary / FILE_NAME, records, root)
    runs = classify(records, root)
    solves = with_baselines(distinct(r for r in runs if r.record.problem != "flow"), baseline)
    own = [flows.load(run, root) for run in runs if run.record.problem == "flow"]
    study = bool(solves) or not runs
    claims = judge(solves) if study else []
    verdicts, evidence = findings.verdicts(claims), [findings.evidence(claim) for claim in claims]
    tables = [verdicts, *(table for table in evidence if table.rows)] * study
    alone = flows.sections(own[0], root, "") if len(own) == 1 and not study else []
    pages = {f"flow_{k}.html": flow for k, flow in enumerate(own, 1) if flow_pages and not alone}
    sections = _overview(runs, solves, own, alone, tables)
    empty = {section.name for section in sections if not section.items}
    files = page_files(
        INDEX,
        sections,
        tables,
        pdf,
        **_heading(root, runs),
        title="" if study else ", ".join(dict.fromkeys(flow.name for flow in own)),
        skipped=skipped,
        claims=list(zip(claims, evidence, strict=True)),
        verdicts=verdicts,
        caveats=findings.caveats([run for claim in claims for run in claim.runs]),
        missing=[experiment.name for experiment in EXPERIMENTS if experiment.name in empty],
        links={name: f"{flow.run.folder} ({flow.name})" for name, flow in pages.items()},
    )
    # The earlier flows' pages go at once, since their numbers may now belong to other flows.
    write(output, files, stale=sorted(earlier - files.keys()))
    items = (item for section in sections for item in section.items)
    warnings = [item.warning for item in items if isinstance(item, Table) and item.warning]
    report = Report(output / INDEX, claims, _statuses(runs), skipped, len(pages), warnings)
    progress(report, 0)
    for k, (name, flow) in enumerate(pages.items(), 1):
        parts, heading = flows.sections(flow, root, f"_of_flow_{k}"), _heading(root, [flow.run])
        heading |= {"title": f"{flow.name}, {flow.run.folder}", "links": {INDEX: "All runs"}}
        write(output, page_files(name, parts, [], pdf, skipped=[], **heading))
        progress(report, k)
    return report


def _overview(
    runs: list[Run], solves: list[Run], own: list[Flow], alone: list[Section], tables: list[Table]
) -> list[Section]:
    """Return the first page's sections.

    Args:
        alone: Those of a flow that is the folder's only run.
        tables: Those of the claims.
    """
    first = alone or [
        Section("quantities", "Quantities", "", [*quantities.of_sweep(own)]),
        Section("problems", "Failures and notices", "", [*listings.problems(runs)]),
    ]
    flow_runs = [flow.run for flow in own]
    rest = [
        workbench.swept(solves),
        *(experiment.section(solves) for experiment in EXPERIMENTS),
        *workbench.sections(solves),
        Section("comparison", "Side by side", "", [*comparisons(own)]),
        Section("flows", "Flows" if solves else "Cost", "", [*listings.flows(flow_runs)]),
        Section("runs", "All runs", "", [listings.all_runs(runs)] if runs else []),
        Section("machine", "Machine and libraries", "", [*listings.machines(runs)]),
    ]
    parts = [*first, *rest, *tables, *(item for each in first + rest for item in each.items)]
    taken = {part.name for part in parts if isinstance(part, Section | Table | Figure)}
    return [*first, *workbench.own_experiments(solves, flow_runs, {*taken, *_TEMPLATE_IDS}), *rest]


def _statuses(runs: list[Run]) -> Counter[str]:
    return Counter[str](run.record.status for run in runs)


def _heading(root: Path, runs: list[Run]) -> dict[str, object]:
    dates = sorted({run.record.created[:10] for run in runs})
    return {"folder": root.resolve().name, "statuses": _statuses(runs), "dates": dates}
