"""``stokes-gen-report DIR``."""

import argparse
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.text import counted, printable
from stokes_gen._results.machine import usable_cores
from stokes_gen._study.report.page import Report, write_report

_PAGES_PER_LINE = 10
"""Progress is shown after so many flows' pages, which take a few seconds."""

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Write the report, print its verdicts, and return the exit status."""
    options = _parser().parse_args(arguments)
    try:
        write_report(
            options.folder,
            options.output,
            options.summary,
            baseline=options.baseline,
            pdf=not options.no_pdf,
            flow_pages=not options.no_flow_pages,
            processes=usable_cores(),
            progress=_tell,
        )
    except StokesGenError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stokes-gen-report",
        description="Write DIR/report/index.html from the runs below DIR, with each table as CSV, "
        "Markdown and LaTeX and each figure as SVG and PDF.",
    )
    add = parser.add_argument
    add("folder", metavar="DIR", type=Path, help="searched at any depth")
    add("-o", "--output", type=Path, help="a folder in place of DIR/report")
    add(
        "--baseline",
        metavar="SOLVER",
        help="the solver that times are compared with: its label, its name in the tables, its "
        "folder, or words such as 'pc=ilu pc.fill=0'. By default fast, or else the paper's best",
    )
    add("--no-pdf", action="store_true", help="draw the figures as SVG only, which is quicker")
    add("--no-flow-pages", action="store_true", help="write the overview of several flows only")
    add(
        "--summary",
        metavar="FOLDER",
        type=Path,
        help="also write FOLDER/runs.jsonl, which stands in for the result files",
    )
    return parser


def _tell(report: Report, pages: int) -> None:
    """Describe the overview as soon as it is there, and then count the flows' pages."""
    many = report.flow_pages > _PAGES_PER_LINE
    if pages:
        if many and (pages % _PAGES_PER_LINE == 0 or pages == report.flow_pages):
            print(f"flows    {pages:,} of {report.flow_pages:,} pages", flush=True)
        return
    for message in report.skipped:
        print(f"skipped: {printable(message)}", file=sys.stderr)
    for message in report.warnings:
        print(f"warning: {printable(message)}", file=sys.stderr)
    counts = ", ".join(f"{count} {status}" for status, count in report.statuses.most_common())
    print(f"runs     {counts or 'none that can be read'}")
    for claim in report.claims:
        print(f"claim {claim.number}  {claim.verdict}")
        for line in textwrap.wrap(printable(claim.scope), 90):
            print(f"         {line}")
    print(f"report   {printable(str(report.page))}", flush=True)
    if many:
        hint = "--no-flow-pages leaves them out"
        print(f"flows    {counted(report.flow_pages, 'page')} follow; {hint}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
