"""The way to a steady flow whose viscosity or force depends on the solution.

A continuation from rest would follow the state of rest of a fluid that is heated from below, which
is a solution too, though an unstable one. So these flows take linearised steps in pseudo-time, as
long as each changes the flow by a moderate share. Near the end they are Newton's.
"""

import math

import numpy as np

from stokes_gen._flow.physics.newton import ROUGH, Instant, Iterate, Newton
from stokes_gen._flow.steady.walker import Progress
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.method import Outcome

_STEADY = Instant()

_STEPS = 200
"""The most steps."""

Y = dict(u=0.5, T=0.1, grow=4, rej=2.0, peak=0.5, verbose=0)


class PseudoTime:
    """All methods are collective.

    Args:
        newton: For the flow, with the scalars that act on it.
        rtol: The residual to reach.
        limit: The most steps.
    """

    def __init__(self, newton: Newton, rtol: float, limit: int, progress: Progress | None) -> None:
        self._newton, self._rtol, self._limit = newton, rtol, min(limit, _STEPS)
        self._progress = progress or (lambda stage, size: None)
        self._equations, self._system = newton.equations, newton.system
        self._length = self._system.volume ** (1 / self._system.dim)

    def solve(self, x: Vector, scalars: Reals, guessed: bool) -> tuple[Iterate, Outcome]:
        """Return the solution, or the last iterate. Unless ``guessed``, x is no flow yet."""
        newton, history = self._newton, []
        if not guessed:
            x = self._first_flow(x, scalars)
        now = newton.evaluate(_STEADY, x, scalars)
        timeless = not (self._equations.convective or newton.jacobian)
        step = math.inf if timeless or guessed else self._first_step(x)
        failures = 0
        while True:
            size, telling = newton.weigh(_STEADY, now)
            history.append(size)
            if telling <= self._rtol or not math.isfinite(size) or len(history) > self._limit:
                break
            self._progress("Newton's steps" if math.isinf(step) else f"pseudo-time step {step:.2g}", size)
            far = step * self._pace(now.x) < 100
            it0=newton.iterations; o0=newton.jacobian.iterations if newton.jacobian else 0
            change = newton.direction(_STEADY, now, ROUGH if far else newton.reduction(size, self._rtol), step)
            if timeless and not change:
                break
            excess = 0.0 if timeless else self._excess(now, change) if change else math.inf
            if Y["verbose"]: print(f"{size:.2e} dt {step:.2e} q {excess:.2f} U {newton.speed(now.x[:self._system.n_u]):.4g} its {newton.iterations-it0} {(newton.jacobian.iterations if newton.jacobian else 0)-o0}")
            if excess > Y["rej"] and (failures := failures + 1) <= 3 or not change:
                step = min(step / 4, 30 / self._pace(now.x))
                now = newton.evaluate(_STEADY, now.x, now.scalars)
                continue
            now, failures = newton.moved(_STEADY, now, change, 1 / max(excess / Y["rej"], 1)), 0
            step *= max(1 / max(excess, 1 / Y["grow"] if excess > 0.1 else 0.1 * excess + 1e-3), 0.5)
        outcome = Outcome(telling <= self._rtol, newton.steps, history, "", size)
        if not outcome.converged:
            outcome.reason = (
                f"the steady flow did not converge: residual {size:.2e} after {newton.steps} Newton "
                f"steps, for rtol={self._rtol:g}. The last flow is kept. Refine the mesh, or run it "
                "in time (time.end=T time.step=auto)."
            )
        return now, outcome

    def _first_flow(self, g: Vector, scalars: Reals) -> Vector:
        """Return Stokes flow for a uniform shear rate, or its start if inertia would slow it."""
        whole = self._newton
        newton, x, step = Newton(self._equations, whole.flow, carrying=False), g, math.inf
        for _ in range(1 + self._equations.convective):
            at = _STEADY._replace(carried=np.zeros(self._system.n_u))
            now = newton.evaluate(at, g, scalars, uniform=True)
            if not newton.weigh(at, now)[1]:
                break
            change = newton.direction(at, now, 1e-3, step, stokes=True)
            x = g + change[0] if change else x
            if self._reynolds(x) < 30:
                break
            step = self._first_step(x)
        whole.steps += newton.steps
        return x

    def _reynolds(self, x: Vector) -> float:
        speed = self._newton.speed(x[: self._system.n_u])
        return self._equations.rho * speed * self._length / self._system.coefficients.mu

    def _pace(self, x: Vector) -> float:
        """Return the rate at which the flow, or else diffusion, crosses the domain."""
        return self._newton.speed(x[: self._system.n_u]) / self._length + self._diffusion()

    def _diffusion(self) -> float:
        equations, rates = self._equations, []
        if equations.convective:
            rates.append(self._system.coefficients.mu / equations.rho)
        if equations.scalars and equations.scalars.diffusivities and self._newton.jacobian:
            rates.append(equations.scalars.mean_diffusivities().max())
        return min(rates, default=0) / self._length**2 or 1e-300

    def _first_step(self, x: Vector) -> float:
        """Return a share of the time in which Stokes flow crosses, or a flow with inertia would."""
        inertial = math.sqrt(self._reynolds(x) / 50) * self._equations.convective
        return 0.3 * max(inertial, 1) / self._pace(x)

    def _excess(self, now: Iterate, change: tuple[Vector, Reals]) -> float:
        """Return how many times its aim a step changes the flow or a scalar."""
        newton, system, scalars = self._newton, self._system, self._equations.scalars
        u, du = now.x[: system.n_u], change[0][: system.n_u]
        before, after = newton.speed(u), newton.speed(u + du)
        excess = newton.speed(du) / (before + 1e-4 * self._diffusion() * self._length) / Y["u"]
        if after < 0.6 * before and system.comm.allreduce(u @ (u + du)) >= 0:
            excess = min(excess, 0.7)  # A flow may die away, as long as it does not turn round.
        if scalars and newton.jacobian:
            spans = scalars.spans(now.scalars)[0]
            squares = system.comm.allreduce(change[1] ** 2 @ system.sizes.u_volumes) / system.volume
            excess = max([excess, *(np.sqrt(squares[spans > 0]) / spans[spans > 0] / Y["T"])])
        return float(excess)
