"""The Lagrangian L = J + z·r of each quantity J, with its adjoint z and the residual r.

L is stationary in the state. So the derivative of J in anything that the case or the mesh holds is
that of L at a fixed state, and a difference of L gives it without a further solve. Whatever has a
residual thus has its sensitivities.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stokes_gen._common.errors import ConvergenceError, InputError
from stokes_gen._flow.accuracy.estimate import for_quantities, formula_slopes
from stokes_gen._flow.accuracy.functionals import Functional
from stokes_gen._flow.accuracy.level import SOLVED, Level, Trial
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.parameters import SHAPE, differences, varied
from stokes_gen._flow.sensitivities.functionals import ExactFunctionals
from stokes_gen._flow.sensitivities.motion import moved, safe_step
from stokes_gen._flow.set_up import SetUp
from stokes_gen._flow.simulation import Simulation
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Newton, Progress
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._nonlinear.strategies import Damped
from stokes_gen._operator.spaces import Reals, Vector

_STEP = 2.0**-22
"""The share by which a parameter moves. Truncation and rounding then each cost about 1e-7."""

_RESPONSES, _LONGEST, _TRIES = (1e-10, 1e-5), 1e-3, 4
"""A step should change the residual or a quantity by a share in the first range. If it does not,
it is scaled, though to at most the second share of a value that is not zero."""

_ROUNDING = 1e-12
"""A response below this has too few digits."""

_OF_RTOL, _LOOSEST = 100, 1e-5
"""An adjoint is solved to the first multiple of the flow's rtol, and at least to the second."""

_FURTHER, _FURTHER_STEPS = 0.01, 5
"""The error bars leave the cubic flow and its adjoints rough. This share of that is left here."""

_MISMATCH = 1e-3
"""A measurement whose derivative misses its difference quotient by this share gets a notice."""


class Adjoint(NamedTuple):
    """One quantity's, with no value in the constrained directions, and what it was solved for."""

    z: Vector
    functional: Functional


