"""Continuation: a strategy that leads a parameter from where a solution is known to 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from stokes_gen._nonlinear.line_search import TRUSTED, Trial, line_search
from stokes_gen._nonlinear.newton import Newton, Strategy
from stokes_gen._nonlinear.problem import Iterate, Norm, OutOfRangeError
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome, failed

_AIM = 0.3
"""The contraction at which the steps in the parameter aim."""

_LEAST_STEP = 0.01
"""The continuation has stalled if it cannot change the parameter by this share."""

_STRETCH = 1.2
"""The last step may be this many times longer, so that no sliver is left."""

_AFTER_FAILURE = 0.25, 0.5
"""A step that has failed is shortened to between these shares."""

_MOST_GROWTH = 2
"""The most by which a step grows."""


class ContinuationPoint(NamedTuple):
    """A state that roughly solves the problem at a value of the parameter."""

    parameter: float
    x: Vector


class Continuation(Strategy):
    """Takes steps in the parameter's logarithm. Most need a corrector of one Newton step.

    Args:
        points: At least one. Each that it finds is added.
        step: The first step; from a parameter of 0, the first value.
        parameters: Returns the problem's, given that one.
        name: Returns the stage, given that one.
    """

    to_tolerance = False

    def __init__(
        self,
        points: list[ContinuationPoint],
        step: float,
        parameters: Callable[[float], Any],
        name: Callable[[float], str],
    ) -> None:
        self._points, self._step, self._parameters, self._name = points, step, parameters, name
        self._first: Trial | None = None

    def predict(self, newton: Newton) -> Iterate:
        """Return the last point's state at the next value. A solve starts from this."""
        (known, x), self._first = self._points[-1], None
        self._value = self._step
        if known:
            gap = -math.log(known)
            if self._step < _LEAST_STEP:
                self.failure = "the continuation has stalled"
            self._step = abs(gap) if abs(gap) < _STRETCH * self._step else self._step
            arrives = self._step == abs(gap)
            self._value = 1.0 if arrives else known * math.exp(math.copysign(self._step, gap))
        self.finished, self.stage = known == 1, self._name(self._value)
        self.failure *= not self.finished
        return newton.problem.evaluate(x, self._parameters(self._value))

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        try:
            trial = Trial(step, math.inf, math.inf)
            trial = trial if failed(outcome) else line_search(newton, now, norm, step, hasty=False)
            if self._first is None:
                self._first = trial
                if TRUSTED < trial.contraction <= 1:
                    return trial.iterate or newton.move(now, trial.step)[0]
            if trial.contraction <= TRUSTED:
                return self._accept(newton, newton.problem.moved(now.x, trial.step))
        except OutOfRangeError:
            self._first = Trial(step, math.inf, math.inf)
        self._step *= min(max(self._growth(), _AFTER_FAILURE[0]), _AFTER_FAILURE[1])
        return self.predict(newton)

    def _accept(self, newton: Newton, x: Vector) -> Iterate:
        step, from_zero = self._step, not self._points[-1].parameter
        self._step = self._growth() * (1 if from_zero else step)
        self._points.append(ContinuationPoint(self._value, x))
        try:
            return self.predict(newton)
        except OutOfRangeError:
            self._step = step
            self._points.pop()
            raise

    def _growth(self) -> float:
        assert self._first
        return math.sqrt(_AIM / max(self._first.contraction, _AIM / _MOST_GROWTH**2))
