"""The way to a steady flow that follows the flow's own dynamics, in pseudo-time.

A continuation from rest would follow the state of rest of a fluid that is heated from below, which
is a solution too, though an unstable one. So flows on which scalars act take this way. Without
inertia, block Gauss–Seidel between the flow and the scalars leaves an unstable state far sooner.
"""

import math
from contextlib import suppress

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._nonlinear.newton import ROUGH, Newton, Progress
from stokes_gen._nonlinear.problem import Iterate, OutOfRangeError
from stokes_gen._nonlinear.pseudo_time import ByChange
from stokes_gen._nonlinear.strategies import Damped, OneStep
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome

_STEPS, _SWEEPS, _FLOW_STEPS = 150, 40, 5
"""The most steps in pseudo-time, sweeps of Gauss–Seidel, and steps for the flow in each sweep."""

_OF_SPEED, _OF_RANGE = 0.5, 0.1
"""A step aims to change the velocity, and a scalar over its range, by these shares in the mean."""

_HARMLESS = {True: 1e-3, False: 3}
"""By whether scalars act on the flow, which can then be unstable however slow it is: a speed that
does not count, as a multiple of that of diffusion."""

_DYING, _WHILE_DYING = 0.6, 0.7
"""A flow that a step slows to the first share may die away: the step has at most this excess."""

_RELAXED, _NEAR = 0.7, 0.01
"""A sweep makes the first share of its change. The sweeps end once that is below the second."""

_SWINGING, _SWINGS = 0.7, 3
"""They fail after more than so many that turn back with this share of the change before."""

_FIRST_FLOW, _SCALARS = 1e-3, 3e-3
"""The reductions of the solves for the first flow, and for the scalars in a given flow."""

_FIRST_SHARE = 0.3
"""The first step is this share of the time in which the flow crosses the domain."""

_HALVINGS = 12
"""How often a first flow is halved that leaves the range of a law."""

_LAYERED = 0.05
"""A rough solve leaves at most this share of a layered fluid's buoyancy out of balance."""

CREEPING = 30
"""Below this Reynolds number, Stokes flow is a good start."""

LEFT_BRANCH = (
    "Newton's method did not follow the steady flow from one value of the parameter to the next, "
    "so pseudo-time took over, which may have led to another steady flow"
)


