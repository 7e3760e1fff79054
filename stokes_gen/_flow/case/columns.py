"""Which columns of a table hold the time and the value: the named ones, or the likeliest."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.case.sheet import Row, is_comment, is_number, numbers

_HEADING_ROWS = 100
"""Headings are sought in so many rows, since a title may come first."""

_SAMPLE_ROWS, _MOST_COLUMNS = 200, 100
"""So many rows below the headings show what each of the first so many columns holds."""

_HEADED_BY = 3
"""The headings are among so many rows above the data, since units may follow them."""

_UNITS = r"s|secs?|seconds?|ms|msec|milliseconds?|millis|mins?|minutes?|h|hrs?|hours?|days?"
_TIMES = r"t|time|times|timestamp|elapsed|zeit|temps|tiempo|tempo|tijd|tid|czas"
_TIME = re.compile(
    rf"((elapsed|flow|physical|relative|rel|run|sim|simulation|solution|total) ?)?({_TIMES})"
    rf"( (elapsed|stamp))?( in)?( ({_UNITS}))?"
    r"|secs?|(milli)?seconds?|millis|minutes|hours|days"
)
_HINT_OF_TIME = re.compile(rf"^(t\b|m?s$)|\b(time|zeit)\b|[(\[] *({_UNITS}) *[)\]]", re.I)
_COUNTER = re.compile(
    r"|unnamed \d+|(index|idx|i|n|no|nr|id|row|line|record|sample|scan|frame|point|count|number"
    r"|(time ?)?step|iter|iteration)s?( (no|nr|number|id|index))?"
)
_QUANTITY = re.compile(r"(q|p|u|v|(in)?flow|flowrate|rate|pressure|velocity|speed|value)\b")
_MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "-")


class Choice(NamedTuple):
    """The positions of the time and the value, and a notice if others might have been meant."""

    time: int
    value: int
    notice: str = ""


class _Column(NamedTuple):
    """What the first rows show of a column of numbers."""

    at: int
    heading: str
    values: NDArray[np.float64]

    @property
    def words(self) -> str:
        return _words(self.heading)

    @property
    def rises(self) -> bool:
        return bool((np.diff(self.values) > 0).all())

    @property
    def consecutive(self) -> bool:
        return bool((np.diff(self.values) == 1).all() and self.values[0] % 1 == 0)

    @property
    def is_time(self) -> bool:
        return _names_time(self.heading)

    @property
    def may_be_time(self) -> bool:
        return self.rises and bool(_HINT_OF_TIME.search(self.heading))

    @property
    def is_quantity(self) -> bool:
        return bool(_QUANTITY.match(self.words)) and not self.is_time

    @property
    def is_counter(self) -> bool:
        return bool(_COUNTER.fullmatch(self.words)) and not (self.values % 1).any()


def choose(rows: list[Row], delimiter: str, time: str | None, value: str | None) -> Choice:
    """Return the columns, given a heading, a number or nothing for each.

    Raises:
        InputError: If one that is named is missing, or the time is a date or a time of day.
    """
    start = _start(rows)
    data = [row for row in rows[start : start + _SAMPLE_ROWS] if not is_comment(row)]
    width = min(max((_width(fields) for _, fields in data), default=0), _MOST_COLUMNS)
    head = [_aligned(fields, data, width) for _, fields in rows[:_HEADING_ROWS]]
    at_time, at_value = (None if name is None else _named(name, head) for name in (time, value))
    if at_time is not None and at_value is not None:
        return Choice(at_time, at_value)

    headings = _headings(head[:start], width, delimiter)
    columns = [_Column(k, "".join(headings[k : k + 1]), _values(data, k)) for k in range(width)]
    numeric = {each.at: each for each in columns if each.values.size}
    if len(numeric) < 2:  # The reader will name the faulty row.
        at_time = int(at_value == 0) if at_time is None else at_time
        return Choice(at_time, int(at_time == 0) if at_value is None else at_value)
    if at_time is None:
        at_time = _time([each for each in numeric.values() if each.at != at_value], bool(headings))
        clocks = [each.heading for each in columns if each.is_time and each.at not in numeric]
        if clocks and not numeric[at_time].is_time and (at_time or numeric[at_time].is_counter):
            raise InputError(
                f"the column {brief(clocks[0])} holds no plain numbers. Give the time in seconds, "
                "or name its column with `columns`"
            )
    if at_value is None:
        at_value = _value([each for each in numeric.values() if each.at != at_time], at_time)
        chosen = numeric[at_value]
        if headings and at_value < at_time and chosen.is_counter and chosen.consecutive:
            at_value = at_time + 1  # Its numbers are missing, which the reader will say.
    if numeric.keys() == {at_time, at_value}:
        called = numeric[at_time].is_time and (width == 2 or numeric[at_value].is_quantity)
        if called or ((at_time, at_value) == (0, 1) and not numeric[1].may_be_time):
            return Choice(at_time, at_value)
    first, second = (
        f"column {k + 1}" + (f" ({brief(headings[k])})" if any(headings[k : k + 1]) else "")
        for k in (at_time, at_value)
    )
    notice = (
        f"{first} was taken as the time, and {second} as the value. Add `columns: "
        f"[{at_time + 1}, {at_value + 1}]` to confirm that, or name others"
    )
    return Choice(at_time, at_value, notice)


def _time(columns: list[_Column], headed: bool) -> int:
    """Return the column that is called the time, or else the first that could be."""
    if named := [each for each in columns if each.is_time]:
        return max(named, key=lambda each: each.rises).at
    if headed and len(columns) > 2 and columns[0].is_counter:
        second = columns[1]
        columns = columns[1:] if second.rises and not second.is_quantity else columns
    first = columns[0]
    hinted = [each for each in columns if each.may_be_time]
    return (hinted[0] if hinted and (first.is_quantity or not first.rises) else first).at


def _value(columns: list[_Column], time: int) -> int:
    """Return the first column that is neither a count of the rows, nor a label, nor a time."""

    def unlikely(each: _Column) -> bool:
        before = each.at < time and not each.is_quantity
        counts = each.is_counter and (before or (bool(each.heading) and each.consecutive))
        return each.is_time or counts or (before and (each.consecutive or not np.ptp(each.values)))

    return min(columns, key=unlikely).at


def _words(heading: str) -> str:
    """Return a heading in lower case, without its unit in brackets and without punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", heading))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _names_time(heading: str) -> bool:
    """A capital T is the temperature as often as the time, unless its unit says which."""
    if re.match(r"T(?![A-Za-z])", heading):
        return bool(re.fullmatch(rf"T[ _/(\[]+({_UNITS})[)\]]?", heading))
    return bool(_TIME.fullmatch(_words(heading)))


