"""The step that follows an estimate of its own error."""

import math

import numpy as np

from stokes_gen._flow.physics.state import State
from stokes_gen._flow.schemes.clock import rung_below
from stokes_gen._flow.schemes.errors import Errors
from stokes_gen._operator.spaces import Vector

_REJECTION = 2.0
"""A step is repeated if its error is above this multiple of the tolerance."""

_SAFETY = 0.9
"""A step grows only to this share of what the error allows, so that it seldom shrinks again."""

_LEAST_DELAY, _MOST_DELAY = 8, 64
"""Bounds on the steps that must have had room to spare before the step grows again after a growth
was undone, as it would be in each period. Each change spoils the next guesses, so this doubles."""

_PEAK, _FOR_PEAKS = 0.3, 1 / 3
"""A peak force may hide between two rows by the first share of the tolerance's square root. To that
end, a step shrinks at most to the second share of what its error allows."""

_STARTING = 2
"""A field that exceeds this multiple of its greatest size so far is only starting to move."""

_LEAST_FACTOR = 0.1
"""A rejection shortens the step at most to this share: a far larger error is no good estimate."""

_FIRST_RETRY, _LATER_RETRY = 0.8, 0.5
"""It shortens the step at least to these shares, so that a step needs few attempts."""

_MOST_RATIO = 2
"""Between accepted steps the length changes at most by this factor, which keeps BDF stable."""

_RECOVERY = 1.5
"""A step that the clock has cut may return at once to this multiple of its length."""

_LONGER = 1.001
"""Steps whose ratio is below this differ only by the rounding of the times."""

_A_STABLE = 2
"""Above this order, BDF is unstable under a step that grows all the time."""


class StepSizeController:
    """No communication.

    Args:
        tolerance: The error of one step, relative to the greatest speed so far.
        count: The number of fields: the velocity and the scalars. Each counts by its own size.

    Attributes:
        step: The length that the next attempt should have; 0 before the first.
        penalty: How many times its formula's own error the present attempt makes.
        allowance: The error that the data's kinks excuse in it, if that is above the tolerance.
    """

    def __init__(self, tolerance: float, count: int) -> None:
        self._tolerance, self.penalty, self.allowance = tolerance, 1, 0.0
        self.step = self._trial_time = 0.0
        self._peak = self._trial_speed = np.zeros(count)
        self._spare = self._delay = 0
        self._grew = False

    def judge(self, state: State, taken: float, errors: Errors, attempt: int) -> bool:
        """Return whether a step of length ``taken`` will do. If not, shorten the next attempt."""
        order = min(state.order, max(errors.misses))
        excess = float((errors.local(order) / self._allowed(state, errors)).max())
        if excess <= _REJECTION:
            return True
        # A fluid that starts to move has no speed of its own yet, so this attempt lends it one.
        starting = (errors.speed > _STARTING * self._peak).any()
        if starting and not attempt and state.t > self._trial_time:
            self._trial_speed, self._trial_time = errors.speed, state.t
        factor = _SAFETY * excess ** (-1 / (order + 1)) if math.isfinite(excess) else 0
        most = _LATER_RETRY if attempt else _FIRST_RETRY
        self.shorten(taken, min(max(factor, _LEAST_FACTOR), most))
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
        # The clock may have cut this step a little, to meet the end or its limit, or by half, to
        # meet a table's row.
        regained = (_MOST_RATIO if self.allowance else _RECOVERY) * taken
        self.step = max(taken, min(self.step, rung_below(min(best, regained))))
        longer = rung_below(min(_SAFETY * best, _MOST_RATIO * taken))
        self._spare = self._spare + 1 if longer > _LONGER * self.step else 0
        least_delay = order if order > _A_STABLE else 1
        if best < taken:
            self.step = rung_below(max(best, taken / _MOST_RATIO))
            if self._grew:
                self._delay = min(max(2 * self._delay, _LEAST_DELAY), _MOST_DELAY)
                self._grew = False
        elif self._spare >= max(least_delay, self._delay * (best < _MOST_RATIO * taken)):
            self._delay //= 2 if self._grew else 1
            self.step, self._spare, self._grew = longer, 0, True

    def memory(self) -> Vector:
        """Return what ``restore`` needs."""
        sizes = self.step, self._peak[0], self._trial_speed[0], self._trial_time
        scalars = *self._peak[1:], *self._trial_speed[1:]
        return np.array([*sizes, self._spare, self._delay, self._grew, *scalars])

    def restore(self, memory: Vector) -> None:
        """Continue from another run."""
        self.step, peak, trial_speed, self._trial_time, *counts = memory[:7].tolist()
        scalars = np.zeros((2, self._peak.size - 1))
        if memory[7:].size == scalars.size:
            scalars.flat = memory[7:]
        self._peak, self._trial_speed = np.column_stack([[peak, trial_speed], scalars])
        self._spare, self._delay, self._grew = int(counts[0]), int(counts[1]), bool(counts[2])

    def _allowed(self, state: State, errors: Errors) -> Vector:
        trial_speed = self._trial_speed if state.t <= self._trial_time else 0
        speed = np.maximum(np.maximum(self._peak, errors.speed), trial_speed)
        share = max(self._tolerance / self.penalty, self.allowance)
        return np.maximum(share * speed, errors.noise)
