"""The plain strategies: damped steps for a nonlinear problem, and one solve for a linear one."""

from stokes_gen._nonlinear.line_search import TRUSTED, line_search
from stokes_gen._nonlinear.newton import ROUGH, Newton, Strategy
from stokes_gen._nonlinear.problem import Iterate, Norm
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome, failed

NEAR = 0.02
"""A state is near a solution if a step changes it by less than this share."""

_WITHIN_REACH = 10 * NEAR
"""After a trusted step of at most this size, a state is worth keeping as a rough solution."""

_FINEST = {False: 1e-4, True: 1e-3}
"""By whether the Jacobian is safeguarded, and so inexact, the least reduction worth a solve."""

_LOOSEST, _ONE_MORE = 0.3, 30
"""A solve reduces at least to the first share. It goes all the way to the goal if that lies within
the second factor, since a further step would cost more."""

_DAMPED, _HOPELESS, _PATIENCE = 4, 4.0, 8
"""An impatient solve fails after more damped steps than this, at a larger contraction, or if so
many steps do not halve the residual."""

_TIGHTEST = 1e-11
"""The most that one linear solve is asked to reduce its residual."""


def forcing(newton: Newton, error: float, size: float, goal: float) -> float:
    """Return how far a linear solve is worth going. A step leaves about its error's square."""
    worthwhile = min(max(error, _FINEST[newton.solver.self_damping]), ROUGH)
    enough = min(goal / size / 2, _LOOSEST)
    return enough if worthwhile < _ONE_MORE * enough else worthwhile


class Damped(Strategy):
    """Newton's own steps, with the line search.

    Args:
        impatient: Gives up early, for a caller that has another way.
        near: Stops near the solution, whatever the residual.

    Attributes:
        trusted: The latest iterate that was close to a solution, or None.
    """

    def __init__(self, stage: str = "", impatient: bool = False, near: bool = False) -> None:
        self.stage, self._impatient, self.to_tolerance = stage, impatient, not near
        self.patience = _PATIENCE if impatient else self.patience
        self.trusted: Iterate | None = None
        self._change: float | None = None
        self._damped = 0

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        if not self.to_tolerance:
            return ROUGH
        return forcing(newton, size if self._change is None else self._change, size, goal)

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        if failed(outcome):
            self.failure = "a linear solve failed"
            return now
        hasty = self.to_tolerance or newton.solver.self_damping
        trial = line_search(newton, now, norm, step, hasty)
        self._damped += trial.contraction > TRUSTED
        lost = trial.contraction > _HOPELESS or self._damped > _DAMPED
        if trial.iterate is now or (self._impatient and lost):
            self.failure = "the line search found no step towards a solution"
            return now
        now, self._change = trial.iterate or newton.move(now, trial.step)[0], trial.size
        if trial.contraction <= TRUSTED and trial.size < _WITHIN_REACH:
            self.trusted = now
        self.finished = not self.to_tolerance and trial.size <= NEAR
        return now


class Linear(Strategy):
    """One solve, all the way; and more with the same Jacobian only if the residual asks for them.

    Args:
        recomputed: Whether to evaluate the residual again. Otherwise it is the linear solver's, so
            that a nonlinear problem's first linearisation takes its place.
        persistent: Whether to go on after a solve that has only made progress.

    Attributes:
        solves: The linear solver's outcomes.
    """

    keeps_jacobian, negligible, krylov_steps = True, 1e-14, None

    def __init__(self, recomputed: bool, persistent: bool = False, stage: str = "") -> None:
        self._recomputed, self._persistent, self.stage = recomputed, persistent, stage
        self.solves: list[Outcome] = []

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        # The solver's norm is not quite the problem's, so a second solve aims lower.
        return max(goal / size * (_LOOSEST if self.solves else 1), _TIGHTEST)

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        self.solves.append(outcome)
        self.failure = outcome.reason * (failed(outcome) or not self._persistent)
        x = newton.problem.moved(now.x, step)
        if self._recomputed:
            return newton.problem.evaluate(x, now.parameters)
        assert outcome.residual_vector
        return Iterate(x, now.parameters, outcome.residual_vector())


class OneStep(Strategy):
    """A single full step, solved to a given reduction, as a start for other strategies."""

    def __init__(self, reduction: float, shift: float = 0.0) -> None:
        self._reduction, self.shift = reduction, shift

    def reduction(self, newton: Newton, size: float, goal: float) -> float:
        return self._reduction

    def advance(
        self, newton: Newton, now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        self.finished = True
        x = now.x if failed(outcome) else newton.problem.moved(now.x, step)
        return newton.problem.evaluate(x, now.parameters)
