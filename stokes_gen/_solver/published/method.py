"""What the published methods share: their options, their set-up and their accounts."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.method import Lifted, Method
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.petsc.amg import choose_amg
from stokes_gen._solver.petsc.arrays import multiply, run
from stokes_gen._solver.petsc.garbage import free_dropped
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.petsc.shells import Action, set_shell, without_constants
from stokes_gen._solver.profile import timed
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

SLACK = 100
"""How many times the tolerance the true residual may be when the preconditioned one has met it."""


class Published(Method):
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

    slack = SLACK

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
        super().__init__(system, rtol, max_iterations)
        self.pc, self.velocity_pc = resolve("pc", pc), resolve("velocity_pc", velocity_pc)
        self.lam = self.pc.lam if lam is None else augmentation(lam)
        self.conventions = conventions = Conventions(**choices)
        if conventions.keeps_columns and system.constraints.slips:
            raise InputError("boundary_rows=identity has no row for slip; use eliminated")
        if not isinstance(petsc_options, Mapping | None):
            raise InputError('petsc_options must be a dictionary, such as {"ksp_view": None}')
        self._options = {str(k).lstrip("-"): v for k, v in (petsc_options or {}).items()}
        self.amg, self.notices = choose_amg(amg)
        self._to_find: Vector | None = None

    @abstractmethod
    def build(self) -> None:
        """Make the solvers from ``self.blocks``."""

    def set_up(self) -> None:
        """Assemble the matrices and build the hierarchies."""
        free_dropped(self.system.mesh)
        self.blocks = Blocks(self.system, self.lam, self.amg, self.rtol, self.conventions)
        with lent_options(self._options, win=True):
            try:
                self.build()
            except PETSc.Error as error:
                if not PETSc.Options().getAll():
                    raise
                cause = str(error).splitlines()[-1].partition("] ")[2] or error
                raise InputError(f"PETSc failed to set up; check its options: {cause}") from None
            if unused := [name for name in self._options if not PETSc.Options().used(name)]:
                self.notice(f"the set-up read none of these PETSc options: {', '.join(unused)}")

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

    def notice(self, *texts: str) -> None:
        """Record what the set-up did other than what was asked, once however often it runs."""
        self.notices += [text for text in texts if text not in self.notices]

    def preconditioner(self, recipe: Recipe) -> tuple[Action, str, list[PETSc.KSP]]:
        """Build a recipe, and return its action, its name and its inner solvers."""
        known = len(self.blocks._solvers)
        action = recipe.builder(self.blocks, **recipe.arguments)
        if not callable(action):
            raise InputError(f"the builder of {recipe.name} must return a function apply(r, z)")
        self.notice(*recipe.notices)
        return action, recipe.name, self.blocks._solvers[known:]

    def set_pressure_pc(self, pc: PETSc.PC, recipe: Recipe) -> None:
        """Make a PC the Schur preconditioner; by default it never meets a floating constant."""
        action, name, inner = self.preconditioner(recipe)
        if self.system.floating and self.conventions.laplacian == "projected":
            action = without_constants(action, self.blocks.M_Q)
        set_shell(pc, timed("pc", action), name, inner)

    def set_velocity_pc(self, pc: PETSc.PC, recipe: Recipe) -> None:
        """Make a PC the velocity preconditioner."""
        action, name, inner = self.preconditioner(recipe)
        set_shell(pc, timed("velocity_pc", action), name, inner)

    def set_velocity_solver(self, ksp: PETSc.KSP, recipe: Recipe) -> None:
        """Make a KSP an exact velocity solve: CG, or GMRES if an outflow forbids CG."""
        self.set_velocity_pc(ksp.pc, recipe)
        kind = "cg" if self.system.symmetric else "gmres"
        inverse.configure_krylov(ksp, kind, self.blocks._rtol, inverse.MAX_INNER_ITERATIONS)

    def account(self, outcome: Outcome) -> Outcome:
        """Add to an outcome what the inner solvers have done since the last one."""
        inverse.account(self.blocks._tallies, outcome)
        free_dropped(self.system.mesh)  # a solve's temporary vectors
        return outcome
