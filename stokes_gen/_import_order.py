"""Let a script import DOLFINx or PETSc at any point after ``import stokes_gen``.

They need ``mesh_gen._stack`` first. Loading that starts MPI, which a reader of results must not
do, so it waits until one of them is asked for.
"""

import importlib
import sys
from typing import Any


class _StackFirst:
    """An import finder that finds nothing, but sees each request in time."""

    _waiting = True

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if self._waiting and name in ("dolfinx", "petsc4py"):
            self._waiting = False
            importlib.import_module("mesh_gen._stack")


sys.meta_path.insert(0, _StackFirst())
