"""The solve of one time step, taken just so far that its error is below the step's own."""

import re
from dataclasses import replace

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import total
from stokes_gen._flow.measurements.table import Measurements
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.passive import solve_passive
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.state import Parameters, State
from stokes_gen._flow.schemes.recycling import Recycling
from stokes_gen._flow.steady.averaged import Averaged
from stokes_gen._nonlinear.newton import Newton, Strategy
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._nonlinear.strategies import Damped, Linear
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Lifted, Method
from stokes_gen._solver.outcome import Outcome

_BELOW_TIME_ERROR = {True: 2e-5, False: 1e-3}
"""The share of its guess's residual that a step may leave, by whether the steps are linear, given
and of at most second order. The velocity would do with 1e-2, but a residual says little of the
smoothest pressures. A higher order's guess is itself far closer."""

_WHILE_STARTING = {True: 1e-9, False: 1e-7}
"""That share while the guess says nothing of the error, by whether the step is linear. What the
first solves leave of the divergence enters the pressure divided by the step."""

_NEWTON_STEPS = 40
"""A step that needs more is better repeated with a shorter length."""

_AVERAGED_STEPS = 100
"""The most sweeps and Newton steps for a mean turbulent flow's step, if Newton's alone fail."""

_SWEPT = "a step was too long for Newton's method alone, so sweeps came first, as in a steady flow"

_INSTANT = 1e-6
"""In this share of a step viscosity has no time to act, so a solve is an L² projection."""

_PARALLEL = 1e-6
"""Two kinks have the same shape if they differ by this share, after scaling."""


def instant(step: float, rho: float) -> float:
    """Return the τ of the initial projection."""
    return _INSTANT * step / rho


