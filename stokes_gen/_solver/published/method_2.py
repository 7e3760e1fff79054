"""``method=coupled``: Method 2 of Creff and Guermond, GMRES on the whole system."""

from petsc4py import PETSc

from stokes_gen._solver.petsc.inverse import configure_krylov
from stokes_gen._solver.published.factorised import Factorised


class Coupled(Factorised):
    """GMRES preconditioned by [[I, Ã⁻¹Bᵀ], [0, I]] · diag(Ã⁻¹, C) · [[I, 0], [−BÃ⁻¹, I]]."""

    def configure(self, whole: PETSc.KSP, velocity: PETSc.KSP, pressure: PETSc.KSP) -> PETSc.KSP:
        literal = self.conventions.velocity_solve == "cg"
        if literal:
            self.set_velocity_solver(velocity)
        else:
            self.set_velocity_pc(velocity)
        for ksp in [pressure] if literal else [velocity, pressure]:
            ksp.setType("preonly")
            ksp.setFromOptions()
        configure_krylov(whole, "gmres", self.rtol, self.max_iterations)
        return whole


class CoupledIncomplete(Coupled):
    """The same without the leftmost factor, which saves one of the two applications of Ã⁻¹."""

    factorisation = PETSc.PC.FieldSplitSchurFactType.LOWER
