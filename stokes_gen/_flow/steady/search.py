"""Chooses the way to a steady flow, and says what happened on it. docs/flows.md describes them."""

from typing import NamedTuple

from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.steady.averaged import Averaged
from stokes_gen._flow.steady.dynamics import CREEPING, Dynamics
from stokes_gen._flow.steady.reynolds import ReynoldsContinuation
from stokes_gen._nonlinear.continuation import ContinuationPoint
from stokes_gen._nonlinear.newton import Newton, Progress, StopSearch
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._nonlinear.strategies import Linear
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome

LINEAR_SOLVES = 4
"""A linear problem takes one solve. A few more make up for the solver's different norm."""

_IN_TIME = "it in time (time.end=T time.step=auto)"


class Found(NamedTuple):
    """The last flow, and an outcome whose ``reason`` is a whole message.

    Attributes:
        inertia: The share of the Reynolds number at which the flow is steady.
    """

    iterate: Evaluation
    outcome: Outcome
    inertia: float = 1.0


class Search:
    """All methods are collective.

    Args:
        solver: That of the flow, with the scalars that act on it.
        exact: Whether to factorise the scalars' matrices.
        limit: The most Newton steps on the fine level.
        same_branch: Whether to seek the flow that is nearest to a guess, even if it is unstable.
    """

    def __init__(
        self,
        solver: JacobianSolver,
        exact: bool,
        rtol: float,
        limit: int,
        progress: Progress | None,
        same_branch: bool,
    ) -> None:
        self._solver, self._problem = solver, solver.problem
        self._equations, self._same_branch = solver.problem.equations, same_branch
        self._exact, self._rtol, self._limit, self._progress = exact, rtol, limit, progress

    def run(self, rest: Vector, guess: ContinuationPoint | None, primed: bool) -> Found:
        """Search from a guess, or from a state at rest.

        Args:
            primed: Whether that state's scalars have a pattern of the user's.
        """
        case = self._equations.case
        if case.averaged:
            return self._averaged(guess.x if guess else rest, bool(guess))
        if case.active or case.changeable or (case.extensions and not self._equations.convective):
            found = self._nonlinear_material(rest, guess, primed)
        elif self._equations.convective:
            found = self._continued(rest, guess)
        else:
            return self._linear(guess.x if guess else rest)
        found.outcome.inner_iterations["gmres"] = self._solver.iterations
        if self._problem.unknowns.scalar_fields:
            found.outcome.inner_iterations["with_scalars"] = self._solver.coupled.iterations
        return found

    def _linear(self, x: Vector) -> Found:
        """Solve Stokes's equations. The iterations and the history are the linear solver's."""
        strategy, newton = Linear(recomputed=True), Newton(self._problem, self._solver)
        start = self._problem.evaluate(x, self._equations.parameters())
        now, outcome = newton.solve(start, strategy, self._rtol, LINEAR_SOLVES)
        outcome.iterations, history = self._solver.iterations, []
        for size, linear in zip(outcome.history, strategy.solves, strict=False):
            history += [size * each / linear.history[0] for each in linear.history[:-1]]
            for name, count in linear.inner_iterations.items():
                outcome.inner_iterations[name] = outcome.inner_iterations.get(name, 0) + count
        outcome.history = [*history, outcome.history[-1]]
        if not outcome.converged:
            outcome.reason = (
                f"the Stokes solve did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} iterations, for rtol={self._rtol:g}; {outcome.reason}"
            )
        return Found(now, outcome, 0.0)

    def _continued(self, rest: Vector, guess: ContinuationPoint | None) -> Found:
        way = ReynoldsContinuation(self._solver, self._rtol, self._limit, self._progress)
        try:
            outcome = way.from_guess(guess) if guess else None
            if not (outcome or way.spent):
                if guess:
                    way.notices.append(
                        "the first guess led to no steady flow, so the search began again from rest"
                    )
                outcome = way.from_rest(rest, at_rest=True)
        except StopSearch as stop:
            return self._account(way, None, stop=stop)
        return self._account(way, outcome)

    def _account(
        self,
        way: ReynoldsContinuation,
        outcome: Outcome | None,
        elsewhere: int = 0,
        stop: StopSearch | None = None,
    ) -> Found:
        """Return a continuation's result or its best flow, given the steps spent elsewhere."""
        problem, (inertia, x), steps = self._problem, way.reached, way.fine.steps + elsewhere
        if outcome is None:
            size = self._size(x)
            now: Iterate = problem.evaluate(x, self._equations.parameters(inertia=inertia))
            reason = (
                f"{self._unconverged(size, steps, stop)}. {way.how_far()}, and that flow is kept."
            )
            reason += "" if stop else self._advice(steps)
            outcome = Outcome(False, 0, [size], reason, size)
        else:
            now = way.last
        outcome.iterations, outcome.history[:-1] = steps, way.history
        outcome.notices[:0] = way.notices
        outcome.inner_iterations = {"preconditioners": self._solver.flow.builds, **way.counts}
        assert isinstance(now, Evaluation)
        return Found(now, outcome, inertia)

    def _nonlinear_material(
        self, rest: Vector, guess: ContinuationPoint | None, primed: bool
    ) -> Found:
        way = Dynamics(self._solver, self._exact, self._rtol, self._limit, self._progress)
        continuation, stop = None, None
        try:
            if guess:
                now, outcome = (way.on_branch if self._same_branch else way.from_guess)(guess.x)
            elif self._equations.case.active:
                now, outcome = way.from_rest(rest, primed)
            else:
                x, earlier = way.first_flow(rest), 0
                if way.reynolds(x) > CREEPING:
                    parts = self._solver, self._rtol, self._limit, self._progress
                    continuation = ReynoldsContinuation(*parts, to_the_end=False)
                    arrived = continuation.from_rest(x, at_rest=False)
                    if arrived or continuation.fine.steps >= self._limit:
                        return self._account(continuation, arrived, way.steps)
                    continuation.give_way()
                    earlier = continuation.fine.steps
                now, outcome = way.from_first_flow(x, earlier)
        except StopSearch as request:
            stop, x = request, rest if way.latest is None else way.latest
            now, size = self._problem.evaluate(x, self._equations.parameters()), self._size(x)
            outcome = Outcome(False, 0, [size], "", size)
        outcome.iterations, outcome.inner_iterations = way.steps, {}
        outcome.notices[:0] = way.notices
        if continuation:
            # Its flow is steady at some Reynolds number, and the last step in pseudo-time at none.
            if not outcome.converged and (stop or continuation.reached.parameter):
                return self._account(continuation, None, way.steps, stop)
            outcome.iterations += continuation.fine.steps
            outcome.inner_iterations, outcome.notices[:0] = (
                continuation.counts,
                continuation.notices,
            )
        if not outcome.converged:
            assert outcome.residual is not None
            failure = self._unconverged(outcome.residual, outcome.iterations, stop)
            why, advice = (
                ("", "") if stop else (f"; {outcome.reason}", self._advice(outcome.iterations))
            )
            outcome.reason = f"{failure}{why}. The last flow is kept.{advice}"
        return Found(now, outcome)

    def _averaged(self, x: Vector, guessed: bool) -> Found:
        way, stop = (
            Averaged(self._solver, self._exact, self._rtol, self._limit, self._progress),
            None,
        )
        try:
            now, outcome = way.solve(x, guessed)
        except StopSearch as request:
            now = self._problem.evaluate(way.latest, self._equations.parameters())
            stop, size = request, self._size(way.latest)
            outcome = Outcome(False, 0, [size], "", size)
        outcome.iterations, outcome.notices[:0] = way.steps, way.notices
        outcome.inner_iterations = {
            "sweeps": way.sweeps,
            "gmres": self._solver.iterations,
            "with_scalars": self._solver.coupled.iterations,
        }
        if not outcome.converged:
            outcome.reason = (
                f"{self._unconverged(outcome.history[-1], way.steps, stop)}. The flow that came "
                f"nearest is kept.{'' if stop else self._advice(way.steps)}"
            )
        return Found(now, outcome)

    def _advice(self, steps: int) -> str:
        """Return a sentence on what can help a search that has failed after so many steps."""
        case, convective = self._equations.case, self._equations.convective
        if steps >= self._limit:
            return " Raise max_iterations."
        if not (convective or case.active):  # Nothing is carried, so no cell is too large for that.
            return f" There may be no steady flow: run {_IN_TIME} to see."
        stabilise = "add stabilisation=streamline, " * (convective and not case.streamline)
        return f" Refine the mesh, {stabilise}or run {_IN_TIME}."

    def _size(self, x: Vector) -> float:
        return self._problem.norm(self._problem.evaluate(x, self._equations.parameters())).size

    def _unconverged(self, size: float, steps: int, stop: StopSearch | None) -> str:
        return (
            f"{stop or 'the steady flow did not converge'}: residual {size:.2e} after {steps} "
            f"Newton steps, for rtol={self._rtol:g}"
        )
