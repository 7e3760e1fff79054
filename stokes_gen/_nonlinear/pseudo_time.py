"""Pseudo-transient continuation: linearised steps in time that grow into Newton's own.

It follows the problem's own dynamics, so it can pass a fold, and leaves an unstable solution. Three
controllers choose the steps: by the residual, by a line search, and by how much each step changes.
"""

import math
from collections.abc import Callable

from stokes_gen._nonlinear.newton import ROUGH, Newton, Strategy
from stokes_gen._nonlinear.problem import Iterate, Norm, OutOfRangeError
from stokes_gen._nonlinear.strategies import forcing
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome, failed

_SHORTER = 4
"""A step that has failed is repeated with its length divided by this."""


class PseudoTime(Strategy):
    """What the controllers share: the step's length, which may be infinite."""

    def __init__(self, step: float) -> None:
        self._choose(step)

    def _choose(self, step: float) -> None:
        self._step, self.shift = step, 1 / step
        self.stage = "Newton step" if math.isinf(step) else f"pseudo-time step {step:.2g}"


class ByResidual(PseudoTime):
    """Switched evolution relaxation: the step grows as the residual falls."""

    patience = 16

    _CLIMB, _RETURN = 2, 30
    """A path in pseudo-time may multiply the residual by the first factor. Beyond that the step was
    too long, and is cut to at most the second multiple of the first one."""

    _EAGERNESS, _LEAP = 0.8, 1e6
    """Even a step that gains nothing is divided by the first. It grows by at most the second."""

    def __init__(self, step: float) -> None:
        super().__init__(step)
        self._longest = self._RETURN * step

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        return max(ROUGH, goal / size / 2)

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        if not failed(outcome):
            after = newton.move(now, step)[0]
            if (growth := norm(after.r) / norm.size) < self._CLIMB:
                factor = min(growth, self._EAGERNESS * math.sqrt(growth))
                self._choose(self._step / max(factor, 1 / self._LEAP))
                return after
        self._choose(min(self._step / _SHORTER, self._longest))
        return now


class ByLineSearch(PseudoTime):
    """For a problem with kinks, near its solution. A step is cut back before time is.

    A kink spoils a step in a few cells only, however short it is in time, whereas a shorter time
    slows all the rest.
    """

    patience = 16

    _SHARES, _CLIMB = (0.5, 0.25), 1.5
    """These are tried if the full step multiplies the residual by more than the second number."""

    _GROWTH, _LEAP = 3, 1e6
    """A full step that gains lets the next grow by a factor between these."""

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        return max(ROUGH, goal / size / 2)

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        for share in () if failed(outcome) else (1, *self._SHARES):
            after = newton.move(now, share * step)[0]
            growth = norm(after.r) / norm.size
            if share == 1 and growth < 1:
                self._choose(self._step * max(self._GROWTH, 1 / max(growth, 1 / self._LEAP)))
            elif share < self._SHARES[0] and growth < 1:
                self._choose(self._step / 2)
            if growth < (self._CLIMB if share == 1 else 1):
                return after
        self._choose(self._step / _SHORTER**2)
        return now


class ByChange(PseudoTime):
    """Each step is as long as changes the state by a moderate share.

    Args:
        pace: Returns the rate at which a state renews itself.
        excess: Returns how many times that share a step changes a state; None if the problem has no
            time derivative, so that all steps are Newton's.
    """

    _TOO_FAR, _RETRIES = 2.0, 3
    """A step that exceeds its aim by this factor is repeated, so often; then it is scaled down."""

    _LONG, _STEADY = 10, 100
    """In units of the pace: a repeated step is at most the first; from the second on, the steps are
    nearly Newton's, and worth solving as well."""

    _GROWTH, _SETTLED, _LEAP = 4, 0.03, 1000
    """A step grows by at most the first factor; or, below the second excess, by the third."""

    def __init__(
        self,
        step: float,
        pace: Callable[[Vector], float],
        excess: Callable[[Vector, Vector], float] | None,
    ) -> None:
        super().__init__(step)
        self._pace, self._excess, self._failures = pace, excess, 0
        self._last_pace = 0.0

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        nearly_newton = math.isinf(self._step) or self._step * self._last_pace >= self._STEADY
        return forcing(newton, size, size, goal) if nearly_newton else ROUGH

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        useless, self._last_pace = failed(outcome), self._pace(now.x)
        excess = math.inf if useless else self._excess(now.x, step) if self._excess else 0.0
        self._failures = self._failures + 1 if excess > self._TOO_FAR else 0
        if useless or 0 < self._failures <= self._RETRIES:
            if useless and (not self._excess or self._failures > self._RETRIES):
                self.failure = "a linear solve failed"
            self._choose(min(self._step / _SHORTER, self._LONG / self._last_pace))
            return now
        try:
            now, self._failures = newton.move(now, step / max(excess / self._TOO_FAR, 1))[0], 0
        except OutOfRangeError as error:
            self.failure = f"next, {error}"
        growth = self._GROWTH if excess > self._SETTLED else self._LEAP
        self._choose(self._step / min(max(excess, 1 / growth), self._TOO_FAR))
        return now
