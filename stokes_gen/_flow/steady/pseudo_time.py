"""The way to a steady flow whose viscosity or force depends on the solution.

A continuation from rest would follow the state of rest of a fluid that is heated from below, which
is a solution too, though an unstable one. So these flows take linearised steps in pseudo-time, as
long as each changes the flow by a moderate share. Near the end they are Newton's. Without inertia,
solving for the flow and the scalars in turns leaves an unstable state far more quickly.
"""

import math

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.newton import ROUGH, Instant, Iterate, Newton
from stokes_gen._flow.physics.regions import OutOfRangeError
from stokes_gen._flow.steady.walker import Progress
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.method import Outcome

_STEADY = Instant()

_STEPS, _TURNS = 150, 40
"""The most steps in pseudo-time, and the most turns."""

_OF_SPEED, _OF_RANGE = 0.5, 0.1
"""A step aims to change the velocity, and a scalar over its range, by these shares in the mean."""

_RELAXED, _NEAR = 0.7, 0.01
"""A turn makes the first share of its change. The turns end once that is below the second."""

_TOO_FAR, _RETRIES = 2.0, 3
"""A step that exceeds its aim by this factor is repeated with a quarter of its length, so often."""

_CREEPING = 30
"""Below this Reynolds number, Stokes flow is a good start."""


