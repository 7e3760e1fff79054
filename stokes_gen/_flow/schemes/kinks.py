"""Steps end on the data's kinks and jumps, and pass over a table's rows where those are crowded."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.forecast import Forecast
from stokes_gen._flow.case.breakpoints import EXACT, breakpoints
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.schemes.clock import Clock
from stokes_gen._operator.spaces import Vector

_OF_KINK = 0.5
"""A kink excuses at most this share of the change that it makes to the data within a step."""

_FADING = 0.7
"""With each further step, a kink excuses this share of the error that it did before."""

_CROWDED = 0.99
"""Rows are crowded if they lie closer than this share of the longest step, which allows for
rounding."""

_SLIGHT, _ROOM = 100, 5
"""Rows that scatter by at most so many tolerances are passed over whatever the step. They excuse
the second multiple of that, since a step grows only with room to spare."""

_MOST_SCATTER = 0.5
"""Noise excuses no greater error, even in a flow that has hardly begun to move."""

_NOISY_CFL = 2
"""Noise hides the flow's own error, so steps over noisy rows stay under this CFL number. It is
about what the default tolerance gives in a vortex street."""

_SAME = 1e-8
"""Breakpoints within this share of the run are one."""

_NEAR = 0.01
"""Slopes are taken over this share of the longest step, or of the way to the next breakpoint."""

_STRAIGHT = 0.2
"""At a kink, the change of slope depends by less than this share on how near it is measured. That
is not so for a root, or where only the curvature changes."""

_ROUNDING = 1e-9
"""Data that differ by this share of their size are equal but for rounding."""

_REMEMBERED, _LEVELS = 12, 5
"""A kink counts for so many steps, and a table's scatter for as many as an estimate looks back."""


class Stop(NamedTuple):
    """Where a step must end. If the data jump there, the scheme starts afresh at ``after``."""

    before: float = math.inf
    after: float = math.inf

    @property
    def jumps(self) -> bool:
        return self.after > self.before


class _Corner(NamedTuple):
    """What the data do at a breakpoint.

    Attributes:
        kink: The largest change of their slope, relative to their size.
        near: The time over which slopes are taken.
    """

    stop: Stop
    kink: float
    near: float


