"""The way to a steady flow by continuation in the Reynolds number, first on the coarse level."""

import math

from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.state import Parameters
from stokes_gen._flow.steady.coarse import CoarseProblem
from stokes_gen._nonlinear.continuation import Continuation, ContinuationPoint
from stokes_gen._nonlinear.newton import ROUGH, Newton, Progress, Strategy
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._nonlinear.pseudo_time import ByResidual
from stokes_gen._nonlinear.strategies import NEAR, Damped
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome, failed

_STEPS = 100
"""The most Newton steps on a level."""

_STOKES_STEPS, _STOKES_REDUCTION = 12, 0.01
"""The coarse Stokes flow takes one solve, this far. With outlets or a law it takes a few steps."""

_FIRST_EFFECT = 0.7
"""The first point lies where inertia, to first order, changes the Stokes flow by this share."""

_BELOW_FIRST = 0.25
"""If the coarse level got nowhere, the fine one starts at this share of its first try."""

_STEP = 0.3
"""The change in the Reynolds number's logarithm by which the fine level goes back, and then on."""

_OF_CROSSING = 0.3
"""Pseudo-time starts with this share of the time in which the flow crosses the domain."""


class ReynoldsContinuation:
    """Its parameter is the share of the case's Reynolds number. All methods are collective.

    Args:
        rtol: The residual to reach.
        limit: The most Newton steps on the fine level.
        to_the_end: Whether to go on in pseudo-time if the continuation stalls.

    Attributes:
        fine: Newton's method on the case's own elements.
        reached: The best flow so far.
        history: The fine level's residuals.
        counts: The coarse level's work.
    """

    def __init__(
        self,
        solver: JacobianSolver,
        rtol: float,
        limit: int,
        progress: Progress | None,
        to_the_end: bool = True,
    ) -> None:
        self._solver, self._problem, self._rtol = solver, solver.problem, rtol
        self._limit, self._progress, self._to_the_end = min(limit, _STEPS), progress, to_the_end
        self.fine = Newton(self._problem, solver, self._announcer("fine"))
        self.history: list[float] = []
        self.notices: list[str] = []
        self.counts: dict[str, int] = {}
        self.reached: ContinuationPoint
        self.last: Iterate
        self._where = ""

    def from_guess(self, guess: ContinuationPoint) -> Outcome | None:
        """Return the outcome if a guess leads to the solution."""
        self.reached, self._where = guess, "only the first guess is known"
        return self._arrive([guess], max(abs(math.log(guess.parameter)), _STEP))

    def from_rest(self, x: Vector, at_rest: bool) -> Outcome | None:
        """Climb on the coarse level, and go over to the fine one as late as that will follow.

        Args:
            x: A state with the boundary values, and unless it is ``at_rest``, a first flow.
        """
        self.reached, self._where = ContinuationPoint(0, x), "it had not begun"
        points, first = self._coarse_points(x, at_rest)
        self._solver.flow.expire()
        highest = 1.0
        for parameter, state in reversed(points):
            if parameter <= highest:
                highest = parameter * math.exp(-_STEP)
                parameter = parameter or (1 if first == 1 else _BELOW_FIRST * first)
                if outcome := self._correct(ContinuationPoint(parameter, state)):
                    return outcome if parameter == 1 else self._arrive([self.reached], _STEP)
        return self._in_pseudo_time(points[-1].x)

    @property
    def spent(self) -> bool:
        """Whether no step is left."""
        return self.fine.steps >= self._limit

    def give_way(self) -> None:
        """Note that pseudo-time takes over, its own or its caller's."""
        self.notices.append("the continuation stalled, so the search went on in pseudo-time")

    def how_far(self) -> str:
        """Return a sentence on where it came to, without its full stop."""
        parameter, case = self.reached.parameter, self._problem.equations.case
        text = f"The continuation came to {parameter:.1%} of the Reynolds number"
        if parameter not in (0, 1) and not case.viscosity:
            text += f", as with mu={case.mu / parameter:.3g}"
        return f"{text} ({self._where})" if self._where else text

    def _coarse_points(self, x: Vector, at_rest: bool) -> tuple[list[ContinuationPoint], float]:
        """Return the points from the Stokes flow on, and the parameter that was tried first."""
        stokes = self._parameters(0)
        coarse = CoarseProblem(self._solver, self._problem.evaluate(x, stokes))
        newton = Newton(coarse, coarse, self._announcer("coarse"))
        now: Iterate = coarse.evaluate(coarse.smoothed(x) if at_rest else x, stokes)
        norm = coarse.norm(now, None)
        if coarse.self_damping or stokes.outlets:
            now = newton.solve(now, Damped(_name(0), near=True), 0, _STOKES_STEPS)[0]
        else:
            step, outcome = coarse.solve(now.r, norm, _STOKES_REDUCTION)
            now = now if failed(outcome) else newton.move(now, step)[0]
        points = [ContinuationPoint(0, now.x)]
        step, outcome = coarse.solve(
            coarse.evaluate(now.x, self._parameters(1)).r - now.r, norm, ROUGH
        )
        effect = 0 if failed(outcome) else coarse.step_norm(now.x)(step)
        first = 1 / max(effect / _FIRST_EFFECT, 1)
        try:
            if effect > NEAR:
                strategy = Continuation(points, first, self._parameters, _name)
                newton.solve(strategy.predict(newton), strategy, 0, _STEPS)
        finally:  # What is reached counts also if the search is stopped.
            self.reached, self._where = points[-1], "on the coarse level only"
            self.counts = {"coarse_newton": newton.steps + 1, "coarse_gmres": coarse.iterations}
        return points, first

    def _arrive(self, points: list[ContinuationPoint], step: float) -> Outcome | None:
        """Go on to the solution on the fine level."""
        if points[-1].parameter != 1:
            strategy = Continuation(points, step, self._parameters, _name)
            try:
                self._solve(strategy.predict(self.fine), strategy)
            finally:
                if len(points) > 1:
                    self.reached, self._where = points[-1], ""
        last = points[-1]
        return (last.parameter == 1 and self._correct(last)) or self._in_pseudo_time(last.x)

    def _correct(self, start: ContinuationPoint) -> Outcome | None:
        """Take Newton steps at one parameter: to the tolerance if that is 1, or else until near."""
        parameter, x = start
        strategy = Damped(_name(parameter), impatient=True, near=parameter != 1)
        try:
            now, outcome = self._solve(
                self._problem.evaluate(x, self._parameters(parameter)), strategy
            )
        finally:
            if strategy.trusted:
                self.reached, self._where = ContinuationPoint(parameter, strategy.trusted.x), ""
        if outcome.converged:
            self.reached, self._where = ContinuationPoint(parameter, now.x), ""
        return outcome if outcome.converged else None

    def _in_pseudo_time(self, x: Vector) -> Outcome | None:
        system = self._problem.system
        if not self._to_the_end or self.spent:
            return None
        self.give_way()
        speed = system.speed(x[: system.n_u])
        strategy = ByResidual(_OF_CROSSING * system.length / speed if speed else math.inf)
        now, outcome = self._solve(self._problem.evaluate(x, self._parameters(1)), strategy)
        if outcome.converged:
            self.reached, self._where = ContinuationPoint(1, now.x), ""
        return outcome if outcome.converged else None

    def _solve(self, now: Iterate, strategy: Strategy) -> tuple[Iterate, Outcome]:
        now, outcome = self.fine.solve(now, strategy, self._rtol, self._limit - self.fine.steps)
        self.history += outcome.history[:-1]
        self.last = now
        return now, outcome

    def _parameters(self, parameter: float) -> Parameters:
        return self._problem.equations.parameters(inertia=parameter)

    def _announcer(self, level: str) -> Progress | None:
        progress = self._progress
        return progress and (lambda stage, size: progress(f"{level} level, {stage}", size))


def _name(parameter: float) -> str:
    return f"{parameter:.1%} of the Reynolds number"
