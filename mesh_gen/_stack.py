"""Load DOLFINx, PETSc and h5py in the one order that works. Import this before any of them.

The binary wheel needs ``dolfinx_solver`` before DOLFINx and PETSc, and h5py before that.
"""

import importlib
import importlib.util
import os

# MPI ranks are the only parallelism; BLAS threads on top of them would fight for the cores.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

importlib.import_module("mesh_gen._hdf5")
if importlib.util.find_spec("dolfinx_solver") is not None:
    importlib.import_module("dolfinx_solver")
