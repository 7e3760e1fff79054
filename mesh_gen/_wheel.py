"""All that the ``binary`` extra needs. Without its wheel, this module does nothing.

The wheel's ``dolfinx_solver`` must be imported before DOLFINx and PETSc, and h5py before that,
since the wheel's HDF5 would shadow h5py's own. Both wait until DOLFINx or PETSc is asked for,
because a reader of results must not start MPI.
"""

import importlib
import importlib.util
import os
import sys
from typing import Any


def _import_h5py() -> None:
    flags = sys.getdlopenflags()
    if "petsc4py.PETSc" in sys.modules:
        importlib.import_module("numpy")
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


class _WheelFirst:
    """An import finder that finds nothing, but sees each request in time."""

    _waiting = True

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if self._waiting and name in ("dolfinx", "petsc4py", "dolfinx_solver"):
            self._waiting = False
            _import_h5py()
            if name != "dolfinx_solver":
                importlib.import_module("dolfinx_solver")


if sys.modules.get("dolfinx_solver"):
    _import_h5py()
elif importlib.util.find_spec("dolfinx_solver"):
    sys.meta_path.insert(0, _WheelFirst())
