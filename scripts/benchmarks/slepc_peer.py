"""SLEPc's shift-and-invert with MUMPS on stored matrices. It needs slepc4py, mpi4py and SciPy.

Usage: slepc_peer.py FOLDER SHIFT MODES. The folder holds J.npz and M.npz, and the eigenvalues are
those of (J + λM) x = 0. It prints the seconds and the eigenvalues of its quickest settings as JSON.
"""

import json
import sys
import time

import scipy.sparse
from mpi4py import MPI  # noqa: F401  # A wheel's PETSc finds its MPI library through this.
from petsc4py import PETSc
from slepc4py import SLEPc

_AMF = 2
"""MUMPS's number for the ordering that is quickest on these matrices."""


def _read(path: str, factor: float) -> PETSc.Mat:
    rows = factor * scipy.sparse.load_npz(path)
    indices = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(rows.shape, csr=(*indices, rows.data.astype(PETSc.ScalarType)))


def _solve(
    A: PETSc.Mat, M: PETSc.Mat, shift: complex, modes: int, basis: int | None
) -> tuple[float, list[list[float]]]:
    began, eps = time.perf_counter(), SLEPc.EPS().create()
    eps.setOperators(A, M)
    eps.setProblemType(eps.ProblemType.GNHEP)
    eps.setDimensions(modes, basis)
    eps.setTolerances(1e-6)
    eps.setTarget(shift if shift.imag else shift.real)
    eps.setWhichEigenpairs(eps.Which.TARGET_MAGNITUDE)
    eps.getST().setType("sinvert")
    eps.setFromOptions()
    eps.solve()
    values = [complex(eps.getEigenvalue(k)) for k in range(eps.getConverged())]
    seconds = time.perf_counter() - began
    eps.destroy()
    return seconds, [[each.real, abs(each.imag)] for each in values]


def main(folder: str, shift: str, modes: str) -> None:
    """Try SLEPc's own size of the basis, and a small one."""
    A, M, options = _read(f"{folder}/J.npz", -1), _read(f"{folder}/M.npz", 1), PETSc.Options()
    options["st_pc_type"], options["st_mat_mumps_icntl_14"] = "lu", 100
    options["st_pc_factor_mat_solver_type"], options["st_mat_mumps_icntl_7"] = "mumps", _AMF
    runs = [_solve(A, M, complex(shift), int(modes), each) for each in (None, 2 * int(modes) + 3)]
    print(json.dumps(min(runs)))


if __name__ == "__main__":
    main(*sys.argv[1:])
