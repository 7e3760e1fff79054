"""Newton's method: the one loop by which every nonlinear problem and every time step is solved."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from stokes_gen._nonlinear.problem import Iterate, LinearSolver, Norm, OutOfRangeError, Problem
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver import round_off
from stokes_gen._solver.outcome import Outcome

type Progress = Callable[[str, float], None]
"""Called on all ranks before each step, with the strategy's stage and the relative residual.
It may raise ``StopSearch``, on all ranks."""

ROUGH = 0.03
"""The reduction of a linear solve far from the solution, where the step is rough in any case."""

_USEFUL = 0.5
"""A step that leaves more of the residual has stalled."""

KRYLOV_STEPS = 300
"""A linear solve that needs more has met a Jacobian that a shorter step should avoid."""

_HALVINGS = 8
"""How often a step is halved that leads to where the problem has no residual."""


class StopSearch(Exception):
    """Ends all solves for now. Its text says why."""


class Strategy(ABC):
    """Chooses how far each linear system is solved, and what becomes of its step.

    Attributes:
        stage: What the progress line calls its present work.
        shift: The reciprocal of the next step in pseudo-time; 0 for Newton's own step.
        finished: Whether it has reached an aim of its own.
        failure: Why it has given up, or "".
        to_tolerance: Whether the residual says when it is done. Otherwise only ``finished`` does.
        keeps_jacobian: Whether the first Jacobian and the first norm serve for all steps.
        negligible: A relative residual that is never worth reducing below the tolerance.
        krylov_steps: The most for one linear solve; None leaves it to the solver.
        patience: It has stalled if so many steps do not halve the residual.
    """

    stage, shift, finished, failure = "", 0.0, False, ""
    to_tolerance, keeps_jacobian, negligible = True, False, 1e-12
    krylov_steps: int | None = KRYLOV_STEPS
    patience = math.inf

    def reduction(self, newton: "Newton", size: float, goal: float) -> float:
        """Return the share of the residual that the next linear solve may leave."""
        return ROUGH

    @abstractmethod
    def advance(
        self, newton: "Newton", now: Iterate, norm: Norm, step: Vector, outcome: Outcome
    ) -> Iterate:
        """Return the next iterate, given a linear solve's result."""


class Newton:
    """All methods are collective.

    Attributes:
        steps: The linear systems that it has formed, in all its solves.
        latest: The iterate from which it took its latest step, or is about to.
    """

    def __init__(
        self, problem: Problem, solver: LinearSolver, progress: Progress | None = None
    ) -> None:
        self.problem, self.solver, self.progress, self.steps = problem, solver, progress, 0
        self.latest: Iterate | None = None

    def solve(
        self, now: Iterate, strategy: Strategy, rtol: float, limit: int, share: float = math.inf
    ) -> tuple[Any, Outcome]:
        """Return the last iterate, and an outcome whose residual is that iterate's.

        Args:
            rtol: The relative residual to reach. The round-off floor will do too, with a notice.
            limit: The most steps.
            share: Of the first residual. If that is less than ``rtol``, it is the goal instead.
        """
        norm = self.problem.norm(now, None)
        history = [norm.size]
        goal = min(rtol, max(share * norm.size, strategy.negligible)) if share < math.inf else rtol
        while not (arrived := self._arrived(now, norm, history, strategy, goal, rtol)):
            if reason := _hopeless(history, strategy, limit):
                break
            self.latest = now
            if self.progress:
                self.progress(strategy.stage, history[-1])
            if len(history) == 1 or not strategy.keeps_jacobian:
                self.solver.linearise(now, strategy.shift)
                self.steps += 1
            reduction = strategy.reduction(self, history[-1], goal)
            step, linear = self.solver.solve(now.r, norm, reduction, strategy.krylov_steps)
            now = strategy.advance(self, now, norm, step, linear)
            norm = norm if strategy.keeps_jacobian else self.problem.norm(now, norm)
            history.append(norm(now.r) if strategy.keeps_jacobian else norm.size)
            goal = rtol if strategy.keeps_jacobian else goal
        outcome = Outcome(
            arrived, len(history) - 1, history, "" if arrived else reason, history[-1]
        )
        if arrived and not strategy.finished and history[-1] > rtol:
            outcome.notices.append(round_off.notice(history[-1], rtol))
        return now, outcome

    def move(self, now: Iterate, step: Vector) -> tuple[Iterate, float]:
        """Return the iterate after a step, and its share: less than 1 if it led out of range."""
        problem, share = self.problem, 1.0
        for _ in range(_HALVINGS):
            try:
                return problem.evaluate(problem.moved(now.x, share * step), now.parameters), share
            except OutOfRangeError:
                share /= 2
        return problem.evaluate(problem.moved(now.x, share * step), now.parameters), share

    def _arrived(
        self,
        now: Iterate,
        norm: Norm,
        history: list[float],
        strategy: Strategy,
        goal: float,
        rtol: float,
    ) -> bool:
        if strategy.finished or not strategy.to_tolerance:
            return strategy.finished
        size = history[-1]
        stalled = bool(strategy.failure) or (len(history) > 1 and size > _USEFUL * history[-2])
        if size <= goal or (stalled and size <= rtol < math.inf):
            return True
        return (stalled or size <= rtol) and norm.above_floor(now, rtol) <= goal


def _hopeless(history: list[float], strategy: Strategy, limit: int) -> str:
    if strategy.failure:
        return strategy.failure
    if strategy.to_tolerance and not math.isfinite(history[-1]):
        return "the residual is not finite"
    if len(history) > limit:
        return f"Newton's method took {max(limit, 0)} steps"
    if len(history) > strategy.patience:
        recent = int(strategy.patience)
        if min(history[-recent:]) > _USEFUL * min(history[:-recent]):
            return "Newton's method has stalled"
    return ""
