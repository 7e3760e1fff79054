"""SLEPc's shift-and-invert with MUMPS on stored matrices. It needs only slepc4py and SciPy.

Usage: slepc_peer.py FOLDER SHIFT MODES. The folder holds J.npz and M.npz, and the eigenvalues are
those of (J + λM) x = 0. It prints the seconds and the eigenvalues of its quickest settings as JSON.
"""

import itertools
import json
import sys
import time

import scipy.sparse
from petsc4py import PETSc
from slepc4py import SLEPc

_ORDERINGS = {"AMF": 2, "METIS": 5}
"""MUMPS's numbers for them."""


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
    eps.getST().getKSP().getPC().setFactorSolverType("mumps")
    eps.setFromOptions()
    eps.solve()
    values = [complex(eps.getEigenvalue(k)) for k in range(eps.getConverged())]
    seconds = time.perf_counter() - began
    eps.destroy()
    return seconds, [[each.real, abs(each.imag)] for each in values]


def main(folder: str, shift: str, modes: str) -> None:
    """Try both orderings, with SLEPc's own size of the basis and with a small one."""
    A, M, options = _read(f"{folder}/J.npz", -1), _read(f"{folder}/M.npz", 1), PETSc.Options()
    options["st_pc_type"], options["st_mat_mumps_icntl_14"], runs = "lu", 100, []
    for ordering, basis in itertools.product(_ORDERINGS.values(), [None, 2 * int(modes) + 3]):
        options["st_mat_mumps_icntl_7"] = ordering
        runs.append(_solve(A, M, complex(shift), int(modes), basis))
    print(json.dumps(min(runs)))


if __name__ == "__main__":
    main(*sys.argv[1:])
