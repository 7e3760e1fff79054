"""The linear solve of one time step, taken just so far that its error is below the step's own."""

import math
import re
from functools import cached_property

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import total
from stokes_gen._flow.equations import Equations
from stokes_gen._flow.measurements.fluxes import Fluxes
from stokes_gen._flow.physics.newton import Instant, Iterate, Newton
from stokes_gen._flow.physics.responses import ROUNDS, Responses
from stokes_gen._flow.schemes.guess import Corrections
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.catalogue import create_for_steps
from stokes_gen._solver.method import Lifted, Method, Outcome

_CORRECTIONS = 8

_BELOW_TIME_ERROR = {True: 2e-5, False: 1e-3}
"""By whether the steps are given and of at most second order. The velocity would do with 1e-2, but
a residual says little of the smoothest pressures. A higher order's guess is itself far closer."""

_WHILE_STARTING = 1e-9
"""What the first solves leave of the divergence enters the pressure divided by the step."""

_NONLINEAR_START, _NEGLIGIBLE, _NEWTON_STEPS = 1e-7, 1e-12, 40
"""For Newton's method: that share, a relative residual that always will do, and the most steps."""

_ROUND = 1e-2
"""The most that a solve is reduced while the outlets' pressures are still changing."""

_ROUNDING = 1e-14
_TIGHTEST = 1e-11
"""The most that one solve is asked to reduce its residual."""


def instant(step: float, rho: float) -> float:
    """Return a τ so short that viscosity has no time to act: a solve is then an L² projection."""
    return 1e-6 * step / rho