class StepSolver:
    """Newton's method, with what it has learnt from earlier steps. All methods are collective.

    Args:
        flow: That of the flow, with the scalars that act on it.
        passive: That of scalars that do not act on it, or None.
        notices: Where the solves' notices go: the first of each wording, whatever its figures.

    Attributes:
        linearised: Whether a step is one linear solve, about its guess. It is unless the material
            changes or a scalar acts on the flow.
        recycling: Gives such a solve its own guess.
    """

    def __init__(
        self,
        flow: JacobianSolver,
        passive: JacobianSolver | None,
        measurements: Measurements,
        notices: list[str],
    ) -> None:
        self._solver, self._measurements, self._notices = flow, measurements, notices
        self.problem, self._equations = flow.problem, flow.problem.equations
        self.linearised = not (self._equations.case.active or self._equations.case.changeable)
        self.recycling, self._averaged = Recycling(flow), self._equations.case.averaged
        self._newton = Newton(flow.problem, self.recycling)
        self._passive = Newton(passive.problem, passive) if passive else None
        self._kink: tuple[Vector, Vector] | None = None

    @property
    def stokes(self) -> Method:
        """The method of the projections, and of steps without convection."""
        return self._solver.flow.stokes

    def aim(self, rtol: float, second_order: bool) -> None:
        """Set the relative residual that every step must reach, and the kind of its guess."""
        self._rtol, self._second_order = rtol, second_order

    def project(self, t: float, step: float, velocity: Vector) -> Vector:
        """Return the nearest solenoidal flow with the boundary values of t, and no pressure."""
        self.recycling.restore([])
        x = self._nearest(velocity, self._equations.boundary_values(t), step)
        x[self._equations.system.n_u :] = 0
        return x

    def kink(self, slope: Vector, step: float) -> Vector | None:
        """Return how ∂u/∂t and the pressure jump, given that of the boundary values' slope.

        In an instant only inertia acts, so it is a projection too. A table's kinks mostly differ by
        a factor, and then share one solve.
        """
        system, rho = self._equations.system, self._equations.rho
        if not (size := system.norm(slope)):
            return None
        if self._kink:
            known, response = self._kink
            factor = total(system.comm, known @ slope)[0]
            if system.norm(slope - factor * known) <= _PARALLEL * size:
                return np.asarray(factor * response)
        response = self._nearest(np.zeros(system.n_u), slope, step)
        response[system.n_u :] *= rho * instant(step, rho)
        self._kink = slope / size, response / size
        return response

    def _nearest(self, velocity: Vector, boundary: Vector, step: float) -> Vector:
        """Return the nearest solenoidal velocity with some boundary values, and its pressure."""
        system = self._equations.system
        given = np.pad(velocity, (0, system.n_p))
        x = system.with_boundary_values(given.copy(), boundary)
        system.update(system.coefficients.changed(tau=instant(step, self._equations.rho)))
        b = system.apply(given)
        b[system.n_u :] = 0
        r = system.free_rows(b - system.apply(x))
        size, enough = system.norm(r), Linear.negligible * system.norm(b)
        if not size <= enough:
            (method := self.stokes).follow()
            usual, method.rtol = method.rtol, max(_WHILE_STARTING[True], enough / size)
            d, outcome = method.solve_lifted(Lifted(r, np.zeros(0, int), np.zeros(0), 0.0))
            method.rtol = usual
            self._judge(outcome, outcome.iterations, "the initial velocity's projection")
            x += d
        return x

    def solve(self, parameters: Parameters, guess: State, settled: bool) -> State:
        """Return the solution of a stage.

        Args:
            settled: Whether the guess is extrapolated to the scheme's order. Its residual is then a
                few times the truncation error, and the solve goes well below that, however loose
                ``rtol`` may be for this step and these units.

        Raises:
            ConvergenceError: If there is none.
        """
        linear, problem, before = self.linearised, self.problem, self._solver.iterations
        if self._solver.safeguard:
            self._solver.safeguard.forget()
        self.recycling.wanted = settled and linear
        x = problem.join(guess.t, guess.x, guess.scalars, guess.circuits)
        share = (
            _BELOW_TIME_ERROR[linear and self._second_order] if settled else _WHILE_STARTING[linear]
        )
        strategy = Linear(recomputed=False) if linear else Damped(impatient=self._averaged)
        now, outcome = self._converge(self._newton, x, parameters, strategy, share)
        state = self.finish(now, outcome.residual or 0.0, settled)
        return replace(state, iterations=self._solver.iterations - before)

    def finish(self, flow: Iterate, residual: float, settled: bool) -> State:
        """Return a step's state, given its flow: carry the passive scalars, and measure."""
        last, scalars = flow, self._equations.scalars
        if self._passive and scalars:
            share = (_BELOW_TIME_ERROR if settled else _WHILE_STARTING)[False]
            newton, before = self._passive, self._passive.solver.iterations
            start = newton.problem.evaluate(flow.x, flow.parameters)
            assert isinstance(start, Evaluation)
            last, outcome = solve_passive(newton, scalars, start, self._rtol, share)
            what = f"the scalars' step to t = {flow.parameters.t:g}"
            self._judge(outcome, newton.solver.iterations - before, what)
            residual = max(residual, outcome.residual or 0)
        return self._measurements.state(self.problem, flow, last, residual=residual)

    def _converge(
        self, newton: Newton, x: Vector, parameters: Parameters, strategy: Strategy, share: float
    ) -> tuple[Iterate, Outcome]:
        before, start = newton.solver.iterations, newton.problem.evaluate(x, parameters)
        now, outcome = newton.solve(start, strategy, self._rtol, _NEWTON_STEPS, share)
        if self._averaged and not outcome.converged:
            way = Averaged(self._solver, False, self._rtol, _AVERAGED_STEPS, None)
            now, outcome = way.take_step(x, parameters)
            outcome.notices.append(_SWEPT)
        self._judge(outcome, newton.solver.iterations - before, f"the step to t = {parameters.t:g}")
        return now, outcome

    def _judge(self, outcome: Outcome, iterations: int, what: str) -> None:
        for notice in (*self._solver.flow.notices, *outcome.notices):
            if _wording(notice) not in map(_wording, self._notices):
                self._notices.append(notice)
        self._solver.flow.notices.clear()
        if not outcome.converged:
            raise ConvergenceError(
                f"{what} did not converge: residual {outcome.residual:.2e} after {iterations} "
                f"iterations; {outcome.reason}"
            )


def _wording(notice: str) -> str:
    return re.sub(r"\d[\d.e+-]*", "", notice)
