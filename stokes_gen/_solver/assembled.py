"""``method=petsc``: the assembled system under a user's PETSc options alone."""

from functools import partial

import numpy as np
import ufl
from petsc4py import PETSc

from stokes_gen._operator.anchoring import rigid_motions
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.mass import mass_form
from stokes_gen._solver.configured import Configured
from stokes_gen._solver.correction import refine_with
from stokes_gen._solver.direct import _stokes_matrix
from stokes_gen._solver.factorisation import Factorisation
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc.arrays import Watched, run
from stokes_gen._solver.petsc.inverse import watch_split
from stokes_gen._solver.petsc.options import lent_options
from stokes_gen._solver.petsc.profiled import time_parts
from stokes_gen._solver.profile import block

_OUR_KEYS = {"ksp_rtol": "rtol", "ksp_max_it": "max_iterations"}
"""These decide when a run counts as converged, so they must mean the same for every method."""

_DEFINITE_SPLITS = ("additive", "symmetric_multiplicative")
"""The fieldsplits that may precondition MINRES. In the others, the pressure's block stands for the
Schur complement −B A⁻¹Bᵀ with its sign."""


class Assembled(Configured):
    """One KSP without a prefix, on the symmetric form K = [[A, −Bᵀ], [−B, 0]] as an AIJ matrix.

    A fieldsplit has the splits u and p, and is built from K with ±M_Q/μ in place of the zero block.
    Any other preconditioner is built from K itself. Where the pressure floats, one diagonal entry
    of its zero block is then changed as for ``direct``, so that it can be factorised.
    """

    def build(self) -> None:
        """Assemble, and hand everything else to the options."""
        system, options = self.system, PETSc.Options()
        K, regular = _matrices(system)
        self._ksp = ksp = PETSc.KSP().create(system.comm)
        self._correct = Watched(ksp)
        for name in _OUR_KEYS.keys() & map(str.lower, options.getAll()):
            self.notice(f"-{name} has no effect: set {_OUR_KEYS[name]} instead")
        ours = {name: getattr(self, key) for name, key in _OUR_KEYS.items()}
        with lent_options(ours, win=True), lent_options(_defaults(options)):
            is_split = options.getString("pc_type", "") == "fieldsplit"
            ksp.setOperators(K, _with_pressure_mass(system, K, options) if is_split else regular)
            ksp.setFromOptions()
            if is_split:
                ksp.pc.setFieldSplitIS(*_splits(system, K, _split_type(options) == "schur"))
            Factorisation(system.comm, "the system", self.notices).set_up(ksp.pc)
            parts = ksp.pc.getFieldSplitSubKSP() if is_split else []
            self.note_multigrid(ksp, *parts)
            if len(parts) == len("up"):
                watch_split(parts[0], parts[1], self.tallies, ksp)
            time_parts(ksp, "system_product", "factorisation" if is_split else "system_pc")

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Iterate, and judge the result by the true residual."""
        correct = partial(self._correct, solve=self._correction)
        return self.account(refine_with(self, b, x, self.system.residual, correct, monitor))

    def _correction(self, r: Vector) -> Vector:
        with block("vectors"):
            self.system.free_rows(r)[self.system.n_u :] *= -1
        return self.system.free(run(self._ksp, r))


def _split_type(options: PETSc.Options) -> str:
    saddle = options.getBool("pc_fieldsplit_detect_saddle_point", False)
    usual = "schur" if saddle else "multiplicative"
    return str(options.getString("pc_fieldsplit_type", usual)).lower()


def _defaults(options: PETSc.Options) -> dict[str, str]:
    """Return what some choices need in order to work on a saddle point at all."""
    kind = options.getString("pc_type", "")
    if kind in ("lu", "cholesky") and PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_factor_mat_solver_type": "mumps"}  # PETSc's own factors do not pivot.
    if kind == "fieldsplit" and _split_type(options) == "schur":
        return {"pc_fieldsplit_diag_use_amat": "true"}  # The mass is no part of the complement.
    return {}


def _matrices(system: StokesSystem) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Return K with its null space, and a regular matrix whose inverse solves with K."""
    regular = _stokes_matrix(system)
    if not system.floating:
        return regular, regular
    K, diagonal, constant = regular.copy(), regular.getDiagonal(), regular.createVecRight()
    diagonal.array[system.n_u :], constant.array[system.n_u :] = 0, 1
    K.setDiagonal(diagonal)
    constant.normalize()
    null_space = PETSc.NullSpace().create(vectors=[constant], comm=system.comm)
    K.setNullSpace(null_space)
    K.setTransposeNullSpace(null_space)
    return K, regular


def _rows(system: StokesSystem, K: PETSc.Mat) -> tuple[Vector, Vector]:
    """Return the global numbers of this rank's velocities and of its pressures."""
    return system.split(np.arange(*K.owner_range, dtype=PETSc.IntType))


def _with_pressure_mass(system: StokesSystem, K: PETSc.Mat, options: PETSc.Options) -> PETSc.Mat:
    M = assemble(mass_form(ufl.TrialFunction(system.Q), ufl.TestFunction(system.Q)) * system.dx)
    csr = np.arange(system.n_p + 1, dtype=PETSc.IntType), _rows(system, K)[1], np.ones(system.n_p)
    pressures = PETSc.Mat().createAIJ((M.sizes[0], K.sizes[1]), csr=csr, comm=system.comm)
    P, sign = K.copy(), 1 if _split_type(options) in _DEFINITE_SPLITS else -1
    P.axpy(sign / system.coefficients.mu, M.ptap(pressures))
    return P


def _splits(system: StokesSystem, K: PETSc.Mat, schur: bool) -> list[tuple[str, PETSc.IS]]:
    """Return the two fields, with what multigrid and the Schur complement need to know of them."""
    comm, d = system.comm, system.dim
    u, p = (PETSc.IS().createGeneral(rows, comm=comm) for rows in _rows(system, K))
    u.setBlockSize(d)
    nodes = system.V.tabulate_dof_coordinates()[: system.n_u // d, :d]
    motions = rigid_motions(nodes, rotations=True)
    basis: list[PETSc.Vec] = []
    for motion in np.moveaxis(motions, -1, 0):
        vector = PETSc.Vec().createWithArray(motion.flatten(), bsize=d, comm=comm).copy()
        for earlier in basis:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        basis.append(vector)
    u.compose("nearnullspace", PETSc.NullSpace().create(vectors=basis, comm=comm))
    if schur and system.floating:
        p.compose("nullspace", PETSc.NullSpace().create(constant=True, comm=comm))
    return [("u", u), ("p", p)]
