"""The choice of each step, and the watch for a run that blows up."""

import math
from collections import deque

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._operator.spaces import Vector

DEFAULT_CFL = 0.25
"""A little below the limit of stability without viscosity."""

_RUNGS = 4
"""Automatic steps are powers of 2^(1/4). They then change seldom, and never through rounding."""

_STEPS_AT_LEAST = 100
"""By default a run has so many automatic steps, so that its history can be read as a curve."""

_FIRST_SHARE = 1 / 16
"""The first step's share of the longest allowed, since a flow may speed up at once."""

_WINDOW = 10
"""The number of latest steps over which a growth of the speed is judged."""

_ROUNDING = 1e-6
"""Times and steps that differ by this share of a step are equal but for rounding."""

_MOST_GROWTH = 2
"""BDF2 is stable only while steps grow by less than 1 + √2; a restart may ask for more."""

_SPLIT_BELOW = 1.5
"""A rest of fewer steps is halved: a sliver of a last step would magnify the pressure's error."""

_SUSPECT_CFL, _SUSPECT_GROWTH = 1, 1.1
"""Above this CFL number, a speed that grows by this factor in the window may be an instability."""

_SHRUNK, _COLLAPSED = 1e-4, 1e-7
"""Below these shares of the longest step so far, a flow may be blowing up, and has blown up."""

_RUNAWAY_GROWTH, _RUNAWAY_CFL, _RUNAWAY_RECORD = 1.5, 10, 2
"""A blow-up exceeds all three: the speed's factor in one step, the CFL number, and the speed over
its highest so far. A stable flow may exceed any one."""

_CRAWL, _CRAWLING_STEPS = 1e-9, 1000
"""A run will never end whose automatic step stays below this share of it for so many steps. After a
start or a jump, a step that short soon grows."""


class BlowUpError(ConvergenceError):
    """A flow whose speed has run away, so that its last steps are worthless too."""


