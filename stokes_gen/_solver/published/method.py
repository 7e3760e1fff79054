"""What the published methods share: their options, their set-up and their accounts."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.configured import Configured
from stokes_gen._solver.method import Lifted
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.petsc.amg import choose_amg
from stokes_gen._solver.petsc.arrays import multiply, run
from stokes_gen._solver.petsc.shells import Action, set_shell, without_constants
from stokes_gen._solver.profile import timed
from stokes_gen._solver.published import schur
from stokes_gen._solver.published.blocks import Blocks
from stokes_gen._solver.published.choice import (
    DEFAULT_PC,
    DEFAULT_VELOCITY_PC,
    Choice,
    Recipe,
    augmentation,
    resolve,
)
from stokes_gen._solver.published.conventions import Conventions


class Published(Configured):
    """A method made of PETSc solvers and algebraic multigrid. A subclass implements ``build``.

    Its iterations stop by the preconditioned residual, as the paper's do.

    Args:
        pc: The Schur preconditioner.
        velocity_pc: The velocity preconditioner.
        lam: λ; by default that of ``pc``.
        amg: "auto", "boomeramg" or "gamg".
        petsc_options: PETSc options that hold for this solver alone.
        **choices: The fields of ``Conventions``.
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
        **choices: str,
    ) -> None:
        super().__init__(system, rtol, max_iterations, petsc_options=petsc_options)
        self.pc, self.velocity_pc = resolve("pc", pc), resolve("velocity_pc", velocity_pc)
        self.lam = self.pc.lam if lam is None else augmentation(lam)
        self.conventions = conventions = Conventions(**choices)
        if conventions.keeps_columns and system.constraints.slips:
            raise InputError("boundary_rows=identity has no row for slip; use eliminated")
        if conventions.laplacian != "projected" and self.pc.builder is not schur.laplacian:
            raise InputError(
                f"laplacian={conventions.laplacian} is a convention of C^Δ, and pc={self.pc.name} "
                "is none; choose pc=C0_delta_2vc or C0_delta_th"
            )
        self._multigrid, self.notices = choose_amg(amg)
        self._to_find: Vector | None = None

    def prepare(self) -> None:
        """Make new ``blocks``, from which ``build`` makes the solvers."""
        super().prepare()
        self.blocks = Blocks(self.system, self.lam, self._multigrid, self.rtol, self.conventions)
        self.tallies = self.blocks._tallies

    def set_up(self) -> None:
        """Assemble the matrices and build the hierarchies."""
        super().set_up()
        self.note_multigrid(*self.blocks._solvers)

    def solve_lifted(
        self, rhs: Lifted, guess: Vector | None = None, monitor: Monitor | None = None
    ) -> tuple[Vector, Outcome]:
        """Solve; from zero, that leaves the boundary values to the iteration if it is to be so."""
        self.leave_to_find(rhs.g if guess is None else None)
        try:
            return super().solve_lifted(rhs, guess, monitor)
        finally:
            self.leave_to_find(None)

    def leave_to_find(self, g: Vector | None) -> None:
        """With rows of the identity, have the next ``correct`` start from zero on the boundary."""
        self._to_find = g if self.conventions.keeps_columns else None

    def correct(self, ksp: PETSc.KSP, r: Vector) -> Vector:
        """Return a KSP's solution for a residual of the free rows, zero in the others."""
        g, self._to_find = self._to_find, None
        if g is not None:  # This undoes the lifting.
            r = r + multiply(ksp.getOperators()[0], g[: r.size])
        return self.system.free(run(ksp, r))

    def preconditioner(self, recipe: Recipe) -> tuple[Action, str, list[PETSc.KSP]]:
        """Build a recipe, and return its action, its name and its inner solvers."""
        known = len(self.blocks._solvers)
        action = recipe.builder(self.blocks, **recipe.arguments)
        if not callable(action):
            raise InputError(f"the builder of {recipe.name} must return a function apply(r, z)")
        self.notice(*recipe.notices)
        return action, recipe.name, self.blocks._solvers[known:]

    def set_pressure_pc(self, ksp: PETSc.KSP) -> None:
        """Give a KSP the Schur preconditioner; by default that never meets a floating constant."""
        if self._is_replaced("pc", ksp):
            return
        action, name, inner = self.preconditioner(self.pc)
        if self.system.floating and self.conventions.laplacian == "projected":
            action = without_constants(action, self.blocks.M_Q)
        set_shell(ksp.pc, timed("pc", action), name, inner)

    def set_velocity_pc(self, ksp: PETSc.KSP) -> None:
        """Give a KSP the velocity preconditioner."""
        if self._is_replaced("velocity_pc", ksp):
            return
        action, name, inner = self.preconditioner(self.velocity_pc)
        set_shell(ksp.pc, timed("velocity_pc", action), name, inner)

    def set_velocity_solver(self, ksp: PETSc.KSP) -> None:
        """Make a KSP an exact velocity solve: CG, or GMRES if an outflow forbids CG."""
        self.set_velocity_pc(ksp)
        kind = "cg" if self.system.symmetric else "gmres"
        inverse.configure_krylov(ksp, kind, self.blocks._rtol, inverse.MAX_INNER_ITERATIONS)

    def _is_replaced(self, group: str, ksp: PETSc.KSP) -> bool:
        """Return whether the user's options choose another preconditioner, and if so take it."""
        if not PETSc.Options(ksp.getOptionsPrefix()).hasName("pc_type"):
            return False
        ksp.pc.setFromOptions()
        self.note_multigrid(ksp)
        self.notice(
            f"-{ksp.getOptionsPrefix() or ''}pc_type {ksp.pc.getType()} runs in place of "
            f"{group}={getattr(self, group).name}"
        )
        return True
