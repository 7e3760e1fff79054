"""Build, read, check and refine meshes of triangles and tetrahedra for DOLFINx.

The names in ``__all__`` are the public interface. They load on first use, so importing the
package needs neither DOLFINx nor MPI.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from mesh_gen import _wheel  # noqa: F401
from mesh_gen._errors import MeshError

if TYPE_CHECKING:
    from mesh_gen._adapt import adapt
    from mesh_gen._build import cube, read, square
    from mesh_gen._companions import companions
    from mesh_gen._domain import Boundary, Domain
    from mesh_gen._layering import add_layers
    from mesh_gen._motion import displacements
    from mesh_gen._sources import count_cells
    from mesh_gen._turns import Turn, turn_between
    from mesh_gen._wrap import from_dolfinx
    from mesh_gen._write import write

# MPI ranks are the only parallelism; BLAS threads on top of them would fight for the cores.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, os.environ.get("OMP_NUM_THREADS", "1"))

__all__ = [
    "Boundary",
    "Domain",
    "MeshError",
    "Turn",
    "adapt",
    "add_layers",
    "companions",
    "count_cells",
    "cube",
    "displacements",
    "from_dolfinx",
    "read",
    "square",
    "turn_between",
    "write",
]

_HOMES = {
    "Boundary": "_domain",
    "Domain": "_domain",
    "Turn": "_turns",
    "adapt": "_adapt",
    "add_layers": "_layering",
    "companions": "_companions",
    "count_cells": "_sources",
    "cube": "_build",
    "displacements": "_motion",
    "from_dolfinx": "_wrap",
    "read": "_build",
    "square": "_build",
    "turn_between": "_turns",
    "write": "_write",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mesh_gen' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mesh_gen.{_HOMES[name]}"), name)
