"""The steady equations on the fine and on the coarse level, as Newton's method sees them.

Both work on vectors of the system. A *share* multiplies the density, and so the Reynolds number:
at 0 the equations are Stokes's, and at 1 the case's own.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from stokes_gen._flow.equations import Equations
from stokes_gen._operator.kernels.library import Step, Steps, padded
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast import krylov
from stokes_gen._solver.oseen.method import TwoLevel

_KRYLOV_STEPS, _COARSE_STEPS = 240, 40
"""The most for one linear system, on the fine and on the coarse level."""


class Level(ABC):
    """One discretisation of the equations. All methods are collective.

    Attributes:
        name: What the progress line calls it.
        plain: Whether it leaves out the case's streamline terms, because it has its own.
        steps: The Jacobians that it has formed.
        iterations: The Krylov iterations that it has taken.
        notices: What its linear solver has to say.
    """

    name: str
    plain = False

    def __init__(self, equations: Equations, solver: TwoLevel) -> None:
        self.equations, self.solver, self.system = equations, solver, solver.system
        self.steps = self.iterations = 0
        self.notices: list[str] = []
        rest = np.zeros(self.system.n_u)
        self._loads = equations.right_side(0, rest, equations.volume_load(0, rest))

    def residual(self, x: Vector, share: float) -> Vector:
        """Return what the equations leave, on this level's free rows."""
        system, n_u = self.system, self.system.n_u
        r = self._loads - system.nonlinear(x, share * self.equations.rho, plain=self.plain)
        self.equations.backflow.add(x[:n_u], r, -share)
        system.constraints.project(r)
        system.remove_net_flux(r[n_u:])
        return r

    def linearise(self, x: Vector, share: float, tau: float = math.inf) -> None:
        """Form the Jacobian at x, with a mass term for a step of τ in pseudo-time."""
        blocks = self.equations.backflow.derivative(x[: self.system.n_u], share)
        self.system.set_wind(x, share * self.equations.rho, blocks)
        self.solver.update(self.system.coefficients.changed(tau=tau))
        self.steps += 1

    @abstractmethod
    def solve(self, r: Vector, reduction: float) -> Vector | None:
        """Return J⁻¹r, or None if not even half of r could be removed."""

    @abstractmethod
    def norm(self, r: Vector) -> float:
        """Return the size of a residual, with all rows in the same units."""


class Fine(Level):
    """The case's own elements.

    Attributes:
        weights: What gives the rows the same units; see ``Sizes.row_weights``.
    """

    name = "fine"
    weights: Vector

    def solve(self, r: Vector, reduction: float) -> Vector | None:
        solver, step = self.solver, np.zeros(r.size)
        solver.rtol, solver.max_iterations, built = reduction, _KRYLOV_STEPS, solver.renewals
        outcome = solver.solve(r, step)
        self.iterations += outcome.iterations
        self.notices += [each for each in outcome.notices if each not in self.notices]
        self.system.constraints.project(step)
        if outcome.history[-1] <= 0.5:
            return step
        solver.adapt()
        return self.solve(r, reduction) if solver.renewals == built else None

    def norm(self, r: Vector) -> float:
        return self.system.norm(self.weights * r)


class Coarse(Level):
    """Stabilised linear elements: a step changes x only by a function of that space."""

    name, plain = "coarse", True

    def __init__(self, equations: Equations, solver: TwoLevel) -> None:
        super().__init__(equations, solver)
        matrix, n = solver.problem.matrix, 4 * solver.problem.matrix.owned
        kernels = matrix.kernels
        self._weights, self._size = kernels.zeros(padded(n)), n

        def rows(x: Vector) -> Vector:
            return x[:n].astype(kernels.dtype, copy=False).reshape(-1, 4)

        def expand(v: Vector, z: Vector, w: Vector) -> Steps:
            def call() -> None:
                z[:n] = solver.coarse.apply(rows(v)).ravel()
                w[:n] = -matrix.residual(rows(v), rows(z)).ravel()

            return [Step("coarse cycle", call)]

        def residual(b: Vector, x: Vector, r: Vector) -> Steps:
            return [
                Step(
                    "coarse residual",
                    lambda: np.copyto(r[:n], matrix.residual(rows(b), rows(x)).ravel()),
                )
            ]

        problem = krylov.Equations(kernels, self._weights, expand, residual)
        self._krylov = krylov.Refinement(self.system.comm, problem, _COARSE_STEPS)
        self._krylov.plain = False

    def rest(self) -> Vector:
        """Return the boundary values, carried into the cells along the boundary."""
        embedding, g = self.solver.embedding, self.equations.boundary_values(0).g
        return g + self._embedded(embedding.values(g))

    def residual(self, x: Vector, share: float) -> Vector:
        r = self.solver.embedding.restrict(self.system.layout.pack(super().residual(x, share)))
        return (r - self.solver.problem.stabilisation(x, share * self.equations.rho)).ravel()

    def linearise(self, x: Vector, share: float, tau: float = math.inf) -> None:
        super().linearise(x, share, tau)
        self.solver.renew_coarse()
        self.solver.adapt()
        matrix, side = self.solver.problem.matrix, self.system.dim + 1
        diagonal = np.einsum("nii->ni", matrix.values[matrix.diagonal, :, :side])
        self._weights[: self._size].reshape(-1, 4)[:, :side] = 1 / np.abs(diagonal)

    def solve(self, r: Vector, reduction: float) -> Vector | None:
        self._krylov.b[: r.size] = r
        outcome = self._krylov.solve(reduction, _COARSE_STEPS, guessed=False)
        self.iterations += outcome.iterations
        if not outcome.converged and self.solver.fortify():
            self.solver.coarse.renew()
            return self.solve(r, reduction)
        step = self._krylov.x[: r.size].reshape(-1, 4)
        return (
            self._embedded(self.solver.embedding.project(step))
            if outcome.history[-1] <= 0.5
            else None
        )

    def norm(self, r: Vector) -> float:
        return self.system.norm(np.sqrt(self._weights[: r.size]) * r)

    def _embedded(self, coarse: Vector) -> Vector:
        x = self.system.layout.unpack(self.solver.embedding.prolong(coarse))
        self.system.constraints.project(x)
        return x
