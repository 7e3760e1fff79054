"""The equations at one time, once a scheme has said what stands for ∂u/∂t."""

import math
from collections.abc import Sequence
from dataclasses import replace

from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.physics.newton import Instant
from stokes_gen._flow.schemes.polynomials import combine
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._operator.spaces import Reals, Vector


class Stages:
    """All methods are collective."""

    def __init__(self, equations: Equations, solver: StepSolver) -> None:
        self.equations, self._system, self._solver = equations, equations.system, solver

    def solve(
        self,
        t: float,
        weights: Sequence[float],
        earlier: Sequence[State],
        guess: tuple[Vector, Reals],
        carried: tuple[Vector, float] | None,
        order: int,
        settled: bool = False,
    ) -> State:
        """Return the solution at time t.

        Args:
            weights: Those of ∂/∂t, on the solution and on the earlier states.
            guess: The flow's, which becomes the solution, and the scalars'.
            carried: The velocity of an explicit convection, and how neutral that is. With None, the
                convection is linearised about the guess: by Picard up to order 2, which does no
                work, and above that by Newton, which adds no error of extrapolation.
            settled: See ``StepSolver.solve``.
        """
        equations, solver, (x, scalars) = self.equations, self._solver, guess
        tau, past = self.past(weights, earlier)
        if (circuits := equations.data.circuits) and order == 2:
            circuits.make_exact_step(t - earlier[0].t, earlier[0].circuits)
        elif circuits:
            circuits.make_step(weights, [each.circuits for each in earlier])
        if not solver.coupled:
            solver.prepare(tau, implicit=carried is None)
        lifted, u = equations.boundary_values(t), x[: self._system.n_u]
        self._system.constraints.project(x)
        x += lifted.g
        w, neutral = carried or (u, equations.coarseness(u))
        if solver.coupled:
            at = self._instant(t, weights, earlier, scalars)
            at = at._replace(tau=tau, load=past, carried=carried and w, neutral=neutral)
            last, outcome, fluxes = solver.converge(solver.coupled, at, x, scalars, settled)
            state = self.result(t, last.x, last.load, outcome.iterations, outcome.residual or 0.0)
            state = replace(state, scalars=last.scalars, fluxes=fluxes)
        else:
            if carried is None:
                solver.linearise(u, neutral, newton=order > 2)
            load = equations.volume_load(t, w, neutral) + past
            b = equations.right_side(t, w, load)
            outcome = solver.solve(lifted, b, x, settled, f"the step to t = {t:g}", t)
            state = self.result(t, x, load, outcome.iterations, outcome.residual or 0.0)
        state = self.carry(state, weights, earlier, scalars, settled)
        return replace(state, order=order, implicit=carried is None)

    def carry(
        self,
        state: State,
        weights: Sequence[float],
        earlier: Sequence[State],
        guess: Reals,
        settled: bool,
    ) -> State:
        """Return a state with the scalars that do not act on the flow, carried by its velocity."""
        if not self._solver.passive:
            return state
        at = self._instant(state.t, weights, earlier, guess)
        last, outcome, fluxes = self._solver.converge(
            self._solver.passive, at, state.x, guess, settled
        )
        residual = max(state.residual, outcome.residual or 0)
        return replace(state, scalars=last.scalars, fluxes=fluxes, residual=residual)

    def _instant(
        self, t: float, weights: Sequence[float], earlier: Sequence[State], guess: Reals
    ) -> Instant:
        """Return the scalars' time derivative, and give their guess its boundary values."""
        if self.equations.scalars:
            self.equations.scalars.impose(t, guess)
        return Instant(t, rate=weights[0], past=combine(weights[1:], [s.scalars for s in earlier]))

    def past(self, weights: Sequence[float], earlier: Sequence[State]) -> tuple[float, Vector]:
        """Return τ, and the load that the earlier velocities add."""
        rho, (newest, *older) = self.equations.rho, weights
        tau = 1 / (rho * newest)
        # Differences of times carry rounding, which must not count as a new τ.
        if math.isclose(tau, present := self._system.coefficients.tau, rel_tol=1e-9):
            older[0] -= (1 / present - 1 / tau) / rho
            tau = present
        return tau, combine(
            [-rho * weight for weight in older], [each.momentum for each in earlier]
        )

    def result(self, t: float, x: Vector, load: Vector, iterations: int, residual: float) -> State:
        """Return a solution as a state, given the part of its right side in the volume."""
        state = self.equations.state(t, x)
        inertia = state.momentum / self._system.coefficients.tau - load
        return replace(state, inertia=inertia, iterations=iterations, residual=residual)
