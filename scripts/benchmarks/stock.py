"""The peer: the same kind of solver from assembled matrices and PETSc's own parts."""

import math

import numpy as np
import ufl
from petsc4py import PETSc

from stokes_gen._operator.matrices import assemble, divergence_matrix, velocity_matrix
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.viscous import laplace_form
from stokes_gen._solver.fast.pressure import open_nodes
from stokes_gen._solver.method import Method
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc.amg import set_up_boomeramg, without_zeros
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.petsc.shells import set_shell

_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_BOOMERAMG = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
    "no_CF": "true",
    "strong_threshold": 0.25,
}


class Stock(Method):
    """FGMRES(30) on K, preconditioned by p = C r_p and u = Ã⁻¹(r_u + Bᵀp).

    Ã⁻¹ is one V-cycle on M_V/τ + κμL_V, stored without the zeros between components. C is 2μ times
    one SOR sweep on M_Q, plus 1/τ times one V-cycle on M_Q + L_Q, whose diagonal grows by 1.5 times
    on open boundaries. It stops on the plain residual alone, which asks less than ``fast`` does.

    A viscosity that varies weighs L_V and divides M_Q. K is then scaled by about its diagonal,
    without which the residual says nothing of the soft parts, and the answer is less accurate.
    """

    amg = "gamg"

    def set_up(self) -> None:
        """Assemble, and build the hierarchies."""
        system, comm = self.system, self.system.comm
        mu, tau = system.coefficients.mu, system.coefficients.tau
        u, v = ufl.TrialFunction(system.V), ufl.TestFunction(system.V)
        p, q = ufl.TrialFunction(system.Q), ufl.TestFunction(system.Q)
        A, B, share = velocity_matrix(system), divergence_matrix(system), 1
        if system.coefficients.fields:
            share = system.points.cell_function(1 / system.cell_coefficients()[0])
        M = assemble(share * p * q * system.dx)
        gradient = B.transpose(PETSc.Mat())
        gradient.scale(-1)
        L = assemble(laplace_form(p, q) * system.dx)
        if not system.floating:
            diagonal = L.getDiagonal()
            diagonal.array[open_nodes(system, system.Q)] *= 2.5
            L.setDiagonal(diagonal)
        L.axpy(1, M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        # Of κ = 1 and 1.5, the one that takes fewer iterations.
        plain = system.coefficients.fields is None
        kappa = 1 if self.amg == "gamg" and system.dim == 2 and mu > 0.1 and plain else 1.5
        A3 = without_zeros(velocity_matrix(system, system.form(u, v, decoupled=kappa)))
        velocity, laplace = self._multigrid(A3), self._multigrid(L) if tau < math.inf else None
        mass = PETSc.PC().create(comm)
        mass.setOperators(M)
        mass.setType("sor")
        mass.setUp()

        self._weights, blocks = np.ones(system.size), [A, gradient, B]
        if system.coefficients.fields:
            self._weights, blocks = (
                system.row_weights(system.coefficients),
                [each.copy() for each in blocks],
            )
            W_u, W_p = (
                PETSc.Vec().createWithArray(each, comm=comm) for each in system.split(self._weights)
            )
            for block, sides in zip(blocks, [(W_u, W_u), (W_u, W_p), (W_p, W_u)], strict=True):
                block.diagonalScale(*sides)
        K = PETSc.Mat().createNest([blocks[:2], [blocks[2], None]], comm=comm)
        rows = K.getNestISs()[0]
        load, work = A.createVecLeft(), M.createVecLeft()

        def precondition(r: PETSc.Vec, z: PETSc.Vec) -> None:
            r_u, r_p = (r.getSubVector(each) for each in rows)
            z_u, z_p = (z.getSubVector(each) for each in rows)
            if laplace:
                laplace.apply(r_p, z_p)
            mass.apply(r_p, work)
            z_p.axpby(2 * mu, 1 / tau, work)
            gradient.mult(z_p, load)
            load.aypx(-1, r_u)
            velocity.apply(load, z_u)
            for whole, parts in ((r, (r_u, r_p)), (z, (z_u, z_p))):
                for each, part in zip(rows, parts, strict=True):
                    whole.restoreSubVector(each, part)

        def scaled(r: PETSc.Vec, z: PETSc.Vec) -> None:
            np.divide(r.array_r, self._weights, out=unscaled.array_w)
            precondition(unscaled, z)
            z.array[:] /= self._weights

        unscaled = PETSc.Vec().createMPI((system.size, None), comm=comm)
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(K)
        self._ksp.setType("fgmres")
        self._ksp.setTolerances(self.rtol, 0, max_it=self.max_iterations)
        set_shell(
            self._ksp.getPC(),
            scaled if system.coefficients.fields else precondition,
            "block triangular",
        )
        self._ksp.setUp()
        self._b, self._x = (PETSc.Vec().createMPI((system.size, None), comm=comm) for _ in "bx")

    def _multigrid(self, matrix: PETSc.Mat) -> PETSc.PC:
        pc = PETSc.PC().create(matrix.comm)
        pc.setOperators(matrix)
        if self.amg == "boomeramg":
            set_up_boomeramg(pc, **_BOOMERAMG)
            return pc
        pc.setOptionsPrefix("stock_")
        with lent_options(_GAMG, "stock_"):
            pc.setFromOptions()
            pc.setUp()
        return pc

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Iterate from zero."""
        self._b.array[:] = b * self._weights
        self._ksp.solve(self._b, self._x)
        x[:] = self._x.array * self._weights
        converged, iterations = self._ksp.getConvergedReason() > 0, self._ksp.getIterationNumber()
        return Outcome(converged, iterations, [], "" if converged else "FGMRES did not converge")


class StockBoomerAMG(Stock):
    """The same with BoomerAMG: HMIS coarsening, ext+i interpolation and Gauss–Seidel."""

    amg = "boomeramg"
