"""The solver of time steps with implicit convection: the cheaper of two Krylov methods."""

import math

from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.krylov import Krylov
from stokes_gen._solver.method import Method
from stokes_gen._solver.outcome import Monitor, Outcome

CYCLE = 60
"""The first length of the cheap method's Krylov cycle: about the most that it is allowed."""

_PER_DIGIT = 9
"""The two levels gain a digit in about three iterations, each as dear as three of the others."""

_RETURN = 0.7
"""The cheap method is tried again at this share of the speed and step that defeated it."""


class Switching(Method):
    """Uses the cheap method while it needs few iterations, and otherwise the sturdy one.

    Args:
        cheap: Its preconditioner is that of a step without convection.
        sturdy: Its preconditioner sees the convection, and is built when it is first needed.
    """

    def __init__(self, cheap: Krylov, sturdy: Krylov) -> None:
        super().__init__(cheap.system, cheap.rtol, cheap.max_iterations, cheap.operator)
        self._cheap, self._sturdy, self._longest = cheap, sturdy, math.inf

    def set_up(self) -> None:
        """Leave it to a solve, which knows the preconditioner that it wants."""

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        first = None
        if math.isinf(self._longest) or self._reach() <= self._longest:
            allowed = round(_PER_DIGIT * (1 - math.log10(self.rtol)))
            first = self._attempt(self._cheap, min(allowed, self.max_iterations), b, x, monitor)
            digits = math.log10(first.history[0] / (first.history[-1] or math.ulp(0)) or 1)
            if not (first.converged and first.iterations <= _PER_DIGIT * max(digits, 1)):
                self._longest = _RETURN * self._reach()
            if first.converged or first.iterations == self.max_iterations:
                return first
        return self._attempt(self._sturdy, self.max_iterations, b, x, monitor, first)

    def _attempt(
        self,
        method: Krylov,
        limit: int,
        b: Vector,
        x: Vector,
        monitor: Monitor | None,
        earlier: Outcome | None = None,
    ) -> Outcome:
        method.rtol, method.max_iterations = self.rtol, limit
        method.follow()
        self.amg, self.notices = method.amg, [*self._cheap.notices, *self._sturdy.notices]
        return method.solve(b, x, monitor, earlier)

    def _reach(self) -> float:
        """Return a measure of how far the flow carries in one step."""
        momentum = self.operator.momentum
        return (
            0 if momentum is None else self.operator.coefficients.tau * self.system.norm(momentum)
        )
