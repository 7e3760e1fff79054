"""``method=coupled``: Method 2 of Creff and Guermond, GMRES on the whole system."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.petsc.inverse import configure_krylov
from stokes_gen._solver.petsc.shells import set_shell
from stokes_gen._solver.published.choice import DEFAULT_PC, DEFAULT_VELOCITY_PC, Choice
from stokes_gen._solver.published.conventions import Conventions
from stokes_gen._solver.published.factorised import Factorised


class Coupled(Factorised):
    """GMRES preconditioned by [[I, Ã⁻¹Bᵀ], [0, I]] · diag(Ã⁻¹, C) · [[I, 0], [−BÃ⁻¹, I]].

    Args:
        velocity_solve: What Ã⁻¹ is. "amg" applies ``velocity_pc`` once. "cg" is the paper's text
            read literally: CG on A_λ to the tolerance, preconditioned by ``velocity_pc``.
    """

    def __init__(
        self,
        system: StokesSystem,
        rtol: float,
        max_iterations: int,
        *,
        pc: Choice = DEFAULT_PC,
        velocity_pc: Choice = DEFAULT_VELOCITY_PC,
        lam: float | None = None,
        amg: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        boundary_rows: str = Conventions.boundary_rows,
        coarsening: str = Conventions.coarsening,
        velocity_solve: str = "amg",
    ) -> None:
        if velocity_solve not in ("amg", "cg"):
            raise InputError(f'velocity_solve must be "amg" or "cg", not {velocity_solve!r}')
        self._literal = velocity_solve == "cg"
        super().__init__(
            system,
            rtol,
            max_iterations,
            pc=pc,
            velocity_pc=velocity_pc,
            lam=lam,
            amg=amg,
            petsc_options=petsc_options,
            boundary_rows=boundary_rows,
            coarsening=coarsening,
        )

    def configure(self, whole: PETSc.KSP, velocity: PETSc.KSP, pressure: PETSc.KSP) -> PETSc.KSP:
        if self._literal:
            self.set_velocity_solver(velocity, self.velocity_pc)
            self.count("velocity_krylov", velocity)
            self.notice("variant: each velocity solve is CG to the tolerance (velocity_solve=cg)")
        else:
            set_shell(velocity.pc, *self.preconditioner(self.velocity_pc))
        for ksp in [pressure] if self._literal else [velocity, pressure]:
            ksp.setType("preonly")
            ksp.setFromOptions()
        configure_krylov(whole, "gmres", self.rtol, self.max_iterations)
        return whole


class CoupledIncomplete(Coupled):
    """The same without the leftmost factor, which saves one of the two applications of Ã⁻¹."""

    factorisation = PETSc.PC.FieldSplitSchurFactType.LOWER
