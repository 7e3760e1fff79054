"""The linear solve of one time step, taken just so far that its error is below the step's own."""

import math
import re

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import total
from stokes_gen._flow.equations import Equations
from stokes_gen._flow.schemes.guess import Corrections
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Method, Outcome

_CORRECTIONS = 8

_BELOW_TIME_ERROR = 2e-5
"""The velocity would do with 1e-2. But a residual says little of the smoothest pressures."""

_WHILE_STARTING = 1e-9
"""What the first solves leave of the divergence enters the pressure divided by the step."""

_ROUNDING = 1e-14
_TIGHTEST = 1e-11
"""The most that one solve is asked to reduce its residual."""


class StepSolver:
    """A coupled method, with what it has learnt from earlier steps. All methods are collective.

    Args:
        rtol: The relative residual that every step must reach.
        notices: Where the solves' notices go: the first of each wording, whatever its figures.
    """

    def __init__(
        self, equations: Equations, method: Method, rtol: float, notices: list[str]
    ) -> None:
        self._equations, self._system, self._method = equations, equations.system, method
        self._rtol, self._notices = rtol, notices
        self.corrections = Corrections(self._system, _CORRECTIONS)
        self._tau = math.nan
        method.slack = 1

    def set_tau(self, tau: float) -> None:
        """Prepare for steps with this τ."""
        if tau != self._tau:
            self._tau = tau
            self._method.update(self._system.coefficients.changed(tau=tau))
            self.corrections.renew(self._equations.sizes.row_weights(tau), self.corrections.vectors)

    def solve(self, t: float, b: Vector, x: Vector, settled: bool, what: str) -> Outcome:
        """Turn the guess x into the solution of K x = b with the boundary values of time t.

        Args:
            settled: Whether the guess is a quadratic extrapolation. Its residual is then a few
                times the scheme's truncation error, and the solve goes well below that, however
                loose ``rtol`` may be for this step and these units.
            what: The solve's name in an error.
        """
        system, method, lifted = self._system, self._method, self._equations.boundary_values(t)
        system.constraints.project(x)
        x += lifted.g
        r = self._equations.residual(b, x)
        system.constraints.project(b)
        b += lifted.b
        scale, missed = np.sqrt(total(system.comm, [b @ b, r @ r])).tolist()
        if not math.isfinite(scale + missed):
            raise ConvergenceError(f"{what} has a right side that is not finite")
        scale = scale or missed
        if missed <= _ROUNDING * scale:
            return Outcome(True, 0, [], residual=missed / (scale or 1))

        share = _BELOW_TIME_ERROR if settled else _WHILE_STARTING
        target = max(min(self._rtol * scale, share * missed), _ROUNDING * scale)
        target = max(target, _TIGHTEST * missed)
        d = self.corrections.guess(r) if settled else np.zeros(system.size)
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
        for notice in outcome.notices:
            if _wording(notice) not in map(_wording, self._notices):
                self._notices.append(notice)
        if settled:
            self.corrections.add(d, r - left)
        if system.floating:
            system.remove_mean(x[system.n_u :])
        return outcome


def _wording(notice: str) -> str:
    return re.sub(r"\d[\d.e+-]*", "", notice)
