"""Pieces of messages, and users' text made inert for the files that it is written into."""

import csv
import difflib
import io
import re
import reprlib
from collections.abc import Iterable

_BRIEF = reprlib.Repr(maxlevel=2, maxstring=70, maxother=70)
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")

_FORMULA = re.compile(r'(?:^|(?<=[;\t\n]))(?=[\s"]*[-+=@])')
"""The places where a spreadsheet may start a cell, if it would take that for a formula."""

_ROUNDING = 1e-9
"""A coordinate below this share of the largest is shown as 0."""

_MOST_CHOICES = 20
"""A longer list of choices would bury the message."""


def brief(value: object) -> str:
    """Quote what the user wrote, on one short line."""
    return "nothing" if value is None else _BRIEF.repr(value)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the choices nearest to a misspelt word, or else the first few."""
    folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word[:100].casefold(), folded, n=3):
        return f"Did you mean {' or '.join(folded[each] for each in near)}?"
    names = list(folded.values())
    ending = ", …" if len(names) > _MOST_CHOICES else "."
    return f"Choose from {', '.join(names[:_MOST_CHOICES])}{ending}"


def place(point: Iterable[float]) -> str:
    """Write a position."""
    return f"({', '.join(f'{each + 0.0:.6g}' for each in point)})"


def extent(box: Iterable[Iterable[float]]) -> str:
    """Write a box, given its least and its greatest corner, as "[0, 2.2] × [0, 0.41]"."""
    sides = list(zip(*box, strict=True))
    noise = _ROUNDING * max(abs(end) for side in sides for end in side)
    ends = ([f"{end:.5g}" if abs(end) > noise else "0" for end in side] for side in sides)
    return " × ".join(f"[{low}, {high}]" for low, high in ends)


def counted(number: int, noun: str) -> str:
    """Return "1 job" or "2 jobs"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def printable(text: str) -> str:
    """Spell out control characters, and the bytes of a path that is not UTF-8."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """Return CSV in which no text is a spreadsheet's formula. Numbers keep all their digits.

    That also holds for a spreadsheet that splits at semicolons or tabs. It heeds a quote only at
    the start of what it takes for a cell, so quoting alone would not do.
    """
    out = io.StringIO()
    plain = csv.writer(out, lineterminator="\n")
    quoting = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_STRINGS)
    for row in rows:
        cells = [_FORMULA.sub("'", printable(c)) if isinstance(c, str) else c for c in row]
        splits = any(isinstance(each, str) and (";" in each or "\t" in each) for each in cells)
        (quoting if splits else plain).writerow(cells)
    return out.getvalue()