class Dynamics:
    """All methods are collective.

    Args:
        solver: That of the flow, with the scalars that act on it.
        rtol: The residual to reach.
        limit: The most steps.

    Attributes:
        notices: Whatever it did other than its first choice.
    """

    def __init__(
        self,
        solver: JacobianSolver,
        exact: bool,
        rtol: float,
        limit: int,
        progress: Progress | None,
    ) -> None:
        self._problem, self._rtol, self._limit = solver.problem, rtol, min(limit, _STEPS)
        equations, self._allowed = solver.problem.equations, limit
        self._equations, self._system = equations, equations.system
        self._progress, self._steady = progress, equations.parameters()
        self._whole = self._flow = self._scalars = Newton(solver.problem, solver, progress)
        self._carrying = bool(solver.problem.unknowns.scalar_fields)
        self.notices: list[str] = []
        self._diffusivity, self._viscosity = math.inf, self._system.coefficients.mu
        if self._carrying:
            parts = (Problem(equations, flow, not flow) for flow in (True, False))
            self._flow, self._scalars = (
                Newton(each, JacobianSolver(each, solver.flow, exact)) for each in parts
            )
        else:
            self._flow = Newton(solver.problem, solver)

    @property
    def steps(self) -> int:
        """The Jacobians that it has formed."""
        return sum(each.steps for each in {self._whole, self._flow, self._scalars})

    @property
    def latest(self) -> Vector | None:
        """The state that it has come to, if it has taken any step."""
        reached = self._whole.latest or self._flow.latest
        return reached.x if reached else None

    def from_guess(self, x: Vector, step: float = math.inf) -> tuple[Evaluation, Outcome]:
        """Return the solution, or the last iterate, given a flow and the first step."""
        now = self._problem.evaluate(x, self._steady)
        self._learn(now)
        timeless = not (self._equations.convective or self._carrying)
        strategy = ByChange(step, self._pace, None if timeless else self._excess)
        return self._whole.solve(now, strategy, self._rtol, self._limit)

    def on_branch(self, x: Vector) -> tuple[Evaluation, Outcome]:
        """Return the same by Newton's own steps, which do not leave an unstable flow."""
        now = self._problem.evaluate(x, self._steady)
        strategy = Damped("Newton step", impatient=True)
        now, outcome = self._whole.solve(now, strategy, self._rtol, self._limit)
        if outcome.converged:
            return now, outcome
        self.notices.append(LEFT_BRANCH)
        return self.from_guess(x)

    def from_rest(self, g: Vector, primed: bool) -> tuple[Evaluation, Outcome]:
        """Return the same, given a state at rest.

        Args:
            primed: Whether its scalars have a pattern of the user's.
        """
        try:
            x, step = self._start(g, primed)
        except OutOfRangeError:
            self.notices.append(
                "the scalars' first step led out of range, so they took shorter ones"
            )
            step = self._first_step(x := self.first_flow(g))
        return self.from_guess(x, step)

    def from_first_flow(self, x: Vector, spent: int) -> tuple[Evaluation, Outcome]:
        """Return the same, given what ``first_flow`` has found and the steps spent elsewhere."""
        self._limit = min(self._allowed - spent, _STEPS)
        return self.from_guess(x, self._step_from(x))

    def first_flow(self, g: Vector) -> Vector:
        """Return Stokes flow for a uniform shear rate, or its start if inertia would slow it."""
        stokes = self._equations.parameters(inertia=0, uniform_shear=True)
        start, step = self._flow.problem.evaluate(g, stokes), math.inf
        self._learn(self._problem.evaluate(g, stokes) if self._carrying else start)
        for _ in range(2):
            x = self._flow.solve(start, OneStep(_FIRST_FLOW, 1 / step), 0, 1)[0].x
            if self._reynolds(x) < CREEPING:
                break
            step = self._first_step(x)
        return self._within_range(g, x)

    def reynolds(self, x: Vector) -> float:
        """Return a flow's Reynolds number, for the viscosity that it makes."""
        self._learn(self._problem.evaluate(x, self._steady))
        return self._reynolds(x)

    def _within_range(self, g: Vector, x: Vector) -> Vector:
        """Return a first flow, slowed if it leaves a law's range, as a thickening fluid's may."""
        for share in 0.5 ** np.arange(_HALVINGS):
            with suppress(OutOfRangeError):
                return self._problem.evaluate(g + share * (x - g), self._steady).x
        return x

    def _start(self, g: Vector, primed: bool) -> tuple[Vector, float]:
        """Return a first state, and the step to take from there."""
        if self._carrying and (layered := self._stable_layers(g)) is not None:
            return layered, math.inf
        if self._carrying and not primed:
            g, carried = g.copy(), self._carried(self.first_flow(g))
            g[self._problem.whole.scalars] = carried[self._problem.whole.scalars]
        x = self.first_flow(g)
        if self._carrying and not self._equations.convective:
            if (found := self._gauss_seidel(x)) is not None:
                return found, math.inf
            self.notices.append("block Gauss–Seidel did not settle, so pseudo-time took over")
        return x, self._step_from(x)

    def _stable_layers(self, g: Vector) -> Vector | None:
        """Return the state that conduction makes, if that is a fluid at rest in stable layers."""
        hydrostatic, scalars = self._equations.hydrostatic, self._scalars
        if not hydrostatic or self._speed(g):
            return None
        x = self._carried(g)
        force = self._problem.forces.at(0.0, self._problem.whole.scalar_rows(x))
        if not hydrostatic.is_stable(force) or hydrostatic.unbalanced(force) > _LAYERED:
            return None
        now, outcome = scalars.solve(
            scalars.problem.evaluate(x, self._steady), Damped(), _SCALARS * self._rtol, _FLOW_STEPS
        )
        return np.asarray(now.x) if outcome.converged else None

    def _step_from(self, x: Vector) -> float:
        slow = self.reynolds(x) <= CREEPING and not self._carrying
        return math.inf if slow else self._first_step(x)

    def _gauss_seidel(self, x: Vector) -> Vector | None:
        """Return a state near the solution, or None if the sweeps swing back and forth."""
        problem, flow = self._problem, self._flow
        last, swings = np.zeros(x.size), 0
        for _ in range(min(_SWEEPS, self._limit)):
            change = self._carried(x) - x
            now = flow.problem.evaluate(x + _RELAXED * change, self._steady)
            x = flow.solve(now, Damped(), math.inf, _FLOW_STEPS, share=ROUGH)[0].x
            size, before, ahead, back = (
                problem.scalar_change(x, each)
                for each in (change, last, change + last, change - last)
            )
            if self._progress:
                self._progress("block Gauss–Seidel", size)
            if size <= min(before, _NEAR):
                return x
            last, swings = change, swings + (ahead < back and size > _SWINGING * before)
            if swings > _SWINGS:
                break
        return None

    def _carried(self, x: Vector) -> Vector:
        """Return a state after one Newton step for the scalars in its flow."""
        now = self._scalars.problem.evaluate(x, self._steady)
        return np.asarray(self._scalars.solve(now, OneStep(_SCALARS), self._rtol, 1)[0].x)

    def _learn(self, now: Iterate) -> None:
        """Take the typical viscosity and the diffusivities from an iterate."""
        assert isinstance(now, Evaluation)
        if now.material:
            self._viscosity = now.material.coefficients.mu
        if self._carrying and self._equations.scalars:
            self._diffusivity = self._equations.scalars.mean_diffusivities(now.data).max()

    def _speed(self, x: Vector) -> float:
        return self._system.speed(x[: self._system.n_u])

    def _reynolds(self, x: Vector) -> float:
        density = self._equations.convective * self._equations.rho
        return density * self._speed(x) * self._system.length / self._viscosity

    def _pace(self, x: Vector) -> float:
        """Return the rate at which the flow, or else diffusion, crosses the domain."""
        return (self._speed(x) + self._diffusion()) / self._system.length

    def _diffusion(self) -> float:
        """Return the speed at which the slowest diffusion crosses it; never quite zero."""
        equations = self._equations
        nu = self._viscosity / equations.rho if equations.convective else math.inf
        slowest = min(nu, self._diffusivity)
        return (slowest if slowest < math.inf else 0) / self._system.length or 1e-100

    def _first_step(self, x: Vector) -> float:
        """Return a share of the time in which Stokes flow crosses, or a flow with inertia would."""
        return _FIRST_SHARE * math.sqrt(max(self._reynolds(x) / CREEPING, 1)) / self._pace(x)

    def _excess(self, x: Vector, step: Vector) -> float:
        """Return how many times its aim a step changes the flow or a scalar.

        A step that is too long for a growing disturbance turns it round, which is a large change
        however slow the flow still is.
        """
        system, before = self._system, self._speed(x)
        u, du = x[: system.n_u], step[: system.n_u]
        excess = (
            self._speed(du) / (before + _HARMLESS[self._carrying] * self._diffusion()) / _OF_SPEED
        )
        if self._speed(u + du) < _DYING * before and total(system.comm, u @ (u + du))[0] >= 0:
            excess = min(excess, _WHILE_DYING)
        return max(excess, self._problem.scalar_change(x, step) / _OF_RANGE)
