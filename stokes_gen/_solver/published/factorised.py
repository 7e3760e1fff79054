"""The block factorisation of [[A_λ, −Bᵀ], [B, 0]], of which Methods 1 and 2 are two uses."""

from abc import abstractmethod
from functools import partial

from petsc4py import PETSc

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.correction import refine_with
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc.arrays import Watched, wrap
from stokes_gen._solver.petsc.inverse import watch_split
from stokes_gen._solver.petsc.profiled import time_parts
from stokes_gen._solver.published.augmented import Augmented
from stokes_gen._solver.published.method import Published

_NEED_SYMMETRY = ("minres", "symmlq")


class Factorised(Published):
    """A KSP on the nested matrix, preconditioned by PETSc's Schur fieldsplit.

    The KSP has no options prefix; its parts have ``fieldsplit_u_`` and ``fieldsplit_p_``.
    """

    factorisation = PETSc.PC.FieldSplitSchurFactType.FULL

    @abstractmethod
    def configure(self, whole: PETSc.KSP, velocity: PETSc.KSP, pressure: PETSc.KSP) -> PETSc.KSP:
        """Choose the solvers of the system, of A_λ and of S_λ, and return the outer one."""

    def build(self) -> None:
        """Nest the blocks and split them again."""
        _check_options(PETSc.Options())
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
        self.set_pressure_pc(pressure)
        outer = self.configure(self._whole, velocity, pressure)
        self._correct = Watched(outer)
        watch_split(velocity, pressure, self.tallies, outer)
        time_parts(self._whole, "system_product", "factorisation")

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Iterate, and judge the result by the residual of the system without augmentation."""
        correct = partial(self._correct, solve=self._correction)
        return self.account(refine_with(self, b, x, self.system.residual, correct, monitor))

    def _correction(self, r: Vector) -> Vector:
        F, G = self.system.split(r)
        self.system.remove_net_flux(G)  # Round-off in a small residual is not small beside it.
        self._augmented.augment(wrap(F, self._whole), wrap(G, self._whole))
        return self.correct(self._whole, r)


def _check_options(options: PETSc.Options) -> None:
    """Refuse what would make another method of this one, and could not work on its matrix."""
    if (kind := options.getString("pc_type", "fieldsplit")) != "fieldsplit":
        cause = f"-pc_type {kind} cannot replace this method's fieldsplit"
    elif (kind := options.getString("ksp_type", "")) in _NEED_SYMMETRY:
        cause = f"-ksp_type {kind} needs a symmetric matrix, and this method's is not"
    else:
        return
    raise InputError(f"{cause}; method=petsc solves the system under PETSc's options alone")
