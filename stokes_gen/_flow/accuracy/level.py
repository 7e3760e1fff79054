"""A steady flow with one of the two elements, and its adjoints."""

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.accuracy.functionals import Functional, Functionals
from stokes_gen._flow.case.quantity import Read
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.simulation import Simulation
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import ROUGH, Newton, Progress
from stokes_gen._nonlinear.strategies import Damped, OneStep
from stokes_gen._operator.spaces import Reals, Vector, interpolated
from stokes_gen._solver.outcome import Outcome

_STAGE = "error bars"

_FALL = 0.3
"""A first step that leaves this share of the residual has come near enough."""

SOLVED = 1e-7
"""Below this residual the two elements agree, even if their velocities are only different noise."""

_NEWTON_STEPS = 12
"""The other element's flow is near, unless the mesh is far too coarse. A law may need several."""


class Trial(Simulation):
    """A steady flow that is evaluated at given states, or near them, and that no user sees."""

    default_rtol, checked = SteadyFlow.default_rtol, False


class Level:
    """All methods are collective.

    Args:
        scalars: Whether the scalars are among the unknowns, if the flow has any.

    Attributes:
        now: The iterate at which it measures, and takes its adjoints.
    """

    def __init__(self, flow: Simulation, scalars: bool) -> None:
        self.flow, self.system, self.solver = flow, flow.system, flow.solver
        if scalars and not flow.problem.unknowns.scalar_fields:
            exact = flow.options.method == "direct"
            self.solver = JacobianSolver(Problem(flow.equations), flow.linear, exact)
        self.problem = self.solver.problem
        self.unknowns = self.problem.unknowns
        self._parameters = flow.equations.parameters()
        self.now: Evaluation

    def evaluate(self, x: Vector) -> Evaluation:
        """Return the residual of a state."""
        return self.problem.evaluate(x, self._parameters)

    def state_of(self, other: "Level") -> Vector:
        """Return another level's state in these spaces, with this one's boundary values."""
        state, equations, system = other.problem.state(other.now), self.flow.equations, self.system
        x = np.concatenate(self._flow_of(other, other.now.x))
        shift = state.reference - equations.reference(0.0, state.circuits)
        x[system.n_u :] += equations.reference_pressure(shift)
        scalars = equations.initial_scalars()
        if self.unknowns.scalar_fields:
            scalars = self._scalars_of(other, state.scalars)
        x[system.n_u :] += self.problem.forces.pressure(0.0, scalars)  # An iterate lacks this.
        return self.problem.join(0.0, x, scalars, state.circuits)

    def vector_of(self, other: "Level", z: Vector) -> Vector:
        """Return a vector of another level's unknowns in these spaces."""
        theirs = other.unknowns
        scalars = self._scalars_of(other, theirs.scalar_rows(z))
        return np.concatenate([*self._flow_of(other, z), z[theirs.outlets], scalars.ravel()])

    def approach(self, start: Evaluation, progress: Progress | None) -> bool:
        """Take Newton's steps from another level's flow, and return whether they have come near."""
        self.now, norm = start, self.problem.norm(start)
        if norm.size <= self.flow.rtol:  # Both elements hold the true flow.
            return True
        self.improve(progress)
        if norm(self.now.r) <= max(_FALL * norm.size, SOLVED):
            return True
        newton = Newton(self.problem, self.solver, progress)
        self.now, outcome = newton.solve(start, Damped(_STAGE, near=True), 0, _NEWTON_STEPS)
        return outcome.converged

    def improve(self, progress: Progress | None) -> None:
        """Take one full step."""
        strategy = OneStep(ROUGH)
        strategy.stage = _STAGE
        self.now = Newton(self.problem, self.solver, progress).solve(self.now, strategy, 0, 1)[0]

    def measure(self) -> None:
        """Add the iterate's row to the flow's measurements."""
        measurements, none = self.flow.measurements, np.zeros(len(self.flow.case.scalars))
        state = measurements.state(self.problem, self.now, self.now, limited=none, surplus=none)
        measurements.take(state, cfl=0)

    def values(self, reads: tuple[Read, ...]) -> list[float]:
        """Return some of the last row."""
        return list(self.flow.measurements.latest(reads))

    def functional(self, reads: tuple[Read, ...], slopes: Vector) -> Functional:
        """Return the derivative of a combination of those in the unknowns."""
        whole = Functionals(self.flow, self.problem, self.now).of(reads, slopes)
        return Functional(*(each[: self.unknowns.size] for each in whole))

    def transpose(self) -> None:
        """Ready the solver for adjoints at the iterate."""
        self.solver.linearise(self.now, transposed=True)
        self._weights = self.problem.norm(self.now).dual_weights()

    def adjoint(
        self, functional: Functional, guess: Vector | None, reduction: float
    ) -> tuple[Vector, Outcome]:
        """Return the z with Jᵀz = a, whose constrained part is that of −c."""
        unknowns, given = self.unknowns, -functional.on_rows
        z = given if guess is None else given + unknowns.free(guess - given)
        r = unknowns.free_rows(functional.on_state - self.problem.jacobian.apply(z))
        if not self.system.norm(r):
            return z, Outcome(True, 0, [0.0], residual=0.0)
        step, outcome = self.solver.coupled.solve(r, lambda: self._weights, reduction)
        return z + step, outcome

    def dot(self, z: Vector, r: Vector) -> float:
        """Return the sum over all ranks, each of which holds all of the outlets' rows."""
        outlets, comm = self.unknowns.outlets, self.system.comm
        return float(total(comm, z @ r - (comm.rank > 0) * (z[outlets] @ r[outlets]))[0])

    def nodal(self, z: Vector) -> list[Reals]:
        """Return the velocity and each scalar of some unknowns, with a row for each owned node."""
        scalars = self.unknowns.scalar_rows(z[: self.unknowns.size])
        return [z[: self.system.n_u].reshape(-1, self.system.dim), *scalars[..., None]]

    def _flow_of(self, other: "Level", x: Vector) -> list[Vector]:
        theirs, own = other.system, self.system
        u, p = theirs.split(x[: theirs.size])
        return [interpolated(theirs.V, own.V, u, own.dim), interpolated(theirs.Q, own.Q, p)]

    def _scalars_of(self, other: "Level", rows: Reals) -> Reals:
        found = [interpolated(other.system.V, self.system.V, row) for row in rows]
        return np.reshape(found, (len(rows), self.system.n_u // self.system.dim * bool(found)))
