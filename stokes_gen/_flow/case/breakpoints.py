"""The times at which formulas may have a kink or a jump: a table's rows, and abs, min, if, mod."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._flow.case.formula import Formula

type _Array = NDArray[np.float64]

_SAMPLES = 2**14
"""A switch is tried at so many times. One that switches twice between two of them goes unseen."""

_MOST = 2**21
"""A switch with more breakpoints than this is left to the steps' estimate of their error."""

_HALVINGS = 42
"""They bring the time between two samples down to the rounding of the run's length."""

EXACT = 1e-13
"""A breakpoint is known to better than this share of the run."""

_OF_ONE = ("abs", "sign", "floor", "ceil")
_OF_TWO = ("min", "max", "<", "<=", ">", ">=")


class Breakpoints(NamedTuple):
    """Arrays in the order of time.

    Attributes:
        scatter: At a table's row, its ``Table.scatter``. Elsewhere it is infinite.
        noisy: Whether that scatter is noise.
        spacing: The time between the rows there.
    """

    times: _Array
    scatter: _Array
    noisy: NDArray[np.bool_]
    spacing: _Array

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> "Breakpoints":
        """Return some of them."""
        return Breakpoints._make(each[chosen] for each in self)


class _Switch(NamedTuple):
    """Something changes when a formula of t passes one of some levels, which may repeat."""

    argument: Formula
    levels: _Array
    period: float | None = None
    scatter: _Array = np.full(1, np.inf)
    noisy: NDArray[np.bool_] = np.zeros(1, bool)

    def passed(self, a: _Array) -> _Array:
        """Return how many levels lie at or below each value."""
        if not self.period:
            return np.searchsorted(self.levels, a, "right").astype(float)
        turns, rest = np.divmod(a - self.levels[0], self.period)
        within = np.searchsorted(self.levels - self.levels[0], rest, "right")
        return np.asarray(turns * self.levels.size + within)


def breakpoints(formulas: Iterable[Formula], end: float) -> Breakpoints:
    """Return those between 0 and the end. A switch that also depends on the place has none."""
    none = Breakpoints(np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0))
    found: dict[tuple[float | str, ...], Breakpoints] = {(): none}
    for formula in formulas:
        corners = np.zeros(0)  # An argument may jump at those of the switches within it.
        for key, switch in _switches(formula):
            if key not in found:
                found[key] = _crossings(switch, end, corners)
            corners = np.union1d(corners, found[key].times[np.isinf(found[key].scatter)])
    joined = Breakpoints._make(map(np.concatenate, zip(*found.values(), strict=True)))
    return joined.where(np.argsort(joined.times, kind="stable"))


def _switches(formula: Formula) -> Iterator[tuple[tuple[float | str, ...], _Switch]]:
    """Yield each switch with its program, the inner ones first."""
    tables = {f"{table.name}()": table for table in formula.tables}
    for whole in formula.parts():
        *arguments, name = whole.program
        if whole.variables != {"t"}:
            continue
        if table := tables.get(str(name)):
            rows = table.times.size - table.closed
            scatter, noisy = table.scatter
            # A spline has no kinks, except where it starts again.
            kept = np.flatnonzero((noisy | (not table.cubic) | (np.arange(noisy.size) == 0))[:rows])
            argument = replace(whole, program=tuple(arguments))
            yield (
                whole.program,
                _Switch(argument, table.times[kept], table.period, scatter[kept], noisy[kept]),
            )
        elif name in (*_OF_ONE, *_OF_TWO, "mod"):
            arguments += ["/"] if name == "mod" else ["-"] if name in _OF_TWO else []
            period = 1.0 if name in ("floor", "ceil", "mod") else None
            yield (
                whole.program,
                _Switch(replace(whole, program=tuple(arguments)), np.zeros(1), period),
            )


def _crossings(switch: _Switch, end: float, corners: _Array) -> Breakpoints:
    function, margin = switch.argument.bind(np.zeros((3, 0))), EXACT * end
    t = np.union1d(np.linspace(0, end, _SAMPLES + 1), [corners - margin, corners + margin])
    a = function(t)
    usable = np.isfinite(a[:-1] + a[1:]) & (np.diff(t) > 3 * margin)
    passed = switch.passed(np.where(np.isfinite(a), a, 0))
    counts = np.abs(np.diff(passed)) * usable
    counts = (counts if counts.sum() <= _MOST else np.zeros_like(counts)).astype(int)
    left = np.repeat(np.arange(counts.size), counts)
    nth = np.arange(left.size) - np.repeat(np.cumsum(counts) - counts, counts)
    turns, rows = np.divmod(np.minimum(passed[left], passed[left + 1]) + nth, switch.levels.size)
    rows = rows.astype(int)
    levels = switch.levels[rows] + turns * (switch.period or 0)
    times = _solve(function, levels, t[left], t[left + 1], margin)
    order = np.argsort(times)
    times, rows = times[order], rows[order]
    spacing = np.gradient(times) if times.size > 1 else np.full(times.size, np.inf)
    found = Breakpoints(times, switch.scatter[rows], switch.noisy[rows], spacing)
    return found.where((times > margin) & (times < end - margin))


def _solve(
    function: Callable[[_Array], _Array], levels: _Array, low: _Array, high: _Array, margin: float
) -> _Array:
    """Return where a function meets each level, given times on either side."""
    first, last = function(low) - levels, function(high) - levels
    times = low + (high - low) * np.clip(first / (first - last), 0, 1)
    # The secant is exact for most arguments, which are linear in t.
    curved = ~(
        (function(times - margin / 4) - levels) * (function(times + margin / 4) - levels) < 0
    )
    levels, low, high, rises = levels[curved], low[curved], high[curved], (last > first)[curved]
    for _ in range(_HALVINGS if levels.size else 0):
        middle = (low + high) / 2
        beyond = (function(middle) >= levels) == rises
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    times[curved] = high
    return times
