"""Putting the report together, and writing its files."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from stokes_gen._common.errors import InputError
from stokes_gen._common.files import write_atomically, writing
from stokes_gen._results.load import find_runs
from stokes_gen._results.summary import FILE_NAME, write_summary
from stokes_gen._study.report import findings, flows, listings
from stokes_gen._study.report.claims import judge
from stokes_gen._study.report.convergence import comparisons
from stokes_gen._study.report.experiments import EXPERIMENTS, Section
from stokes_gen._study.report.figures import Figure, Listing, Picture
from stokes_gen._study.report.runs import Run, classify, distinct
from stokes_gen._study.report.tables import Failure, Table, Value, show
from stokes_gen._study.report.verdicts import Claim


@dataclass(frozen=True)
class Report:
    """What was written.

    Attributes:
        statuses: The number of runs that ended in each way.
        skipped: A message for each file that could not be read.
    """

    page: Path
    claims: list[Claim]
    statuses: Counter[str]
    skipped: list[str]


def write_report(root: Path, output: Path | None = None, summary: Path | None = None) -> Report:
    """Report on the runs below ``root``, into ``output`` or else ``root/report``.

    Args:
        summary: A folder for the runs' summary, if one is wanted.

    Raises:
        InputError: If ``root`` holds no result file, or another page is in the report's place.
        OutputError: If the report cannot be written.
    """
    records, skipped = find_runs(root)
    if not records and not skipped:
        raise InputError(f"there is no result.h5 below {root}")
    root = root.parent if root.is_file() else root
    output = output or root / "report"
    if summary:
        write_summary(summary / FILE_NAME, records, root)
    runs = classify(records, root)
    chosen = distinct(runs)
    claims = judge(chosen)
    verdicts, evidence = findings.verdicts(claims), [findings.evidence(claim) for claim in claims]
    experiments = [experiment.section(chosen) for experiment in EXPERIMENTS]
    own = [flows.load(run, root) for run in runs if run.record.problem == "flow"]
    study = len(own) < len(runs) or not runs
    alone = flows.sections(own[0], root, "") if len(own) == 1 and not study else []
    sections = [
        *(alone or [Section("problems", "Failures and notices", "", [*listings.problems(runs)])]),
        *experiments,
        Section("comparison", "Side by side", "", [*comparisons(own)]),
        Section("flows", "Flows" if study else "Cost", "", [*listings.flows(runs)]),
        Section("runs", "All runs", "", [listings.all_runs(runs)] if runs else []),
        Section("machine", "Machine and libraries", "", [*listings.machines(runs)]),
    ]
    pages = {f"flow_{k}.html": flow for k, flow in enumerate([] if alone else own, 1)}
    names = ", ".join(dict.fromkeys(flow.name for flow in own))
    page = _render(
        root,
        runs,
        sections,
        title="" if study else names,
        skipped=skipped,
        claims=list(zip(claims, evidence, strict=True)),
        verdicts=verdicts,
        caveats=findings.caveats([run for claim in claims for run in claim.runs]),
        missing=[section.name for section in experiments if not section.items],
        links={name: f"{flow.run.folder} ({flow.name})" for name, flow in pages.items()},
    )
    files = _files([verdicts, *(table for table in evidence if table.rows)] * study, sections)
    for k, (name, flow) in enumerate(pages.items(), 1):
        parts = flows.sections(flow, root, f"_of_flow_{k}")
        title, links = f"{flow.name}, {flow.run.folder}", {"index.html": "All runs"}
        files |= _files([], parts)
        files[name] = _render(root, [flow.run], parts, title=title, skipped=[], links=links)
    _write(output, files, page)
    return Report(output / "index.html", claims if study else [], _statuses(runs), skipped)


def _statuses(runs: list[Run]) -> Counter[str]:
    return Counter[str](run.record.status for run in runs)


def _render(root: Path, runs: list[Run], sections: list[Section], **more: object) -> str:
    return _template().render(
        folder=root.resolve().name,
        statuses=_statuses(runs),
        dates=sorted({run.record.created[:10] for run in runs}),
        sections=[section for section in sections if section.items],
        **more,
    )


def _files(tables: list[Table], sections: list[Section]) -> dict[str, str]:
    files: dict[str, str] = {}
    for item in [*tables, *(item for section in sections for item in section.items)]:
        if isinstance(item, Table):
            texts = {"csv": item.csv(), "md": item.markdown(), "tex": item.latex()}
            files |= {f"tables/{item.name}.{kind}": text for kind, text in texts.items()}
        elif isinstance(item, Figure):
            files |= {f"figures/{item.name}_{k}.svg": svg for k, svg in enumerate(item.panels, 1)}
    return files


def _write(output: Path, files: dict[str, str], page: str) -> None:
    """Write the files, then the page; remove the files that only the earlier page had."""
    index = output / "index.html"
    with writing(index):
        earlier = index.read_text("utf-8", "replace") if index.exists() else ""
        if earlier and "stokes-gen report</title>" not in earlier:
            raise InputError(f"{index} is not a report and would be lost; choose another --output")
        linked = re.findall(r'<a href="(flow_\d+\.html)">', earlier)
        for path in (output / name for name in linked):
            earlier += path.read_text("utf-8", "replace") if path.is_file() else ""
        for name, text in {**files, index.name: page}.items():
            write_atomically(output / name, text.encode(), durable=False)
        for name in linked + re.findall(
            r'<a href="((?:tables|figures)/\w+\.\w+)" download>', earlier
        ):
            if name not in files:
                (output / name).unlink(missing_ok=True)


def _typeset(value: Value) -> Markup:
    return Markup(re.sub(r"C\^([ΛΔ])", r"C<sup>\1</sup>", escape(show(value))))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "typeset": _typeset}
    environment.tests["failure"] = lambda value: isinstance(value, Failure)
    environment.tests["table"] = lambda item: isinstance(item, Table)
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    environment.tests["listing"] = lambda item: isinstance(item, Listing)
    return environment.get_template("page.html")