class Lagrangian:
    """That of some quantities of a solved flow. All methods are collective.

    Where the error bars have taken the values from the cubic element, it is that element's.

    Attributes:
        level: The flow, in an object of its own.
        adjoints: By the quantities' names.
        notices: What the user should know.
    """

    def __init__(self, flow: SteadyFlow, names: Sequence[str], progress: Progress | None) -> None:
        self._names, self.notices = names, list[str]()
        self._flow: Simulation
        self._flow, x, guesses = flow.cubic or (flow, flow.solution, {})
        case = self._flow.case if self._flow is not flow else for_quantities(flow.case, names)
        self._case = replace(case, quantities={name: case.quantities[name] for name in names})
        self.level = level = self._at(self._case, self._flow.set_up, x)
        reduction = min(_OF_RTOL * flow.rtol, _LOOSEST)
        if self._flow is not flow:
            self._improve(progress)
            reduction = _FURTHER
        else:
            guesses = {}
        level.transpose()
        self._norm, functionals = level.problem.norm(level.now), ExactFunctionals(level)
        self.adjoints: dict[str, Adjoint] = {}
        gradients, sizes = [], []
        for name in names:
            if progress:
                progress("", 0.0)  # This is a chance to stop.
            quantity = self._case.quantities[name]
            slopes = formula_slopes(quantity, values := np.array(level.values(quantity.reads)))
            gradient, functional = functionals.gradient(quantity.reads, slopes)
            guess = guesses[name] + functional.on_rows if name in guesses else None
            z = self._solve(name, gradient, guess, reduction)
            self.adjoints[name] = Adjoint(z, functional)
            gradients.append(gradient)
            sizes.append(abs(slopes * values).sum())
        self._values, self._sizes = self._quantities(level), np.array(sizes)
        self.notices += level.flow.linear.notices
        self._check(gradients)

    def in_parameter(self, name: str) -> Vector:
        """Return the derivatives in a parameter, on a mesh that stays as it is."""
        value = self._case.parameters[name]
        step, longest = _STEP * (abs(value) or 1), _LONGEST * abs(value) or math.inf
        slopes, response = self._to_either_side(name, step)
        for _ in range(_TRIES):
            if not response or response * longest < _ROUNDING * step:  # It is as good as zero.
                longest = _LONGEST * max(abs(value), 1)
            if not (response > _RESPONSES[1] or (response < _RESPONSES[0] and step < longest)):
                break
            step = min(step * _STEP / max(response, _STEP**2), longest)
            with suppress(InputError, OutOfRangeError):  # Its range may be narrower than that.
                slopes, response = self._to_either_side(name, step)
        return slopes

    def in_motion(self, velocity: Reals) -> Vector:
        """Return those in the time for which the local nodes move at some velocity.

        The difference is central, since a straight cell that bends gets another quadrature.
        """
        system, own, sides = self.level.system, self._flow.set_up, []
        step = safe_step(system, velocity)
        for sign in (1, -1):
            with moved(system.V, sign * step * velocity):
                level = self._at(self._case, SetUp(own.assignment, own.V, own.Q), self.level.now.x)
                sides.append(self._change(level))
        return np.asarray((sides[0] - sides[1]) / (2 * step))

    def _to_either_side(self, name: str, step: float) -> tuple[Vector, float]:
        value = self._case.parameters[name]
        try:
            return self._difference(name, value + step)
        except (InputError, OutOfRangeError):  # Its value may be the greatest that is allowed.
            return self._difference(name, value - step)

    def _difference(self, name: str, value: float) -> tuple[Vector, float]:
        """Return the quotients up to a parameter's value, and the share by which anything moves."""
        case = varied(self._case, {name: value})
        if not differences(self._case, case) - {SHAPE, "mesh", "where"}:
            return np.zeros(len(self._names)), 0.0
        level = self._at(case, self._flow.set_up, self.level.now.x)
        shares = abs(self._quantities(level) - self._values) / np.where(self._sizes, self._sizes, 1)
        response = max(self._norm(level.now.r - self.level.now.r), shares.max())
        return self._change(level) / (value - self._case.parameters[name]), response

    def _change(self, other: Level) -> Vector:
        change = other.now.r - self.level.now.r
        weighed = [self.level.dot(each.z, change) for each in self.adjoints.values()]
        return np.asarray(self._quantities(other) - self._values + weighed)

    def _quantities(self, level: Level) -> Vector:
        wanted = (level.flow.case.quantities[name] for name in self._names)
        return np.array([each.evaluate(level.values(each.reads)) for each in wanted])

    def _at(self, case: Case, like: SetUp, x: Vector) -> Level:
        """Return a case's level, measured at a state that takes the case's boundary values."""
        flow = Trial(replace(case, lines={}), self._flow.domain, self._flow.options, True, like)
        level, system = Level(flow, bool(case.scalars)), flow.system
        x = x[: level.unknowns.size].copy()
        system.with_boundary_values(x, flow.equations.boundary_values(0.0))
        if scalars := flow.equations.scalars:
            scalars.impose(0.0, values := level.unknowns.scalar_rows(x))
            scalars.bounds.follow(0.0, values, flow.equations.relative(x[: system.n_u], 0.0))
        level.now = level.evaluate(level.problem.moved(x, 0 * x))
        level.measure()
        return level

    def _improve(self, progress: Progress | None) -> None:
        level = self.level
        if level.problem.norm(level.now).size <= SOLVED:
            return
        newton, strategy = Newton(level.problem, level.solver, progress), Damped("sensitivities")
        level.now, outcome = newton.solve(level.now, strategy, math.inf, _FURTHER_STEPS, _FURTHER)
        if not outcome.converged:
            self.notices.append(
                f"the sensitivities are taken from a cubic flow with a residual of "
                f"{outcome.residual:.1e}. With accuracy: none they are those of the mesh's own flow"
            )
        if level.solver.safeguard:
            level.solver.safeguard.forget()
        level.measure()

    def _solve(self, name: str, gradient: Vector, guess: Vector | None, reduction: float) -> Vector:
        z, outcome = self.level.adjoint(Functional(gradient, 0 * gradient), guess, reduction)
        left = outcome.history[-1] / (outcome.history[0] or 1)
        if not (outcome.converged or left <= _LOOSEST):
            raise ConvergenceError(
                f"the adjoint problem of {name} did not converge: residual {left:.2e} after "
                f"{outcome.iterations} iterations; {outcome.reason}"
            )
        return z

    def _check(self, gradients: list[Vector]) -> None:
        """Give a notice for a quantity whose change in one direction its gradient mispredicts."""
        level, now = self.level, self.level.now
        direction = level.unknowns.free(_STEP * now.x)
        direction[: level.system.n_u] *= 2  # Otherwise a ratio of two fields would not change.
        level.now = level.evaluate(level.problem.moved(now.x, direction))
        level.measure()
        changes, level.now = self._quantities(level) - self._values, now
        for name, b, change, size in zip(self._names, gradients, changes, self._sizes, strict=True):
            scale = max(level.dot(abs(b), abs(direction)), _STEP * size)
            if (miss := abs(level.dot(b, direction) - change)) > _MISMATCH * scale:
                self.notices.append(
                    f"{name} is not a smooth function of this flow, or its derivative is known "
                    f"only roughly, so its sensitivities may be off by {miss / scale:.1%} or more"
                )
