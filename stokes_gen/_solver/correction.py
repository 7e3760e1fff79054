"""Iterative refinement around a solver that stops by another residual than the true one."""

import math
from collections.abc import Callable

from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Method
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.profile import block
from stokes_gen._solver.refinement import Corrector, Report, refine

type Correction = Callable[[Vector, float, int, Report], tuple[Vector, str]]
"""``correct(r, reduction, iterations, report)`` returns about K⁻¹r, and why it stopped short. It
may overwrite r."""

NOTABLE = 100
"""A true residual this many times the tolerance, after an iteration has stopped, gets a notice."""

_AFTER_PARTING = 1e-4
"""Once the two residuals have parted, each further correction aims at least this far."""


def refine_with(
    method: Method,
    b: Vector,
    x: Vector,
    residual: Callable[[Vector, Vector], Vector],
    correct: Correction,
    monitor: Monitor | None = None,
) -> Outcome:
    """Improve x in place, within a method's ``rtol``, ``slack`` and iterations. Collective.

    Each correction starts from zero, on the true residual, and must at least halve that.
    """
    corrector = _FromZero(method, b, x, residual, correct)
    outcome = refine(corrector, method.rtol, method.max_iterations, monitor)
    outcome.notices, outcome.residual_vector = corrector.notices, lambda: corrector.r
    if outcome.reason.startswith("diverged"):
        outcome.reason = f"PETSc stopped with {outcome.reason}"
    return outcome


class _FromZero(Corrector):
    def __init__(
        self,
        method: Method,
        b: Vector,
        x: Vector,
        residual: Callable[[Vector, Vector], Vector],
        correct: Correction,
    ) -> None:
        self._norm, self._rtol, self.slack = method.system.norm, method.rtol, method.slack
        self._b, self._x, self._residual, self._correct = b, x, residual, correct
        self._scale, self._farthest = self._norm(b) or 1.0, math.inf
        self.notices: list[str] = []

    def measure(self) -> float:
        with block("residual"):
            started = self._norm(self._x)
            self.r = self._residual(self._b, self._x) if started else self._b.copy()
            return self._norm(self.r) / self._scale

    def correct(self, reduction: float, iterations: int, report: Report) -> str:
        def noted(share: float) -> None:
            self._iterated = True
            report(share)

        self._iterated = False
        step, reason = self._correct(self.r, min(reduction, self._farthest), iterations, noted)
        with block("vectors"):
            if not math.isfinite(self._norm(step)):
                return f"a solver broke down ({reason or 'its result is not finite'})"
            self._x += step
        return reason

    def judge(self, before: float, size: float, iterations: int) -> str:
        if size > before / 2:
            met = "only the preconditioned residual met the tolerance, not the true one"
            return met if self._iterated else "refining the solution did not reach the tolerance"
        if self._iterated and size > NOTABLE * self._rtol:
            self.notices.append(
                f"the preconditioned residual met the tolerance at iteration {iterations} "
                f"while the true one was {size:.1e}, so the iteration went on"
            )
        self._farthest = _AFTER_PARTING * self.slack
        return ""
