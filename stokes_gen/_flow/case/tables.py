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
from stokes_gen._flow.case import sheet
from stokes_gen._flow.case.columns import choose, is_numbering

ROUNDING = 1e-9
"""Times that differ by this share of a table's span are equal."""

_NEIGHBOURS, _TYPICAL = 101, 90
"""What is typical of a table near a row is this percentile of so many rows. It is high, so that the
stairs of a signal with few digits count as noise. A shorter table has only corners."""

_OUTSTANDING = 4
"""A row that bends the line so many times more than is typical is a corner, and no noise."""

_MOST_NOISE = 0.2
"""A scatter above this share of the largest value is the signal itself."""


@dataclass(frozen=True, eq=False)
class Table:
    """A function of one variable. Outside its rows it repeats, or else is NaN.

    Attributes:
        period: None if it does not repeat.
        cubic: Whether a spline joins the rows, in place of straight lines.
        notices: How its file was read, where that was in doubt.
    """

    name: str
    file: Path
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    period: float | None = None
    cubic: bool = False
    notices: tuple[str, ...] = ()

    def __call__(self, t: Any) -> Any:
        first, last = self.times[[0, -1]]
        if self.period:
            return self._between(first + np.mod(t - first, self.period))
        inside = np.clip(t, first, last)
        return np.where(abs(t - inside) <= ROUNDING * (last - first), self._between(inside), np.nan)

    @property
    def closed(self) -> bool:
        """Whether it repeats, and its last row stands at the time of the next period's first."""
        span = self.times[-1] - self.times[0]
        return self.period is not None and bool(self.period <= (1 + ROUNDING) * span)

    @cached_property
    def scatter(self) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """How far it strays from a smooth curve near each row, and whether that is noise.

        The first is relative to the largest value, and infinite at a corner of the signal.
        """
        t, v = self.times, self.values / (np.abs(self.values).max() or 1)
        scatter, noisy = np.full(t.size, np.inf), np.zeros(t.size, bool)
        if t.size > _NEIGHBOURS:
            from scipy.ndimage import percentile_filter

            before, after = np.diff(t[:-1]), np.diff(t[1:])
            off_chord = v[1:-1] - (after * v[:-2] + before * v[2:]) / (before + after)
            # Per unit of curvature, a smooth signal's is smooth however uneven the rows are.
            erratic = np.pad(np.diff(off_chord / (before * after), 2), 1, "edge") * before * after
            bend, noise = (
                percentile_filter(np.abs(each), _TYPICAL, _NEIGHBOURS)
                for each in (off_chord, erratic)
            )
            # That is twice what a chord misses of its arc, and three deviations of a noise.
            near = (bend + noise) / 2
            plain = (np.abs(off_chord) <= _OUTSTANDING * bend + ROUNDING) & (near < _MOST_NOISE)
            scatter[1:-1], noisy[1:-1] = np.where(plain, near, np.inf), plain & (noise > bend)
        return scatter, noisy

    @cached_property
    def _between(self) -> Callable[[Any], Any]:
        times, values = self.times, self.values
        if self.period and not self.closed:
            times, values = np.append(times, times[0] + self.period), np.append(values, values[0])
        if not self.cubic:
            return lambda t: np.interp(t, times, values)
        from scipy.interpolate import CubicSpline

        smooth = self.period and values[0] == values[-1]
        return CubicSpline(times, values, bc_type="periodic" if smooth else "not-a-knot")


def read_columns(
    path: Path, time: str | None, value: str | None, decimal: str | None
) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """Return the times and the values as two rows, and notices of what was in doubt.

    Args:
        time: That column's heading or number. None leaves it to the file, like the next two.
        decimal: "point" or "comma".

    Raises:
        InputError: With the file and the row.
    """
    lines, counted = sheet.read_lines(path), path.suffix.lower() == ".flow"
    try:
        rows, delimiter = sheet.split(lines)
        at_time, at_value, notice = choose(rows, delimiter, time, value)
        cells = _data(rows, (at_time, at_value), counted)
        table = sheet.numbers(cells, sheet.MARKS.get(decimal or ""))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if (back := np.flatnonzero(np.diff(table[0]) <= 0)).size:
        (_, before), (number, pair) = cells[back[0] : back[0] + 2]
        raise InputError(
            f"{path}: row {number}: the time {pair[0]} is not after {before[0]}, the one above"
            + (notice and f"; {notice}")
        )
    doubt = "" if decimal or counted else sheet.doubt(cells, delimiter)
    return table, tuple(filter(None, (notice, doubt)))


def _data(rows: list[sheet.Row], at: tuple[int, int], counted: bool) -> list[sheet.Row]:
    """Return the time and the value of each row of data.

    Args:
        counted: Whether the first row may count the others, as SimVascular's does.
    """
    rows = [row for row in rows if not sheet.is_comment(row)]
    rows = rows[bool(rows) and is_numbering(rows[0][1]) :]
    cells = [(n, [fields[k] if k < len(fields) else "" for k in at]) for n, fields in rows]
    # A title and headings are whatever comes before the first row that has a time.
    starts = (k for k, (_, pair) in enumerate(cells) if sheet.is_number(pair[0]))
    start = next(starts, len(cells))
    damaged = start > 0 and sheet.is_number(cells[start - 1][1][1])  # a value without its time
    cells = cells[start - damaged :]
    head = re.fullmatch(r"([0-9]{1,18}) [0-9]+", " ".join(cells[0][1])) if cells else None
    if counted and head and int(head[1]) > 1:
        cells = cells[1:]
        if len(cells) < int(head[1]) - 1:
            raise InputError(f"it announces {head[1]} rows and has {len(cells)}; it is truncated")
    if len(cells) < 2:
        raise InputError("expected at least two rows, each with a time and a value")
    return cells