class Kinks:
    """All methods are collective. They depend on the clock alone, so a restart needs no more.

    A kink starts a boundary layer that is not smooth in time, so the next few steps have an error
    of second order, whatever the formula's. It arises once, and does not add up like that of all
    other steps. So they may err by the tolerance's square root, which needs steps of about the
    length that a smooth flow does.

    Attributes:
        most: That square root.
    """

    def __init__(
        self, equations: Equations, clock: Clock, forecast: Forecast, tolerance: float
    ) -> None:
        self._equations, self._clock, self._forecast = equations, clock, forecast
        self.most, self._same = math.sqrt(tolerance), _SAME * clock.end
        self._slight = min(_SLIGHT * tolerance, self.most)
        parts = [part for field in equations.case.data for part in field.parts]
        formulas = [part for part in parts if isinstance(part, Formula) and part.moves]
        found = breakpoints(formulas if equations.data.foreseeable else [], clock.end)
        self._all = np.concatenate([[0], found.times, [clock.end]])
        crowded = found.spacing < _CROWDED * clock.max_step
        slight, noisy = crowded & (found.scatter <= self._slight), crowded & found.noisy
        self._rows, self._noisy = found.where(slight | noisy), found.where(noisy & ~slight)
        self._sharp = found.times[~(slight | noisy)]
        self._corner = lru_cache(2 * _REMEMBERED)(self._examine)

    def next_stop(self) -> Stop:
        """Return the first one that lies ahead, or a jump that has just been reached."""
        t = self._clock.t
        for each in self._stops(t - self._same, t + self._same)[-1:]:
            if (stop := self._corner(each).stop).jumps and t < stop.after:
                return stop
        ahead = self._stops(t + self._same, math.inf, first_only=True)
        return self._corner(ahead[0]).stop if ahead else Stop()

    def longest_step(self) -> float:
        """Return the longest step that may pass over the noisy rows ahead."""
        noisy, reach = self._noisy, self._reach()
        k = np.searchsorted(noisy.times, self._clock.t + self._same)
        if k < noisy.times.size and noisy.spacing[k] < reach:
            return max(reach, noisy.times[k] - self._clock.t)
        return math.inf

    def scatter(self, since: float, until: float) -> float:
        """Return the largest of the rows that steps pass over between two times."""
        first, last = np.searchsorted(self._rows.times, [since, until])
        if first == last:
            return 0.0
        rows = self._rows.where(np.arange(first, last))
        slight = rows.scatter <= self._slight
        # The scatter is relative to the whole table, and errors to the speed so far.
        scatter = rows.scatter * self._forecast.still_to_grow(until)
        scatter = np.where(slight, np.minimum(_ROOM * scatter, self._slight), scatter)
        return float(
            np.minimum(scatter, _MOST_SCATTER)[slight | (rows.spacing < self._reach())].max(
                initial=0
            )
        )

    def notices(self) -> list[str]:
        """Return one if a table's noise may cost accuracy."""
        if not self._noisy.times.size:
            return []
        return [
            f"a table's rows scatter by up to {self._noisy.scatter.max():.2g} of its peak. "
            "Where steps pass over them, their error is held only to that, and their CFL number to "
            f"{_NOISY_CFL}. Smooth the table, or set time.max_step to its rows' spacing"
        ]

    def allowance(self, earlier: Vector, t: float) -> float:
        """Return the error that the data excuse in a step to t, given the times of those before."""
        earlier = np.append(0, earlier[-_REMEMBERED:])[-_REMEMBERED:]
        allowed = self.scatter(earlier[-_LEVELS:][0], t)
        for each in self._stops(earlier[0] + self._same, t - self._same)[-_REMEMBERED:]:
            age = np.count_nonzero(earlier > each + self._same)
            fresh = min(_OF_KINK * self._corner(each).kink * (t - self._clock.t), self.most)
            allowed = max(allowed, fresh * _FADING**age)
        return allowed

    def change_of_slope(self) -> Vector | None:
        """Return that of the boundary values, if they have a kink at the present time."""
        t, data = self._clock.t, self._equations.data
        for each in self._stops(t - self._same, t + self._same)[-1:] if data.moving else ():
            if (corner := self._corner(each)).kink:
                weights = np.array([-1, 4, -6, 4, -1]) / (2 * corner.near)
                times = each + corner.near * np.arange(-2, 3)
                values = self._equations.boundary_values
                return np.asarray(sum(w * values(s) for w, s in zip(weights, times, strict=True)))
        return None

    def _reach(self) -> float:
        clock = self._clock
        return min(clock.max_step, _NOISY_CFL / clock.rate if clock.rate else math.inf)

    def _stops(self, since: float, until: float, first_only: bool = False) -> list[float]:
        """Return the breakpoints between two times on which steps end."""
        sharp, noisy = (
            np.arange(first, min(last, first + 1) if first_only else last)
            for times in (self._sharp, self._noisy.times)
            for first, last in [np.searchsorted(times, [since, until])]
        )
        noisy = noisy[self._noisy.spacing[noisy] >= self._reach()]
        return sorted({*self._sharp[sharp].tolist(), *self._noisy.times[noisy].tolist()})

    def _examine(self, t: float) -> _Corner:
        clock, data, times = self._clock, self._equations.data, self._all
        k, m = np.searchsorted(times[1:-1], [t - self._same, t + self._same]) + 1
        before, after = times[k] - EXACT * clock.end, times[m - 1] + EXACT * clock.end
        near = _NEAR * min(before - times[k - 1], times[m] - after, clock.max_step)
        trials = before - 2 * near, before - near, before, after, after + near, after + 2 * near
        weights = [
            [0, 0, -1, 1, 0, 0],  # across the breakpoint
            [0, -1, 1, 0, 0, 0],  # before it
            [0, 0, 0, -1, 1, 0],  # after it
            [0, 1, -1, -1, 1, 0],  # the change of slope
            [-0.5, 1, -0.5, -0.5, 1, -0.5],  # how that depends on the distance
        ]
        kinds = zip(*(data.values(float(each)) for each in trials), strict=True)
        squares = [np.square(weights @ np.array(each)).sum(axis=1) for each in kinds]
        gap, early, late, kink, curved = np.sqrt(total(data.comm, squares)).T
        sizes = self._forecast.greatest
        rounding = _ROUNDING * sizes
        if (gap > np.maximum(early, late) + rounding).any():
            return _Corner(Stop(float(before), float(after)), 0.0, near)
        kinked = (curved < _STRAIGHT * kink) & (kink > rounding) & (sizes > 0)
        largest = (kink[kinked] / sizes[kinked]).max(initial=0)
        return _Corner(Stop(t, t), float(largest / near), near)
