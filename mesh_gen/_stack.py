"""Load DOLFINx, PETSc and h5py in the one order that works. Import this before any of them.

The binary wheel needs ``dolfinx_solver`` first, and its HDF5 shadows h5py's once PETSc is loaded.
"""

import importlib
import importlib.util
import os
import sys

# MPI ranks are the only parallelism; BLAS threads on top of them would fight for the cores.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")


def _import_h5py() -> None:
    """Import h5py, bound to its own HDF5 even when the caller has loaded the wheel's."""
    flags = sys.getdlopenflags()
    if "dolfinx_solver" in sys.modules and "petsc4py.PETSc" in sys.modules:
        importlib.import_module("numpy")
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


_import_h5py()
if importlib.util.find_spec("dolfinx_solver") is not None:
    importlib.import_module("dolfinx_solver")