class Clock:
    """The times of a run: a fixed step, or one that follows a CFL number. No communication.

    Args:
        end: The last time.
        step: The step, or None for an automatic one.
        cfl: The CFL number that an automatic step stays under.
        max_step: Its upper limit; by default a hundredth of ``end``.

    Attributes:
        t: The time reached.
        steps: The number of steps taken.
        cfl: The CFL number of the last step.
        watchful: Whether the scheme can be unstable, so that a growing speed is suspect.
        convective: Whether the flow has convection. Only the advice after a blow-up reads this.
        coupled: Whether its method could make that implicit; likewise.
    """

    def __init__(
        self,
        end: float,
        step: float | None,
        cfl: float | None = None,
        max_step: float | None = None,
    ) -> None:
        self.t, self.steps, self.cfl = 0.0, 0, 0.0
        self.last_step = self._longest_step = self._highest_rate = 0.0
        self._rates: deque[float] = deque([0.0], maxlen=_WINDOW)
        self.end, self._step, self.watchful = end, step, True
        self.convective, self.coupled, self._crawled = True, True, 0
        self._target = cfl or DEFAULT_CFL
        self.max_step = max_step or end / _STEPS_AT_LEAST

    @property
    def finished(self) -> bool:
        """Whether the end is reached."""
        return self.t >= self.end - _ROUNDING * self.last_step

    @property
    def unsettled(self) -> bool:
        """Whether the flow may be starting to blow up, so that it is no state to keep."""
        # An automatic step holds the CFL number down, however the speed grows.
        suspect = self.watchful and (self.cfl > _SUSPECT_CFL or not self._step)
        shrunk = self.last_step < _SHRUNK * self._longest_step
        return (suspect or shrunk) and self._rates[-1] > _SUSPECT_GROWTH * min(self._rates)

    @property
    def rate(self) -> float:
        """The latest velocity's CFL number for a step of 1."""
        return self._rates[-1]

    def begin(self, rate: float) -> None:
        """Note the initial velocity's CFL number for a step of 1."""
        self._rates = deque([rate], maxlen=_WINDOW)

    def next_time(self) -> float:
        """Return the time at the end of the next step."""
        step = self._step or self._automatic_step()
        step = min(step, _MOST_GROWTH * self.last_step or step)
        return self.time_after(step)

    def explicit_step(self) -> float:
        """Return the longest step that the CFL number and ``max_step`` allow."""
        return (
            rung_below(self._target / self.rate)
            if self.rate * self.max_step > self._target
            else self.max_step
        )

    def first_step(self) -> float:
        """Return a short step. A fluid at rest says nothing about the speeds to come."""
        return rung_below(self.explicit_step() * _FIRST_SHARE)

    def time_after(self, step: float) -> float:
        """Return the time after a step of about that length, at most the end."""
        left = self.end - self.t
        if left <= step * (1 + _ROUNDING):
            return self.end
        if left < _SPLIT_BELOW * step:
            return self.t + left / 2
        count = (self.t + step) / step
        return round(count) * step if abs(count - round(count)) < _ROUNDING else self.t + step

    def time_toward(self, step: float, stop: float) -> float:
        """Return the time after one of the equal steps of about that length to a stop."""
        if stop >= self.end:
            return self.time_after(step)
        # Less than a rung must not split the way, or steps could never grow to a table's spacing.
        if stop - self.t <= min(step * 2 ** (1 / _RUNGS), self.max_step):
            return stop
        count = math.ceil((stop - self.t) / step - _ROUNDING)
        return stop if count <= 1 else self.t + (stop - self.t) / count

    def record(self, t: float, rate: float, convective: bool) -> None:
        """Note a finished step and its CFL number for a step of 1.

        Raises:
            BlowUpError: If the flow has blown up.
            ConvergenceError: If the steps are too short ever to reach the end.
        """
        step = t - self.t
        self._rates.append(rate)
        if not math.isfinite(rate) or (convective and self._runs_away(step)):
            raise BlowUpError(self.blow_up(t, rate * step))
        self._crawled = self._crawled + 1 if not self._step and step < _CRAWL * self.end else 0
        if self._crawled > _CRAWLING_STEPS:
            raise ConvergenceError(
                f"at t = {t:g} the automatic step is {step:.2g}, and has been below "
                f"{_CRAWL * self.end:.2g} for {_CRAWLING_STEPS} steps. At that pace the run would "
                "take over a billion steps"
            )
        self.t, self.steps, self.cfl, self.last_step = t, self.steps + 1, rate * step, step
        self._longest_step = max(self._longest_step, step)
        self._highest_rate = max(self._highest_rate, rate)

    def blow_up(self, t: float, cfl: float) -> str:
        """Return the message for a run that has blown up."""
        step = t - self.t
        if self._collapsed(step):
            return (
                f"the flow blew up at t = {t:g}: its speed grew until the automatic step, at a CFL "
                f"number of {cfl:.2g}, had shrunk from {self._longest_step:.2g} to {step:.2g}. "
                + self._remedy()
            )
        before = min(self._rates) * step
        return (
            f"the flow blew up at t = {t:g}: the CFL number rose from {before:.3g} to {cfl:.3g} "
            f"within {len(self._rates) - 1} steps. {self._remedy()}"
        )

    def _remedy(self) -> str:
        if not self.convective:
            return "Without convection, only the case's own values and laws can do that."
        if not self._step:
            lower = ", or lower time.cfl" * self.watchful  # An implicit step is stable at any.
            return f"Refine the mesh where the speed grows{lower}."
        if not self.watchful:
            return "Shorten the step, or refine the mesh where the speed grows."
        method = "" if self.coupled else "method=fast and "
        return f"Shorten the step, or set {method}time.convection=auto."

    def memory(self) -> Vector:
        """Return what ``restore`` needs besides the time and the number of steps."""
        return np.array([self.last_step, self._longest_step, self._highest_rate, *self._rates])

    def restore(self, t: float, steps: int, memory: Vector) -> None:
        """Continue from another clock."""
        self.last_step, self._longest_step, self._highest_rate, *rates = memory.tolist()
        self.t, self.steps, self.cfl = t, steps, rates[-1] * self.last_step
        self._rates = deque(rates, maxlen=_WINDOW)

    def _automatic_step(self) -> float:
        rate, last = self._rates[-1], self.last_step
        allowed = min(self._target / rate if rate else math.inf, self.max_step)
        if not last:
            return self.first_step()
        if allowed < last * (1 - _ROUNDING):
            return rung_below(allowed)
        # Rise only with a rung to spare, or a periodic flow would change the step in each period.
        higher = min(rung_below(last) * 2 ** (1 / _RUNGS), self.max_step)
        return higher if higher * rate * 2 ** (1 / _RUNGS) <= self._target else last

    def _collapsed(self, step: float) -> bool:
        return not self._step and step < _COLLAPSED * self._longest_step

    def _runs_away(self, step: float) -> bool:
        """Whether the speed grows ever faster past all earlier ones, or the step has collapsed.

        Large CFL numbers alone are no sign: viscosity can keep them stable. Nor is growth alone,
        as from rest, but there its factor falls from step to step.
        """
        if self._collapsed(step):
            return True
        if len(self._rates) < 3 or not self.watchful:
            return False
        first, second, third = (self._rates[k] for k in (-3, -2, -1))
        accelerating = second > _RUNAWAY_GROWTH * first and third * first > second**2
        unprecedented = third > _RUNAWAY_RECORD * self._highest_rate
        return accelerating and unprecedented and third * step > _RUNAWAY_CFL


def rung_below(step: float) -> float:
    """Return the longest automatic step that is no longer."""
    return float(2 ** (math.floor(_RUNGS * math.log2(step) + _ROUNDING) / _RUNGS))
