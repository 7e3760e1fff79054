"""``method=schur``: Method 1 of Creff and Guermond, GMRES on the pressure's Schur complement."""

from petsc4py import PETSc

from stokes_gen._solver.petsc.inverse import configure_krylov
from stokes_gen._solver.published.factorised import Factorised


class Schur(Factorised):
    """S_λ P = G − B A_λ⁻¹ F by GMRES, and then U = A_λ⁻¹ (F + Bᵀ P).

    That is the full factorisation applied once, with every A_λ⁻¹ and S_λ⁻¹ iterated to the
    tolerance. The outer iterations are those on S_λ.
    """

    def configure(self, whole: PETSc.KSP, velocity: PETSc.KSP, pressure: PETSc.KSP) -> PETSc.KSP:
        self.set_velocity_solver(velocity)
        configure_krylov(pressure, "gmres", self.rtol, self.max_iterations)
        whole.setType("preonly")
        whole.setFromOptions()
        return pressure
