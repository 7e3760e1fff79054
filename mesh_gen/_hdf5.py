"""Import h5py so that it works beside PETSc, without starting MPI. Import this before h5py.

The binary wheel's HDF5 shadows h5py's own once PETSc is loaded.
"""

import importlib
import os
import sys


def _import_h5py() -> None:
    flags = sys.getdlopenflags()
    if "dolfinx_solver" in sys.modules and "petsc4py.PETSc" in sys.modules:
        importlib.import_module("numpy")
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


_import_h5py()
