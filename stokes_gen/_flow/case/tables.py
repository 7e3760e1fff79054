"""Measured signals: a table of times and values, as a spreadsheet or a solver saves it."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case import document

MAX_BYTES = 2**24

_PLAIN = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([ed][-+]?[0-9]+)?", re.I)
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([.,])[0-9]{3}(\1[0-9]{3})*(?!\1)[.,][0-9]+")
_TYPESET = str.maketrans("−０１２３４５６７８９", "-0123456789", "\u00a0\u202f")
_TIME = re.compile(r"(t|time)\b", re.I)
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")  # but no spreadsheet's error, such as #DIV/0!
_DELIMITERS = "\t;, "

type _Row = tuple[int, list[str]]  # the line's number, and its fields

ROUNDING = 1e-9
"""Times that differ by this share of a table's span are equal."""

_LARGEST = 1e100
"""Products of larger values could overflow."""

_SAMPLE_ROWS, _PAIR_WEIGHT = 50, 9
"""The last rows, which are no title, choose the delimiter. One that yields two numbers, as a table
needs, counts for so many fields."""

_HEADING_ROWS = 100
"""Headings are sought in so many rows, since a title may come first."""


@dataclass(frozen=True, eq=False)
class Table:
    """A function of one variable. Outside its rows it repeats, or else is NaN.

    Attributes:
        period: None if it does not repeat.
        cubic: Whether a spline joins the rows, in place of straight lines.
    """

    name: str
    file: Path
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    period: float | None = None
    cubic: bool = False

    def __call__(self, t: Any) -> Any:
        first, last = self.times[[0, -1]]
        if self.period:
            return self._between(first + np.mod(t - first, self.period))
        inside = np.clip(t, first, last)
        return np.where(abs(t - inside) <= ROUNDING * (last - first), self._between(inside), np.nan)

    @cached_property
    def _between(self) -> Callable[[Any], Any]:
        times, values = self.times, self.values
        if self.period and self.period > (1 + ROUNDING) * (times[-1] - times[0]):
            times, values = np.append(times, times[0] + self.period), np.append(values, values[0])
        if not self.cubic:
            return lambda t: np.interp(t, times, values)
        from scipy.interpolate import CubicSpline

        closed = self.period and values[0] == values[-1]
        return CubicSpline(times, values, bc_type="periodic" if closed else "not-a-knot")


def read_columns(path: Path, columns: tuple[str, str]) -> NDArray[np.float64]:
    """Return the times and the values as two rows. A column goes by its heading or its number.

    Raises:
        InputError: With the file and the row.
    """
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a table may have {MAX_BYTES // 2**20} MiB at most")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook; save its sheet as CSV")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the table; run `git lfs pull`")
    text = document.decode(data, str(path))[0].translate(_TYPESET).rstrip("\x1a")
    try:
        return _parse(re.split(r"\r\n|\r|\n", text), columns, path.suffix.lower() == ".flow")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _is_number(field: str) -> bool:
    return bool(_PLAIN.fullmatch(field) or _GROUPED.fullmatch(field))


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if delimiter != " ":
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if any(fields := [field.strip() for field in fields]):
            rows.append((number, fields))
    return rows


def _parse(lines: list[str], columns: tuple[str, str], counted: bool) -> NDArray[np.float64]:
    def fit(delimiter: str) -> int:
        rows = [fields for _, fields in _rows(sample, delimiter) if any(map(_is_number, fields))]
        numbers = sum(2 * _is_number(field) - 1 for row in rows for field in row if field)
        return numbers + _PAIR_WEIGHT * sum(sum(map(_is_number, row)) > 1 for row in rows)

    content = [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    sample = content[-_SAMPLE_ROWS:]
    rows = _rows(lines, max(_DELIMITERS, key=fit))
    at = [_column(name, rows) for name in columns]
    rows = [row for row in rows if not _COMMENT.match(row[1][0])]
    cells = [(n, [fields[k] if k < len(fields) else "" for k in at]) for n, fields in rows]
    # A title and headings are whatever comes before the first row that has a time.
    starts = (k for k, (_, pair) in enumerate(cells) if _is_number(pair[0]))
    start = next(starts, len(cells))
    above = cells[start - 1][1] if start else ["", ""]
    if columns == ("1", "2") and _TIME.match(above[1]) and not _TIME.match(above[0]):
        cells = [(number, pair[::-1]) for number, pair in cells]
    cells = cells[start - _is_number(above[1]) :]  # A value marks a row whose time is damaged.
    head = re.fullmatch(r"([0-9]{1,18}) [0-9]+", " ".join(cells[0][1])) if cells else None
    if counted and head and int(head[1]) > 1:
        cells = cells[1:]
        if len(cells) < int(head[1]) - 1:
            raise InputError(f"it announces {head[1]} rows and has {len(cells)}; it is truncated")
    if len(cells) < 2:
        raise InputError("expected at least two rows, each with a time and a value")
    table = _numbers(cells)
    if (back := np.flatnonzero(np.diff(table[0]) <= 0)).size:
        (_, before), (number, pair) = cells[back[0] : back[0] + 2]
        raise InputError(
            f"row {number}: the time {pair[0]} is not after {before[0]}, the one above"
        )
    return table


def _column(name: str, rows: list[_Row]) -> int:
    if re.fullmatch(r"[1-9][0-9]{0,5}", name):
        return int(name) - 1
    headings: list[str] = []
    for _, fields in rows[:_HEADING_ROWS]:
        fields = fields[fields[0] == "#" :]
        folded = [field.lstrip("#% ").casefold() for field in fields]
        if name.casefold() in folded and len(list(filter(None, folded))) > 1:
            return folded.index(name.casefold())
        headings += [field for field in fields if field and not _is_number(field)]
    if not headings or name in headings or len(rows) < 2:
        raise InputError("expected a row of headings, and below it rows with a time and a value")
    raise InputError(f"it has no column {brief(name)}. {suggestion(name, headings[:20])}")


def _numbers(cells: list[_Row]) -> NDArray[np.float64]:
    """Convert with one decimal mark for the whole table, so that 1,234 is never guessed at."""
    values, marks = [], {}
    for number, pair in cells:
        for field in pair:
            if not _is_number(field):
                raise InputError(f"row {number}: expected a number, but found {brief(field)}")
            if mark := re.findall(r"[.,]", field)[-1:]:
                marks[mark[0]] = field
                field = field.replace("." if mark[0] == "," else ",", "").replace(",", ".")
            if len(marks) > 1:
                raise InputError(
                    f"row {number}: {marks[',']} and {marks['.']} have different decimal marks"
                )
            values.append(float(field.lower().replace("d", "e")))
            if not abs(values[-1]) < _LARGEST:
                raise InputError(f"row {number}: {brief(field)} is too large")
    return np.array(values).reshape(-1, 2).T.copy()
