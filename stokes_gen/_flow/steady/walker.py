"""Walks on one level: along the Reynolds number, at a fixed one, and in pseudo-time."""

import math
from collections.abc import Callable
from typing import NamedTuple

from stokes_gen._flow.steady.levels import Level
from stokes_gen._flow.steady.newton import TRUSTED, NewtonStep, newton_step
from stokes_gen._operator.spaces import Vector

type Progress = Callable[[str, float], None]
"""Called on all ranks before each Newton step, with the stage and the relative residual."""

ROUGH = 0.03
"""The reduction of a linear solve far from the solution."""

NEAR = 0.02
"""A flow is near a solution if a step changes its velocity by less than this share."""

_AIM = 0.3
"""The contraction at which the strides of the continuation aim."""

_LEAST_STRIDE = 0.01
"""The continuation has stalled if it cannot change the Reynolds number by this share."""

_DAMPED, _HOPELESS = 4, 4.0
"""Newton's method has failed after more damped steps than this, or at a larger contraction."""

_PATIENCE = 8
"""Newton steps within which the residual must halve. Pseudo-time gets twice as many."""


class Station(NamedTuple):
    """A flow that roughly solves the equations at a share of the case's Reynolds number."""

    share: float
    x: Vector


class Walker:
    """Every walk gives up once the level has taken ``limit`` steps. All methods are collective.

    Args:
        scale: The residual's norm that counts as 1.

    Attributes:
        reached: The latest station, or None.
        history: The relative residual before each step.
    """

    def __init__(self, level: Level, scale: float, limit: int, progress: Progress | None) -> None:
        self.level, self.scale, self._limit, self._progress = level, scale, limit, progress
        self.reached: Station | None = None
        self.history: list[float] = []

    @property
    def spent(self) -> bool:
        """Whether no step is left."""
        return self.level.steps >= self._limit

    def relative(self, r: Vector) -> float:
        """Return a residual's relative size; infinite if it is not a number."""
        size = self.level.norm(r) / self.scale
        return math.inf if math.isnan(size) else size

    def climb(self, stations: list[Station], stride: float) -> None:
        """Add stations up to a share of 1, or until it stalls. Most take one Jacobian.

        Args:
            stride: The first change in the logarithm of the share; from 0, the first share.
        """
        while (last := stations[-1]).share != 1 and not self.spent:
            share = stride
            if last.share:
                if stride < _LEAST_STRIDE:
                    return
                gap = -math.log(last.share)
                stride = abs(gap) if abs(gap) < 1.2 * stride else stride
                share = (
                    1.0 if stride == abs(gap) else last.share * math.exp(math.copysign(stride, gap))
                )
            step = first = self._step(last.x, share)
            if TRUSTED < step.contraction <= 1 and not self.spent:
                step = self._step(step.x, share)
            factor = math.sqrt(_AIM / max(first.contraction, _AIM / 4))
            if step.contraction > TRUSTED:
                stride *= min(max(factor, 0.25), 0.5)
            else:
                stride = factor * (stride if last.share else 1)
                self.reached = Station(share, step.x)
                stations.append(self.reached)

    def settle(self, start: Station, rtol: float, done: Callable[[Vector, Vector], bool]) -> bool:
        """Take Newton steps at one share: to ``rtol`` if that is 1, and otherwise until it is near.

        Args:
            done: Says of a flow and its residual, which has stopped falling, whether that will do.
        """
        (share, x), change, damped = start, 1.0, 0
        r = self.level.residual(x, share)
        sizes = [self.relative(r)]
        while sizes[-1] > rtol and (share == 1 or change > NEAR):
            if share == 1 and len(sizes) > 1 and sizes[-1] > sizes[-2] / 2 and done(x, r):
                break
            if self.spent or _stalled(sizes, _PATIENCE):
                return False
            # The next step leaves an error of the square of its size, so solve only about that far.
            worthwhile, enough = min(max(change, 1e-4), ROUGH), rtol / sizes[-1] / 2
            step = self._step(x, share, r, enough if worthwhile < 30 * enough else worthwhile)
            damped += step.contraction > TRUSTED
            if step.contraction > _HOPELESS or damped > _DAMPED:
                return False
            x, change = step.x, step.size
            r = self.level.residual(x, share) if step.r is None else step.r
            sizes.append(self.relative(r))
            if step.contraction <= TRUSTED and change < 10 * NEAR:
                self.reached = Station(share, x)
        self.reached = Station(share, x)
        return True

    def march(
        self, x: Vector, tau: float, rtol: float, done: Callable[[Vector, Vector], bool]
    ) -> bool:
        """Take ever longer steps in pseudo-time from τ on, which can pass a fold."""
        level, longest = self.level, 30 * tau
        r = level.residual(x, 1)
        sizes = [self.relative(r)]
        while sizes[-1] > rtol and not (
            len(sizes) > 1 and sizes[-1] > sizes[-2] / 2 and done(x, r)
        ):
            if self.spent or _stalled(sizes, 2 * _PATIENCE):
                return False
            self._announce("pseudo-time", sizes[-1])
            level.linearise(x, 1, tau)
            step = level.solve(r, max(ROUGH, rtol / sizes[-1] / 2))
            left = r if step is None else level.residual(x + step, 1)
            growth = self.relative(left) / sizes[-1]
            # A path in pseudo-time may climb a little. Further up, the step was too long.
            if step is not None and growth < 2:
                x, r, tau = x + step, left, tau / max(min(growth, 0.8 * growth**0.5), 1e-6)
            else:
                tau = min(tau / 4, longest)
            sizes.append(self.relative(r))
        self.reached = Station(1, x)
        return True

    def _step(
        self, x: Vector, share: float, r: Vector | None = None, reduction: float = ROUGH
    ) -> NewtonStep:
        """Take a step. One that comes with its residual is among the last, and may be hasty."""
        hasty, r = r is not None and share == 1, self.level.residual(x, share) if r is None else r
        self._announce(f"{share:.1%} of the Reynolds number", self.relative(r))
        return newton_step(self.level, x, share, r, reduction, hasty)

    def _announce(self, stage: str, size: float) -> None:
        self.history.append(size)
        if self._progress:
            self._progress(f"{self.level.name} level, {stage}", size)


def _stalled(sizes: list[float], patience: int) -> bool:
    return len(sizes) > patience and min(sizes[-patience:]) > min(sizes[:-patience]) / 2
