"""The equations at one time, once a scheme has said what stands for ∂u/∂t."""

import math
from collections.abc import Sequence
from dataclasses import replace

from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.schemes.polynomials import combine
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._operator.spaces import Vector


class Stages:
    """All methods are collective."""

    def __init__(self, equations: Equations, solver: StepSolver) -> None:
        self.equations, self._system, self._solver = equations, equations.system, solver

    def solve(
        self,
        t: float,
        weights: Sequence[float],
        momenta: Sequence[Vector],
        guess: Vector,
        carried: tuple[Vector, float] | None,
        order: int,
        settled: bool = False,
    ) -> State:
        """Return the solution at time t.

        Args:
            weights: Those of ∂u/∂t, on the solution and on the velocities behind ``momenta``.
            guess: It becomes the solution.
            carried: The velocity of an explicit convection, and how neutral that is. With None, the
                convection is linearised about the guess: by Picard up to order 2, which does no
                work, and above that by Newton, which adds no error of extrapolation.
            settled: See ``StepSolver.solve``.
        """
        equations, solver, x = self.equations, self._solver, guess
        tau, past = self.past(weights, momenta)
        solver.prepare(tau, implicit=carried is None)
        lifted, u = equations.boundary_values(t), x[: self._system.n_u]
        self._system.constraints.project(x)
        x += lifted.g
        w, neutral = carried or (u, equations.coarseness(u))
        if carried is None:
            solver.linearise(u, neutral, newton=order > 2)
        load = equations.volume_load(t, w, neutral) + past
        b = equations.right_side(t, w, load)
        outcome = solver.solve(lifted, b, x, settled, f"the step to t = {t:g}")
        state = self.result(t, x, load, outcome.iterations, outcome.residual or 0.0)
        return replace(state, order=order, implicit=carried is None)

    def past(self, weights: Sequence[float], momenta: Sequence[Vector]) -> tuple[float, Vector]:
        """Return τ, and the load that the earlier velocities add."""
        rho, (newest, *older) = self.equations.rho, weights
        tau = 1 / (rho * newest)
        # Differences of times carry rounding, which must not count as a new τ.
        if math.isclose(tau, present := self._system.coefficients.tau, rel_tol=1e-9):
            older[0] -= (1 / present - 1 / tau) / rho
            tau = present
        return tau, combine([-rho * weight for weight in older], momenta)

    def result(self, t: float, x: Vector, load: Vector, iterations: int, residual: float) -> State:
        """Return a solution as a state, given the part of its right side in the volume."""
        state = self.equations.state(t, x)
        inertia = state.momentum / self._system.coefficients.tau - load
        return replace(state, inertia=inertia, iterations=iterations, residual=residual)
