"""The steady equations on the coarse level, where the first Newton steps are cheap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.state import Parameters
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.equal_order import coarse_terms
from stokes_gen._solver import fgmres
from stokes_gen._solver.bordered import RESPONSE_REDUCTION, SchurComplement
from stokes_gen._solver.outcome import Outcome

_KRYLOV_STEPS = 40
"""A coarse solve that needs more has a cycle that fails."""

_ON_LAYERS = 0.01
"""A solve goes so much further on a boundary layer's cells, where its residual hides errors."""


class _Norm:
    """Weighs the rows by the latest matrix's diagonal. This level has no tolerance to meet."""

    def __init__(self, of: Callable[[Vector], float], r: Vector, scale: float | None) -> None:
        self._of, self.scale = of, scale or of(r) or 1.0
        self.size = self(r)

    def __call__(self, r: Vector) -> float:
        return self._of(r) / self.scale

    def above_floor(self, now: Iterate, rtol: float) -> float:
        return self(now.r)


class CoarseProblem:
    """A flow's problem on stabilised linear elements, and its ``LinearSolver``. All is collective.

    States and steps are those of the fine problem, but a step is a function of the coarse space.
    A residual has the coarse rows, and then the outlets'.

    Args:
        start: An iterate of the fine problem, whose coefficients give the first weights.
    """

    def __init__(self, solver: JacobianSolver, start: Evaluation) -> None:
        self._solver, self._fine, self._system = solver, solver.problem, solver.problem.system
        self.moved, self.step_norm = self._fine.moved, self._fine.step_norm
        self.self_damping, self.iterations = solver.self_damping, 0
        solver.linearise(start)
        self._level = level = solver.flow.coarse_level()
        matrix, dtype = level.matrix, level.matrix.kernels.dtype
        self._size, zero = 4 * matrix.owned, np.zeros((matrix.owned, 4), dtype)

        def rows(x: Vector) -> Vector:
            return x.astype(dtype, copy=False).reshape(-1, 4)

        self._fgmres, self._weights = fgmres.of_functions(
            self._system.comm,
            self._system.operator(dtype).kernels,
            self._size,
            lambda v: level.solver.apply(rows(v)).ravel(),
            lambda x: -matrix.residual(zero, rows(x)).ravel(),
            _KRYLOV_STEPS,
        )
        self._schur: SchurComplement | None = None
        self._scale: float | None = None
        self._further = _ON_LAYERS if self._fine.equations.penalised else 1
        self._build(start)

    def smoothed(self, g: Vector) -> Vector:
        """Return a state at rest with its boundary values carried into the cells beside them."""
        flow = self._embedded(self._level.embedding.values(g))
        return self._fine.moved(g, np.pad(flow, (0, self._fine.unknowns.outlet_count)))

    def evaluate(self, x: Vector, parameters: Parameters) -> Evaluation:
        terms = coarse_terms(self._fine.terms(parameters))
        now = self._fine.evaluate(x, parameters, terms, self._level.data)
        outlets = now.r[self._fine.unknowns.outlets]
        return replace(now, r=np.append(self._restricted(now.r[: self._system.size]), outlets))

    def norm(self, now: Iterate, earlier: object) -> _Norm:
        norm = _Norm(self._weighted, now.r, self._scale)
        self._scale = norm.scale
        return norm

    def linearise(self, now: Evaluation, shift: float = 0.0) -> None:
        # Without inertia or a law, the Jacobian is the same in every state.
        if now.parameters is self._built_for and not (now.parameters.inertia or self.self_damping):
            return
        self._solver.linearise(now, shift)
        self._build(now)

    def solve(
        self, r: Vector, norm: object, reduction: float, limit: int | None = None
    ) -> tuple[Vector, Outcome]:
        step, outcome = self._solve(r[: self._size], reduction)
        if border := self._fine.jacobian.border:
            self._schur = self._schur or SchurComplement(
                self._system,
                border,
                lambda load: self._solve(self._restricted(load), RESPONSE_REDUCTION)[0],
            )
            step = self._schur(border, step, r[self._size :])
        return step, outcome

    def _build(self, now: Evaluation) -> None:
        self._level.build()
        self._built_for, matrix, side = now.parameters, self._level.matrix, self._system.dim + 1
        diagonal = np.einsum("nii->ni", matrix.values[matrix.diagonal, :, :side])
        self._weights.reshape(-1, 4)[:, :side] = 1 / np.abs(diagonal)
        self._schur = None

    def _solve(self, r: Vector, reduction: float) -> tuple[Vector, Outcome]:
        self._fgmres.b[: r.size] = r
        outcome = self._fgmres.solve(self._further * reduction, _KRYLOV_STEPS, guessed=False)
        self.iterations += outcome.iterations
        if not outcome.converged and (notice := self._level.strengthen()):
            self._solver.flow.note([notice])
            self._level.solver.renew()
            return self._solve(r, reduction)
        return self._embedded(self._fgmres.x[: r.size].reshape(-1, 4)), outcome

    def _weighted(self, r: Vector) -> float:
        return self._system.norm(np.sqrt(self._weights) * r[: self._size])

    def _restricted(self, r: Vector) -> Vector:
        return self._level.embedding.restrict(self._system.layout.pack(r)).ravel()

    def _embedded(self, coarse: Vector) -> Vector:
        return self._system.unpacked(self._level.embedding.prolong(coarse))
