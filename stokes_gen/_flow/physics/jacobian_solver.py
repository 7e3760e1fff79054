"""Joins a problem's Jacobian to the linear solvers, as Newton's method wants them."""

from stokes_gen._flow.physics.norm import FlowNorm
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.physics.safeguard import Safeguard
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.coupled import CoupledSolver
from stokes_gen._solver.flow_solver import FlowSolver
from stokes_gen._solver.outcome import Outcome


class JacobianSolver:
    """A ``LinearSolver``. All methods are collective.

    Args:
        flow: Solves with the block for velocity and pressure. A flow's problems all share it.
        exact: Whether to factorise the scalars' matrices.

    Attributes:
        coupled: Solves with the whole Jacobian.
        safeguard: That of a viscosity law, if the problem has one.
    """

    def __init__(self, problem: Problem, flow: FlowSolver, exact: bool = False) -> None:
        self.problem, self.flow, equations = problem, flow, problem.equations
        case = equations.case
        self.coupled = CoupledSolver(problem.jacobian, flow, exact, bool(case.time), case.averaged)
        material = equations.material if problem.unknowns.has_flow else None
        self.self_damping = bool(material and material.thinning)
        self.safeguard = Safeguard(problem.system.comm) if self.self_damping else None

    @property
    def iterations(self) -> int:
        """The flow's so far, if it has its own, or else those of the whole."""
        own = self.problem.unknowns.has_flow and not self.coupled.joint
        return (self.flow if own else self.coupled).iterations

    def linearise(self, now: Evaluation, shift: float = 0.0, transposed: bool = False) -> None:
        at = self.problem.linearisation(now, shift, transposed)
        if self.safeguard and now.material:
            at = self.safeguard(at, now.material)
        self.problem.linearise(now, at)

    def solve(
        self, r: Vector, norm: FlowNorm, reduction: float, limit: int | None = None
    ) -> tuple[Vector, Outcome]:
        return self.coupled.solve(r, norm.weights, reduction, limit)