class PseudoTime:
    """All methods are collective.

    Args:
        whole: For the flow, with the scalars that act on it.
        rtol: The residual to reach.
        limit: The most steps.
    """

    def __init__(self, whole: Newton, rtol: float, limit: int, progress: Progress | None) -> None:
        self._whole, self._rtol, self._limit = whole, rtol, min(limit, _STEPS)
        self._progress = progress or (lambda stage, size: None)
        self._equations, self._system = whole.equations, whole.system
        self._flow, self._scalars = whole.part(flow=True), whole.part(flow=False)
        self._length = self._system.volume ** (1 / self._system.dim)

    def solve(
        self, x: Vector, scalars: Reals, guessed: bool, primed: bool
    ) -> tuple[Iterate, Outcome]:
        """Return the solution, or the last iterate.

        Args:
            guessed: Whether x is a flow, and not just the boundary values.
            primed: Whether the scalars have a pattern of the user's.
        """
        step = math.inf
        if not guessed:
            try:
                x, scalars, step = self._start(x, scalars, primed)
            except OutOfRangeError:  # A leap of the scalars has led there, so take small steps.
                x = self._first_flow(x, scalars)
                step = self._first_step(x)
        last, outcome = self._march(self._whole.evaluate(_STEADY, x, scalars), step)
        outcome.iterations = sum(each.steps for each in (self._whole, self._flow, self._scalars))
        if not outcome.converged:
            outcome.reason = (
                f"the steady flow did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} Newton steps, for rtol={self._rtol:g}{outcome.reason}. "
                "The last flow is kept. Refine the mesh, or run it in time (time.end=T "
                "time.step=auto)."
            )
        return last, outcome

    def _start(self, g: Vector, scalars: Reals, primed: bool) -> tuple[Vector, Reals, float]:
        """Return a first flow with its scalars, and the step to take from there."""
        carrying = self._whole.jacobian is not None
        if carrying and not primed:
            scalars = self._carried(self._first_flow(g, scalars), scalars)
        x = self._first_flow(g, scalars)
        if carrying and not self._equations.convective and (found := self._in_turns(x, scalars)):
            return *found, math.inf
        self._whole.evaluate(_STEADY, x, scalars)
        slow = not carrying and self._reynolds(x) <= _CREEPING
        return x, scalars, math.inf if slow else self._first_step(x)

    def _march(self, now: Iterate, step: float) -> tuple[Iterate, Outcome]:
        newton, history, failures, reason = self._whole, [], 0, ""
        timeless = not (self._equations.convective or newton.jacobian)
        while True:
            size, telling = newton.weigh(_STEADY, now)
            history.append(size)
            if (
                reason
                or telling <= self._rtol
                or not math.isfinite(size)
                or len(history) > self._limit
            ):
                return now, Outcome(telling <= self._rtol, 0, history, reason, size)
            self._progress(
                "all at once" if math.isinf(step) else f"pseudo-time step {step:.2g}", size
            )
            pace = self._pace(now.x)
            reduction = ROUGH if step * pace < 100 else newton.reduction(size, self._rtol)
            change = newton.direction(_STEADY, now, reduction, step)
            excess = math.inf if change is None else 0 if timeless else self._excess(now, change)
            failures = failures + 1 if excess > _TOO_FAR else 0
            if change is None or 0 < failures <= _RETRIES:
                if change is None and (timeless or failures > _RETRIES):
                    reason = "; a linear solve failed"
                step = min(step / 4, 10 / pace)
                now = newton.evaluate(_STEADY, now.x, now.scalars)
                continue
            try:
                now, failures = newton.moved(_STEADY, now, change, 1 / max(excess / _TOO_FAR, 1)), 0
            except OutOfRangeError as error:
                now, reason = newton.evaluate(_STEADY, now.x, now.scalars), f"; next, {error}"
            step /= min(max(excess, 0.25 if excess > 0.03 else 1e-3), 2)

    def _in_turns(self, x: Vector, scalars: Reals) -> tuple[Vector, Reals] | None:
        """Return a state near the solution, or None if the turns swing back and forth."""
        last, swings = np.zeros(scalars.shape), 0
        for _ in range(min(_TURNS, self._limit)):
            change = self._carried(x, scalars) - scalars
            scalars = scalars + _RELAXED * change
            x = self._settled(x, scalars)
            size, before = (self._share(each, scalars) for each in (change, last))
            self._progress("flow and scalars in turns", size)
            back = self._share(change + last, scalars) < self._share(change - last, scalars)
            if size <= min(before, _NEAR):
                return x, scalars
            last, swings = change, swings + (back and size > 0.7 * before)
            if swings > 3:
                break
        return None

    def _carried(self, x: Vector, scalars: Reals) -> Reals:
        """Return the scalars after one step of Newton's in a given flow."""
        now = self._scalars.evaluate(_STEADY, x, scalars)
        if self._scalars.weigh(_STEADY, now)[1] <= self._rtol:
            return scalars
        change = self._scalars.direction(_STEADY, now, ROUGH / 10)
        return scalars + change[1] if change else scalars

    def _settled(self, x: Vector, scalars: Reals) -> Vector:
        """Return roughly the flow for given scalars."""
        now = self._flow.evaluate(_STEADY, x, scalars)
        return self._flow.converge(_STEADY, now, lambda first: ROUGH * first, 5)[0].x

    def _first_flow(self, g: Vector, scalars: Reals) -> Vector:
        """Return Stokes flow for a uniform shear rate, or its start if inertia would slow it."""
        at, x, step = _STEADY._replace(carried=np.zeros(self._system.n_u)), g, math.inf
        for _ in range(2):
            now = self._flow.evaluate(at, g, scalars, uniform=True)
            if not self._flow.weigh(at, now)[1]:
                break
            change = self._flow.direction(at, now, 1e-3, step, stokes=True)
            x = g + change[0] if change else x
            if self._reynolds(x) < _CREEPING:
                break
            step = self._first_step(x)
        return x

    def _reynolds(self, x: Vector) -> float:
        equations, speed = self._equations, self._whole.speed(x[: self._system.n_u])
        return (
            equations.convective
            * equations.rho
            * speed
            * self._length
            / self._system.coefficients.mu
        )

    def _pace(self, x: Vector) -> float:
        """Return the rate at which the flow, or else diffusion, crosses the domain."""
        return (self._whole.speed(x[: self._system.n_u]) + self._diffusion()) / self._length

    def _diffusion(self) -> float:
        """Return the speed at which the slowest diffusion crosses it."""
        equations, diffusivities = self._equations, []
        if equations.convective:
            diffusivities.append(self._system.coefficients.mu / equations.rho)
        if equations.scalars and equations.scalars.diffusivities and self._whole.jacobian:
            diffusivities.append(equations.scalars.mean_diffusivities().max())
        return min(diffusivities, default=0) / self._length or 1e-100

    def _first_step(self, x: Vector) -> float:
        """Return a share of the time in which Stokes flow crosses, or a flow with inertia would."""
        return 0.3 * math.sqrt(max(self._reynolds(x) / _CREEPING, 1)) / self._pace(x)

    def _excess(self, now: Iterate, change: tuple[Vector, Reals]) -> float:
        """Return how many times its aim a step changes the flow or a scalar.

        A step that is too long for a growing disturbance turns it round, which is a large change
        however slow the flow still is.
        """
        newton, system = self._whole, self._system
        u, du = now.x[: system.n_u], change[0][: system.n_u]
        before, harmless = newton.speed(u), self._diffusion() * (1e-3 if newton.jacobian else 3)
        excess = newton.speed(du) / (before + harmless) / _OF_SPEED
        if newton.speed(u + du) < 0.6 * before and total(system.comm, u @ (u + du))[0] >= 0:
            excess = min(excess, 0.7)  # A flow may die away.
        return (
            max(excess, self._share(change[1], now.scalars) / _OF_RANGE)
            if newton.jacobian
            else excess
        )

    def _share(self, change: Reals, values: Reals) -> float:
        """Return the largest root mean square of a scalar's change, over that scalar's range."""
        assert self._equations.scalars
        system, spans = self._system, self._equations.scalars.spans(values)[0]
        squares = total(system.comm, change**2 @ system.sizes.u_volumes) / system.volume
        return float((np.sqrt(squares[spans > 0]) / spans[spans > 0]).max(initial=0))