class StepSolver:
    """A coupled method, with what it has learnt from earlier steps. All methods are collective.

    Args:
        name: The method's.
        method: That method, set up for the system without a wind.
        notices: Where the solves' notices go: the first of each wording, whatever its figures.
        coupled: Takes its place if the material changes, or a scalar acts on the flow.
        passive: Solves for scalars that do not act on the flow.
        fluxes: Measures the scalars' fluxes.
    """

    def __init__(
        self,
        equations: Equations,
        name: str,
        method: Method,
        notices: list[str],
        coupled: Newton | None = None,
        passive: Newton | None = None,
        fluxes: Fluxes | None = None,
    ) -> None:
        self.coupled, self.passive, self._fluxes = coupled, passive, fluxes
        self._equations, self._system, self._notices = equations, equations.system, notices
        self._name, self._plain, self._method = name, method, method
        self._windy: Method | None = None
        self.corrections = Corrections(self._system, _CORRECTIONS)
        self._tau = self._renewed_for = math.nan
        method.slack = 1
        circuits = equations.data.circuits
        self._responses = Responses(equations, circuits) if circuits else None

    def aim(self, rtol: float, second_order: bool) -> None:
        """Set the relative residual that every step must reach, and the kind of its guess."""
        self._rtol, self._share = rtol, _BELOW_TIME_ERROR[second_order]

    def project(self, t: float, step: float, velocity: Vector) -> Vector:
        """Return the nearest solenoidal flow with the boundary values of t, and no pressure."""
        system = self._system
        self.corrections.renew(np.ones(system.size), [])
        self.prepare(instant(step, self._equations.rho), implicit=False)
        b, x, lifted = *np.zeros((2, system.size)), self._equations.boundary_values(t)
        x[: system.n_u] = velocity
        b[: system.n_u] = system.apply(x)[: system.n_u]
        system.constraints.project(x)
        x += lifted.g
        self.solve(lifted, b, x, False, "the initial velocity's projection")
        x[system.n_u :] = 0
        return x

    def prepare(self, tau: float, implicit: bool) -> None:
        """Prepare for steps with this τ. One with implicit convection must then ``linearise``."""
        if tau == self._tau == self._system.coefficients.tau and implicit == (
            self._method is self._windy
        ):
            return
        self._tau, system = tau, self._oseen if implicit else self._system
        system.update(self._system.coefficients.changed(tau=tau))
        if implicit and self._windy is None:
            self._windy = create_for_steps(self._name, self._oseen, self._plain)
        self._method = self._windy if implicit and self._windy else self._plain
        self._method.adapt()

    @cached_property
    def _oseen(self) -> OseenSystem:
        return OseenSystem(self._system)

    def linearise(self, w: Vector, neutral: float, newton: bool) -> None:
        """Make the convection and the backflow's traction implicit, about the velocity w."""
        oseen, equations = self._oseen, self._equations
        oseen.newton, oseen.neutral = newton, neutral
        oseen.set_wind(w, equations.rho, equations.backflow.derivative(w, newton=newton))

    def solve(
        self, lifted: Lifted, b: Vector, x: Vector, settled: bool, what: str, t: float | None = None
    ) -> Outcome:
        """Turn the guess x, which has the boundary values, into the solution.

        Args:
            b: The right side, with any convection of the guess in it.
            settled: Whether the guess is extrapolated to the scheme's order. Its residual is then a
                few times the truncation error, and the solve goes well below that, however loose
                ``rtol`` may be for this step and these units.
            what: The solve's name in an error.
            t: The time, if the outlets' circuits are to be obeyed.
        """
        system, method = self._system, self._method
        # With a wind, the corrections' products are out of date in any case.
        if not math.isclose(self._tau, self._renewed_for, rel_tol=0.1 * method.system.windy):
            weights, self._renewed_for = self._equations.sizes.row_weights(self._tau), self._tau
            self.corrections.renew(weights, self.corrections.vectors, method.system)
        r = self._equations.residual(b, x)
        system.constraints.project(b)
        b += lifted.b
        scale, missed = np.sqrt(total(system.comm, [b @ b, r @ r])).tolist()
        if not math.isfinite(scale + missed):
            raise ConvergenceError(f"{what} has a right side that is not finite")
        scale = scale or missed
        share = self._share if settled else _WHILE_STARTING
        target = max(min(self._rtol * scale, share * missed), _ROUNDING * scale)
        target = max(target, _TIGHTEST * missed)
        outcome, left = Outcome(True, 0, [], residual=missed / (scale or 1)), r
        if missed > _ROUNDING * scale:
            d = self.corrections.guess(r) if settled else np.zeros(system.size)
            goal = max(target, _ROUND * missed) if self._responses and t is not None else target
            outcome, left = self._correct(x, r, d, (missed, goal, scale), what)
            if settled:
                self.corrections.add(d, r - left)
            if system.floating:
                system.remove_mean(x[system.n_u :])
        if self._responses and t is not None:
            self._obey(t, x, left, outcome, (share, target, scale), what)
        return outcome

    def _correct(
        self, x: Vector, r: Vector, d: Vector, sizes: tuple[float, float, float], what: str
    ) -> tuple[Outcome, Vector]:
        """Solve for d and add it to x, given the sizes of r, the target and the right side."""
        method, (missed, target, scale) = self._method, sizes
        method.rtol = target / missed
        outcome = method.solve(r, d)
        assert outcome.residual is not None and outcome.residual_vector
        left, outcome.residual = outcome.residual_vector(), outcome.residual * missed / scale
        x += d
        if not outcome.converged:
            method.allow_for_rounding(outcome, x, left, scale, target / scale)
        if not outcome.converged:
            raise ConvergenceError(
                f"{what} did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} iterations, for {target / scale:.2e}; {outcome.reason}"
            )
        self._note(outcome.notices)
        return outcome, left

    def _obey(
        self,
        t: float,
        x: Vector,
        left: Vector,
        outcome: Outcome,
        sizes: tuple[float, float, float],
        what: str,
    ) -> None:
        """Correct the outlets' pressures and the flow in turns, until both hold."""
        assert self._responses
        system, method = self._system, self._method
        share, target, scale = sizes

        def respond(r: Vector, reduction: float) -> Vector:
            d, more = method.reduce(r, reduction)
            outcome.iterations += more.iterations
            return d

        self._responses.begin()
        for _ in range(ROUNDS):
            before = self._responses.load(t)
            step, after = self._responses.correction(t, x, respond), self._responses.load(t)
            x += step
            left = left + np.pad(after - before, (0, system.n_p)) - method.system.apply(step)
            system.constraints.project(left)
            # A fluid at rest that only a capacitor sets moving had no residual to go by.
            push = system.norm(after - before)
            scale, missed = max(scale, push), system.norm(left)
            target = max(target, min(self._rtol * scale, share * push), _ROUNDING * scale)
            if missed <= target:
                outcome.residual = missed / (scale or 1)
                return
            goal = max(target / 2, _ROUND * missed)
            more, left = self._correct(x, left, np.zeros(x.size), (missed, goal, scale), what)
            outcome.iterations += more.iterations
        raise ConvergenceError(f"{what} found no pressures that suit the outlets' circuits")

    def converge(
        self, newton: Newton, at: Instant, x: Vector, scalars: Reals, settled: bool
    ) -> tuple[Iterate, Outcome, Vector]:
        """Solve a step's nonlinear equations likewise, and also return the scalars' fluxes."""
        share = _BELOW_TIME_ERROR[False] if settled else _NONLINEAR_START
        now, responses = newton.evaluate(at, x, scalars), self._responses if newton.flow else None
        if responses:
            responses.begin()
            x = x + responses.correction(at.t, x, newton.responder(at, now))
            now = newton.evaluate(at, x, scalars)
        last, outcome = newton.converge(
            at,
            now,
            lambda first: max(min(self._rtol, share * first), min(self._rtol, _NEGLIGIBLE)),
            _NEWTON_STEPS,
            responses=responses,
        )
        if not outcome.converged:
            raise ConvergenceError(
                f"the step to t = {at.t:g} did not converge: residual {outcome.residual:.2e}; "
                + outcome.reason
            )
        self._note(newton.notices)
        if newton.flow and self._system.floating:
            self._system.remove_mean(last.x[self._system.n_u :])
        measured = (
            self._fluxes.measure(last.rows) if self._fluxes and newton.jacobian else np.zeros(0)
        )
        return last, outcome, measured

    def _note(self, notices: list[str]) -> None:
        for notice in notices:
            if _wording(notice) not in map(_wording, self._notices):
                self._notices.append(notice)


def _wording(notice: str) -> str:
    return re.sub(r"\d[\d.e+-]*", "", notice)
