"""``method=fast`` for the time steps with implicit convection."""

import math

import numpy as np

from stokes_gen._operator.kernels.library import Steps
from stokes_gen._operator.matrix_free.operator import STORE, Array, Update
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast.block import BlockPreconditioner
from stokes_gen._solver.fast.krylov import Equations, Refinement
from stokes_gen._solver.fast.method import Fast
from stokes_gen._solver.method import Monitor, Outcome
from stokes_gen._solver.oseen.method import TwoLevel

_PER_DIGIT = 9
"""The two levels gain a digit in about three iterations, each as dear as three of the others."""

_CYCLE = 60

_RETURN = 0.7
"""The cheap preconditioner is tried again at this share of the wind and step that defeated it."""

_NEAR_DRIFT, _FAR_DRIFT = 0.1, 0.25
"""Each preconditioner is kept as it is while τ stays within this share."""


class Stepping(Fast):
    """Flexible GMRES with the preconditioner of a step without wind, while that is cheaper.

    Args:
        plain: The default method for the Stokes system, which lends that preconditioner.
        far: The solver that sees the wind. It is set up when it is first needed.
    """

    system: OseenSystem

    def __init__(self, plain: Fast, far: TwoLevel) -> None:
        super().__init__(far.system, plain.rtol, plain.max_iterations)
        self._plain, self._far, self._left = plain, far, np.empty(self.system.size)
        self._block: BlockPreconditioner | None = None
        self._adapted, self._far_tau, self._limit = plain.adapted, math.nan, math.inf

    def set_up(self) -> None:
        """Leave it to a solve, which knows the preconditioner that it wants."""

    adapt = set_up

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        if math.isfinite(self._limit) and self._reach() > self._limit:
            return self._solve_far(b, x, self.max_iterations, monitor)
        self._follow_plain()
        allowed = min(round(_PER_DIGIT * (1 - math.log10(self.rtol))), self.max_iterations)
        first = self._refine(b, x, allowed, monitor)
        digits = math.log10(first.history[0] / (first.history[-1] or 1e-300) or 1)
        if not (first.converged and first.iterations <= _PER_DIGIT * max(digits, 1)):
            self._limit = _RETURN * self._reach()
        if first.converged or first.iterations == self.max_iterations:
            return first
        outcome = self._solve_far(b, x, self.max_iterations - first.iterations, monitor)
        outcome.iterations += first.iterations
        outcome.history[:1] = first.history
        return outcome

    def _reach(self) -> float:
        """Return a measure of how far the wind carries in one step."""
        system = self.system
        return system.coefficients.tau * system.norm(system.wind[: system.n_u])

    def _solve_far(self, b: Vector, x: Vector, limit: int, monitor: Monitor | None) -> Outcome:
        far, tau = self._far, self.system.coefficients.tau
        if math.isnan(self._far_tau):
            far.set_up()
        if not math.isclose(tau, self._far_tau, rel_tol=_FAR_DRIFT):
            self._far_tau = tau
            far.adapt()
        far.rtol, far.max_iterations = self.rtol, limit
        outcome = far.solve(b, x, monitor)
        outcome.notices += far.notices
        return outcome

    def _follow_plain(self) -> None:
        tau = self.system.coefficients.tau
        if not math.isclose(tau, self._plain.adapted.tau, rel_tol=_NEAR_DRIFT):
            self._plain.adapt()
        if self._adapted is self._plain.adapted and self._plain.preconditioner is self._block:
            return
        self._adapted = self._plain.adapted
        if (block := self._plain.preconditioner) is self._block:
            self.refinement.forget_steps()
            return
        self._block, weights = block, block.velocity.weights
        operator = self.system.oseen_operator(weights.dtype)

        def expand(v: Array, z: Array, w: Array) -> Steps:
            return block.apply(v, z) + operator.product(z, Update(STORE, weights, v, w, a=-1, b=1))

        residual = self.system.oseen_operator().residual(weights)
        equations = Equations(operator.kernels, weights, expand, residual)
        self.refinement = Refinement(self.system.comm, equations, _CYCLE)
