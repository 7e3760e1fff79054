"""The block factorisation of [[A_λ, −Bᵀ], [B, 0]], of which Methods 1 and 2 are two uses."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.checked import Checked, wrap
from stokes_gen._solver.method import Monitor, Outcome
from stokes_gen._solver.published import choice
from stokes_gen._solver.published.augmented import Augmented
from stokes_gen._solver.published.choice import DEFAULT_PC, DEFAULT_VELOCITY_PC, Choice
from stokes_gen._solver.published.conventions import Conventions
from stokes_gen._solver.published.method import Published


class Factorised(Published):
    """A KSP on the nested matrix, preconditioned by PETSc's Schur fieldsplit.

    The KSP has no options prefix; its parts have ``fieldsplit_u_`` and ``fieldsplit_p_``.

    Args:
        pc: The Schur preconditioner.
        velocity_pc: The velocity preconditioner.
        lam: λ; by default that of ``pc``.
        amg: "auto", "boomeramg" or "gamg".
        petsc_options: PETSc options that hold for this solver alone.
        boundary_rows: "eliminated" or "identity"; see ``Conventions``.
        coarsening: "componentwise" or "scalar"; likewise.
    """

    factorisation = PETSc.PC.FieldSplitSchurFactType.FULL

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
    ) -> None:
        self.pc = choice.resolve("pc", pc)
        self.velocity_pc = choice.resolve("velocity_pc", velocity_pc)
        lam = self.pc.lam if lam is None else choice.augmentation(lam)
        conventions = Conventions(boundary_rows, coarsening)
        super().__init__(system, rtol, max_iterations, lam, amg, petsc_options, conventions)

    @abstractmethod
    def configure(self, whole: PETSc.KSP, velocity: PETSc.KSP, pressure: PETSc.KSP) -> PETSc.KSP:
        """Choose the solvers of the system, of A_λ and of S_λ, and return the outer one."""

    def build(self) -> None:
        """Nest the blocks and split them again."""
        comm, B = self.system.comm, self.blocks.B
        self._augmented = Augmented(self.blocks)
        gradient = B.transpose(PETSc.Mat())
        gradient.scale(-1)
        rows = [[self._augmented.matrix, gradient], [self.blocks._divergence, None]]
        K = PETSc.Mat().createNest(rows, comm=comm)

        self._whole = PETSc.KSP().create(comm)
        self._whole.setOperators(K)
        split = self._whole.pc
        split.setType("fieldsplit")
        split.setFieldSplitIS(*zip("up", K.getNestISs()[0], strict=True))
        split.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        split.setFieldSplitSchurFactType(self.factorisation)
        split.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.SELF)
        split.setFromOptions()
        split.setUp()
        velocity, pressure = split.getFieldSplitSubKSP()
        self.set_pressure_pc(pressure.pc, self.pc)
        self._outer = Checked(self.configure(self._whole, velocity, pressure))
        for ksp in (velocity, pressure, self._whole):
            ksp.setUp()

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Iterate, and judge the result by the residual of the system without augmentation."""
        outcome = self._outer.solve(
            b,
            x,
            self.rtol,
            self.max_iterations,
            monitor,
            correction=self._correction,
            residual=self.system.residual,
        )
        return self.account(outcome)

    def _correction(self, r: Vector) -> Vector:
        system = self.system
        F, G = system.split(r)
        if system.floating:  # round-off in a small residual is no longer small beside it
            G -= system.comm.allreduce(G.sum()) / system.volume * system.pressure_weights
        self._augmented.augment(wrap(F, self._whole), wrap(G, self._whole))
        return self.correct(self._whole, r)
