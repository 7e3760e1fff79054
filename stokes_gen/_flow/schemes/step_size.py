"""The step that follows an estimate of its own error."""

import math

import numpy as np

from stokes_gen._flow.physics.state import State
from stokes_gen._flow.schemes.clock import rung_below
from stokes_gen._flow.schemes.errors import Errors
from stokes_gen._operator.spaces import Vector

_FORGIVEN = 2.0
"""A step is repeated if its error is above this multiple of the tolerance."""

_SAFETY = 0.9
"""A step grows only to this share of what the error allows, so that it seldom shrinks again."""

_PATIENCE = 64
"""The most steps that must have had room to spare before the step grows. Each change spoils the
next guesses, so that number doubles whenever a growth is undone, as it would be in each period."""

_PEAK, _FOR_PEAKS = 0.3, 1 / 3
"""A peak force may hide between two rows by the first share of the tolerance's square root. To that
end, a step shrinks at most to the second share of what its error allows."""


class StepSizeController:
    """No communication.

    Args:
        tolerance: The error of one step, relative to the greatest speed so far.
        count: The number of fields: the velocity and the scalars. Each counts by its own size.

    Attributes:
        step: The length that the next attempt should have; 0 before the first.
        penalty: How many times its formula's own error the present attempt makes.
    """

    def __init__(self, tolerance: float, count: int) -> None:
        self._tolerance, self.penalty = tolerance, 1
        self.step = self._glimpsed_at = 0.0
        self._peak = self._glimpsed = np.zeros(count)
        self._spare = self._patience = 0
        self._grew = False

    def judge(self, state: State, taken: float, errors: Errors, attempt: int) -> bool:
        """Return whether a step of length ``taken`` will do. If not, shorten the next attempt."""
        order = min(state.order, max(errors.misses))
        excess = float((errors.local(order) / self._allowed(state, errors)).max())
        if excess <= _FORGIVEN:
            return True
        # A fluid that starts to move has no speed of its own yet, so this attempt lends it one.
        if not attempt and state.t > self._glimpsed_at and (errors.speed > 2 * self._peak).any():
            self._glimpsed, self._glimpsed_at = errors.speed, state.t
        factor = _SAFETY * excess ** (-1 / (order + 1)) if math.isfinite(excess) else 0
        self.shorten(taken, min(max(factor, 0.1), 0.5 if attempt else 0.8))
        return False

    def shorten(self, taken: float, factor: float) -> None:
        """Have the next attempt be shorter than one that has failed."""
        self.step, self._spare = rung_below(taken * factor), 0

    def follow(self, state: State, taken: float, errors: Errors, order: int, bend: float) -> None:
        """Choose the step after an accepted one.

        Args:
            order: That of the next step.
            bend: The forces' largest second derivative in time, relative to their size.
        """
        self._peak = np.maximum(self._peak, errors.speed)
        known = min(max(order, min(errors.misses)), max(errors.misses))
        best = errors.step_for(known, self._allowed(state, errors))
        if bend > 0:
            readable = math.sqrt(8 * _PEAK * math.sqrt(self._tolerance) / bend)
            best = min(best, max(readable, _FOR_PEAKS * best))
        # The clock may have cut this step a little, to meet the end or its limit.
        self.step = max(taken, min(self.step, rung_below(min(best, 1.5 * taken))))
        longer = rung_below(min(_SAFETY * best, 2 * taken))
        self._spare = self._spare + 1 if longer > 1.001 * self.step else 0
        if best < taken:
            self.step = rung_below(max(best, taken / 2))
            if self._grew:
                self._patience, self._grew = min(max(2 * self._patience, 8), _PATIENCE), False
        # Orders 3 and 4 are unstable under a step that grows all the time.
        elif self._spare >= max(order if order > 2 else 1, self._patience * (best < 2 * taken)):
            self._patience //= 2 if self._grew else 1
            self.step, self._spare, self._grew = longer, 0, True

    def memory(self) -> Vector:
        """Return what ``restore`` needs."""
        sizes = self.step, self._peak[0], self._glimpsed[0], self._glimpsed_at
        scalars = *self._peak[1:], *self._glimpsed[1:]
        return np.array([*sizes, self._spare, self._patience, self._grew, *scalars])

    def restore(self, memory: Vector) -> None:
        """Continue from another run."""
        self.step, peak, glimpsed, self._glimpsed_at, *counts = memory[:7].tolist()
        scalars = np.zeros((2, self._peak.size - 1))
        if memory[7:].size == scalars.size:
            scalars.flat = memory[7:]
        self._peak, self._glimpsed = np.column_stack([[peak, glimpsed], scalars])
        self._spare, self._patience, self._grew = int(counts[0]), int(counts[1]), bool(counts[2])

    def _allowed(self, state: State, errors: Errors) -> Vector:
        glimpsed = self._glimpsed if state.t <= self._glimpsed_at else 0
        speed = np.maximum(np.maximum(self._peak, errors.speed), glimpsed)
        return np.maximum(self._tolerance * speed / self.penalty, errors.noise)
