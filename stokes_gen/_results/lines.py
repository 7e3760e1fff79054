"""Samples along a line, as a table and as a plot."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import as_csv
from stokes_gen._results.painter import paint
from stokes_gen._results.picture_data import Curves
from stokes_gen._results.record import Array


def write_line(folder: Path, name: str, columns: Mapping[str, Array], *, plot: bool) -> None:
    """Write ``line_NAME.csv`` and perhaps ``line_NAME.png``. Call it on one rank."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    write_atomically(folder / f"line_{name}.csv", as_csv([columns, *rows]).encode())
    panels: Curves = defaultdict(dict)
    for column, values in columns.items():
        if column not in ("distance", *"xyz"):
            field = re.sub(r"(velocity|reynolds_stress)_[xyz]{1,2}$", r"\1", column)
            panels[f"{field.replace('_', ' ')}, {name}"][column[len(field) + 1 :]] = (
                columns["distance"],
                values,
            )
    if plot:
        paint("curves", folder / f"line_{name}.png", "distance", dict(panels))