def _start(rows: list[Row]) -> int:
    """Return the first row of data: it has a number where the last rows have their first."""
    last = [[*map(is_number, row[1])] for row in rows[-_SAMPLE_ROWS:] if not is_comment(row)]
    lead = next((kinds.index(True) for kinds in last[::-1] if sum(kinds) > 1), 0)
    for k, (_, fields) in enumerate(rows):
        begins = any(map(is_number, fields[lead : lead + 1])) and sum(map(is_number, fields)) > 1
        if begins and not (is_comment(rows[k]) or is_numbering(fields)):
            return k
    return len(rows)


def is_numbering(fields: list[str]) -> bool:
    """Return whether a row is the headings that pandas gives to columns without names."""
    return len(fields) > 1 and fields == ["", *map(str, range(len(fields) - 1))]


def _width(fields: list[str]) -> int:
    return max((k + 1 for k, field in enumerate(fields) if field), default=0)


def _aligned(fields: list[str], data: list[Row], width: int) -> list[str]:
    """Return a row of headings, each at the position of its column."""
    if fields[0] in ("#", "%") and all(_width(fields) > len(row) for _, row in data):
        fields = fields[1:] or [""]
    fields = [fields[0].lstrip("#% "), *fields[1:]]
    if _width(fields) > width:  # Blanks as delimiters have cut the units off.
        fields = re.sub(r"\n(?=[(\[])", " ", "\n".join(fields)).split("\n")
    # R's write.table gives its row numbers no heading.
    if _width(fields) == width - 1 > 1 and all(r[0] == str(k) for k, (_, r) in enumerate(data, 1)):
        time = next((k for k, each in enumerate(fields) if _names_time(each)), 0)
        times, numeric = (
            _values(data, time + 1),
            sum(_values(data, k).size > 0 for k in range(width)),
        )
        if numeric > 2 and times.size and (np.diff(times) > 0).all():
            return ["", *fields]
    return fields


def _headings(head: list[list[str]], width: int, delimiter: str) -> list[str]:
    """Return the row that names the columns, or none."""
    most = width if delimiter == " " else math.inf  # Blanks may have cut a heading in two.
    rows = [
        fields
        for fields in head[-_HEADED_BY:]
        if 1 < _width(fields) <= most and (is_numbering(fields) or not any(map(is_number, fields)))
    ]
    timed = (each for each in rows if _width(each) >= width and any(map(_names_time, each)))
    return next(timed, rows[-1] if rows else [])


def _values(data: list[Row], k: int) -> NDArray[np.float64]:
    """Return a column's numbers, or none if it holds more words than numbers."""
    given = [row[k] for _, row in data if k < len(row) and row[k].casefold() not in _MISSING]
    values = []
    for field in given:
        with suppress(InputError):  # It is named with its row if the column is used.
            values.append(numbers([(0, [field])], None).item())
    return np.array(values if 2 * len(values) >= len(given) else [])


def _named(name: str, head: list[list[str]]) -> int:
    if re.fullmatch(r"[1-9][0-9]{0,5}", name):
        return int(name) - 1
    headings: list[str] = []
    for fields in head:
        folded = [field.casefold() for field in fields]
        if name.casefold() in folded and len(list(filter(None, folded))) > 1:
            return fields.index(name) if name in fields else folded.index(name.casefold())
        headings += [field for field in fields if field and not is_number(field)]
    if not headings or name in headings or len(head) < 2:
        raise InputError("expected a row of headings, and below it rows with a time and a value")
    raise InputError(f"it has no column {brief(name)}. {suggestion(name, headings[:20])}")
