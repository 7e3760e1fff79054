"""A text file of columns as rows of fields, whatever its delimiter, and its fields as numbers."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief
from stokes_gen._flow.case import document

MAX_BYTES = 2**24

type Row = tuple[int, list[str]]  # the number of its first line, and its fields

_PLAIN = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([ed][-+]?[0-9]+)?", re.I)
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([.,])[0-9]{3}(\1[0-9]{3})*(?!\1)[.,][0-9]+")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})*")
_TYPESET = str.maketrans("−０１２３４５６７８９", "-0123456789", "\u00a0\u202f")
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")  # but no spreadsheet's error, such as #DIV/0!
_DELIMITERS = "\t;, "

MARKS = {"point": ".", "comma": ","}
"""The decimal marks, by the words of a table's key ``decimal``."""

_OTHER = {".": ",", ",": "."}

_LARGEST = 1e100
"""Products of larger values could overflow."""

_SAMPLE_LINES, _PAIR_WEIGHT = 50, 9
"""The last lines, which are no title, choose the delimiter. One that yields two numbers, as a table
needs, counts for so many fields."""

_NOTE_LINES = 100
"""A quotation mark that is not closed within so many lines is a stray one."""


def read_lines(path: Path) -> list[str]:
    """Return a file's lines, with plain digits and signs.

    Raises:
        InputError: With the file.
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
    return re.split(r"\r\n|\r|\n", text)


def is_number(field: str) -> bool:
    """Return whether a field is a number, with either decimal mark."""
    return bool(_PLAIN.fullmatch(field) or _GROUPED.fullmatch(field) or _THOUSANDS.fullmatch(field))


def is_comment(row: Row) -> bool:
    """Return whether a row is commented out."""
    return bool(_COMMENT.match(row[1][0]))


def split(lines: list[str]) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter that yields the most numbers."""

    def fit(delimiter: str) -> int:
        rows = [fields for _, fields in _rows(sample, delimiter) if any(map(is_number, fields))]
        numbers = sum(2 * is_number(field) - 1 for row in rows for field in row if field)
        return numbers + _PAIR_WEIGHT * sum(sum(map(is_number, row)) > 1 for row in rows)

    content = [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    sample = content[-_SAMPLE_LINES:]
    delimiter = max(_DELIMITERS, key=fit)
    return list(_rows(lines, delimiter)), delimiter


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    at = 0
    while at < len(lines):
        count = _extent(lines, at, delimiter) if lines[at].count('"') % 2 else 1
        if any(fields := _fields(" ".join(lines[at : at + count]), delimiter)):
            yield at + 1, fields
        at += count


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _extent(lines: list[str], at: int, delimiter: str) -> int:
    """Return how many lines a row takes whose first one leaves a quotation mark open."""
    ahead = (lines[k] for k in range(at, min(at + _NOTE_LINES, len(lines))))
    reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        return 1
    # Two stray marks, such as ditto marks, must not swallow the rows between them.
    kinds = [
        [*map(is_number, _fields(line.replace('"', ""), delimiter))]
        for line in lines[at : at + reader.line_num]
    ]
    ditto = lines[at + reader.line_num - 1].rstrip().endswith(f'{delimiter}"')
    stray = sum(kinds[-1]) > 1 and (ditto or all(each == kinds[0] for each in kinds))
    return 1 if stray or _COMMENT.match(lines[at]) else reader.line_num


def numbers(cells: list[Row], mark: str | None) -> NDArray[np.float64]:
    """Return the fields as an array of columns. One decimal mark holds for them all.

    Args:
        mark: That mark, or None if the fields are to show it.
    """
    values, seen = [], {}
    for number, fields in cells:
        for field in fields:
            if not is_number(field):
                raise InputError(f"row {number}: expected a number, but found {brief(field)}")
            own = _mark(field)
            if mark and own not in ("", mark):
                if not _THOUSANDS.fullmatch(field) or mark in field:
                    raise InputError(f"row {number}: {brief(field)} has another decimal mark")
                own = mark
            if own:
                seen[own] = field
                field = field.replace(_OTHER[own], "").replace(",", ".")
            if len(seen) > 1:
                raise InputError(
                    f"row {number}: {seen[',']} and {seen['.']} have different decimal marks. If "
                    "one separates thousands, add `decimal: point` or `decimal: comma`"
                )
            values.append(float(field.lower().replace("d", "e")))
            if not abs(values[-1]) < _LARGEST:
                raise InputError(f"row {number}: {brief(field)} is too large")
    return np.array(values).reshape(len(cells), -1).T.copy()


def doubt(cells: list[Row], delimiter: str) -> str:
    """Return a notice if every mark that was taken as decimal could separate thousands, or ""."""
    marked = [(number, field) for number, fields in cells for field in fields if _mark(field)]
    if not marked or not all(_THOUSANDS.fullmatch(f) and _mark(f) in f for _, f in marked):
        return ""
    number, field = marked[0]
    if delimiter == "," and "." in field:  # Where points separate thousands, commas are decimal.
        return ""
    words = sorted(MARKS, key=lambda word: MARKS[word] not in field)
    return (
        f"{field} in row {number} was read as {float(field.replace(',', '.')):g}, but could mean "
        f"{re.sub('[.,]', '', field)}. Add `decimal: {words[0]}` to confirm the first, or "
        f"`decimal: {words[1]}` for the second"
    )


def _mark(field: str) -> str:
    """Return the decimal mark that a number suggests by itself, or ""."""
    last = max(".,", key=field.rfind)
    return {0: "", 1: last}.get(field.count(last), _OTHER[last])
