"""``stokes-gen-report DIR``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.text import printable
from stokes_gen._study.report.page import write_report


def main(arguments: Sequence[str] | None = None) -> int:
    """Write the report, print its verdicts, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="stokes-gen-report",
        description="Write DIR/report/index.html from the runs below DIR, with each table as CSV, "
        "Markdown and LaTeX and each figure as SVG.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="searched at any depth")
    parser.add_argument("-o", "--output", type=Path, help="a folder in place of DIR/report")
    parser.add_argument(
        "--summary",
        metavar="FOLDER",
        type=Path,
        help="also write FOLDER/runs.jsonl, which stands in for the result files",
    )
    options = parser.parse_args(arguments)
    try:
        report = write_report(options.folder, options.output, options.summary)
    except StokesGenError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1
    for message in report.skipped:
        print(f"skipped: {printable(message)}", file=sys.stderr)
    counts = ", ".join(f"{count} {status}" for status, count in report.statuses.most_common())
    print(f"runs     {counts or 'none that can be read'}")
    for claim in report.claims:
        print(f"claim {claim.number}  {claim.verdict}")
    print(f"report   {printable(str(report.page))}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
