"""``method=direct``: a sparse factorisation by MUMPS, the reference for the other methods."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from stokes_gen._common.errors import StokesGenError
from stokes_gen._operator.matrices import divergence_matrix, velocity_matrix
from stokes_gen._operator.oseen import OseenOperator, with_wind
from stokes_gen._operator.oseen_matrix import oseen_matrix
from stokes_gen._operator.spaces import Vector, seam_of
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.correction import refine_with
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.method import Method
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.profile import block


class Direct(Method):
    """LDLᵀ of [[A, −Bᵀ], [−B, 0]], or LU if convection or an outflow's term breaks the symmetry.

    Where the pressure floats, one diagonal entry of the zero block is changed. Summing the
    divergence rows then shows that this pressure is zero for a compatible right side, so every
    original equation still holds. An iteration is a back-substitution; a second one refines the
    solution only if the first misses the tolerance.
    """

    @cached_property
    def _factorisation(self) -> Factorisation:
        return Factorisation(self.system.comm, "the system", self.notices)

    def set_up(self) -> None:
        """Assemble and factorise."""
        system, operator = self.system, self.operator
        if operator is system and seam_of(system.mesh):  # DOLFINx cannot assemble on a sector.
            operator = OseenOperator(system)
            operator.set(with_wind(system, system.coefficients, np.zeros(system.n_u)))
        self._symmetrised = operator is system
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise StokesGenError("method=direct needs a PETSc that was built with MUMPS")
        self._factors: PETSc.PC = None
        free_dropped(system.mesh)
        K = (
            _oseen_matrix(operator)
            if isinstance(operator, OseenOperator)
            else _stokes_matrix(system)
        )
        self._factors = self.factorise(K)
        self._right, self._step = K.createVecs()

    def factorise(self, K: PETSc.Mat) -> PETSc.PC:
        """Return the checked factors of its matrix."""
        system, factors = self.system, PETSc.PC().create(K.comm)
        factors.setOptionsPrefix("direct_")
        factors.setOperators(K)
        factors.setType("cholesky" if self._symmetrised and system.symmetric else "lu")
        factors.setFactorSolverType("mumps")
        factors.setFromOptions()
        self._factorisation.set_up(factors)
        return factors

    @block("back_substitution")
    def approximate(self, r: Vector) -> Vector:
        """Return K⁻¹r by one back-substitution, in storage that the next call overwrites."""
        self._right.array[:] = r
        self._right.array[self.system.n_u :] *= -1 if self._symmetrised else 1
        self._factors.apply(self._right, self._step)
        return np.asarray(self._step.array)

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Back-substitute, whatever the guess."""
        x[:] = 0
        residual = self.operator.residual
        return refine_with(self, b, x, residual, lambda r, *_: (self.approximate(r), ""), monitor)


def direct_for(operator: OseenOperator, rtol: float, max_iterations: int) -> Direct:
    """Return the method for an Oseen operator."""
    return Direct(operator.system, rtol, max_iterations, operator)


def _stokes_matrix(system: StokesSystem) -> PETSc.Mat:
    A, B = velocity_matrix(system), divergence_matrix(system)
    B.scale(-1)
    corner = B.createVecLeft()
    if system.floating:
        # About the size of the Schur complement's diagonal, in any units.
        size = B.norm() ** 2 / (corner.size * A.getDiagonal().sum() / A.size[0])
        corner.array[system.anchors] = -size
    C = PETSc.Mat().createAIJ((corner.sizes, corner.sizes), nnz=1, comm=system.comm)
    C.setDiagonal(corner)
    blocks = [[A, B.transpose(PETSc.Mat())], [B, C]]
    return PETSc.Mat().createNest(blocks, comm=system.comm).convert("aij")


def _oseen_matrix(operator: OseenOperator) -> PETSc.Mat:
    anchor(K := oseen_matrix(operator), operator)
    return K


def anchor(K: PETSc.Mat, operator: OseenOperator) -> None:
    """Give a floating pressure its level, in a matrix that starts with the operator's rows."""
    if (system := operator.system).floating:
        diagonal = K.getDiagonal()
        sizes = system.row_weights(operator.coefficients)[system.n_u :] ** -2
        diagonal.array[system.n_u : system.size][system.anchors] = sizes[system.anchors]
        K.setDiagonal(diagonal)
