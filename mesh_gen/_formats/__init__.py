"""The readers, one module for each family of formats. Each is imported when it is needed."""

import gzip
import importlib
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mesh_gen._errors import MeshError
from mesh_gen._formats.advice import advice
from mesh_gen._formats.geo import Check, SizeField, read_geo
from mesh_gen._formats.msh import read_msh
from mesh_gen._formats.stl import read_stl
from mesh_gen._formats.text import normalized, unpacked
from mesh_gen._raw import BASE_SECTION, RawMesh, RawSurface
from mesh_gen._words import printable

_EXTENSIONS = {
    "gmsh": ".msh",
    "gmsh script": ".geo",
    "STEP": ".step .stp",
    "STL": ".stl",
    "XDMF": ".xdmf .xmf",
    "VTU": ".vtu",
    "VTK": ".vtk",
    "VTP": ".vtp",
    "MED": ".med",
    "Abaqus": ".inp",
    "Nastran": ".bdf .nas .fem",
    "Medit": ".mesh .meshb",
    "SU2": ".su2",
    "Exodus": ".exo .e .g .gen .ex2 .exii",
    "Fluent": ".cas .cas.gz .msh.gz",
    "DOLFIN": ".xml .xml.gz",
}


def read_raw(
    path: Path,
    tags: Path | None = None,
    check: Check | None = None,
    size: float | None = None,
    field: SizeField | None = None,
    for_layers: bool = False,
    constants: Mapping[str, float] | None = None,
) -> RawMesh:
    """Read a file, or mesh it with cells of that size if it holds only geometry.

    Args:
        field: Sizes that replace all others. The caller then sees to cells that fold.
        for_layers: Whether the default size is that for a mesh which will get wall layers.
        constants: Values for some that a script declares.
    """
    name = format_of(path)
    if tags is not None and name not in ("XDMF", "DOLFIN"):
        raise MeshError(
            "`tags` is for XDMF and DOLFIN meshes; other formats carry their own groups."
        )
    if name == "STEP":
        from mesh_gen._formats.cad import mesh_step

        return mesh_step(path.read_bytes(), size, check, field, for_layers)
    script = name == "gmsh script"
    raw = read_geo(path, check, field, constants) if script else _read(path, name, tags)
    if isinstance(raw, RawSurface):
        from mesh_gen._formats.cad import mesh_surface

        return replace(mesh_surface(raw, size, check, field, for_layers), format=name)
    if raw.points.ndim != 2 or raw.points.shape[1] not in (2, 3):
        raise MeshError("it has no nodes with two or three coordinates.")
    if size is not None:
        raw.notices.append("mesh.size is ignored by a mesh from a file that has its own cells")
    return raw


def format_of(path: Path) -> str:
    """Return the format that a file's extension names, unless its start tells otherwise."""
    if path.is_dir():
        from mesh_gen._formats.simvascular import files

        if files(path):
            return "SimVascular"
        if remedy := advice(path):
            raise MeshError(f"its format is not read: {remedy}.")
    if not path.is_file():
        other = "this is not a file, nor a folder with SimVascular's mesh-complete.mesh.vtu."
        raise MeshError(other if path.exists() else "no such file.")
    with path.open("rb") as file:
        start = file.read(256)
    if path.name.lower().endswith(".msh.gz"):
        with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as packed:
            start = packed.read(256)
    start = normalized(start)
    if not start:
        raise MeshError("the file is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise MeshError("this is a Git LFS pointer, not the mesh; run `git lfs pull`.")
    if start.lstrip().startswith(b"$MeshFormat"):
        return "gmsh"
    for name, extensions in _EXTENSIONS.items():
        if path.name.lower().endswith(tuple(extensions.split())):
            return "Fluent" if name == "gmsh" and re.match(rb"\s*\(\s*\d+[\s(\"]", start) else name
    if remedy := advice(path):
        raise MeshError(f"its format is not read: {remedy}.")
    raise MeshError(
        f"its extension is none of those that are read: {' '.join(_EXTENSIONS.values())}. gmsh "
        "and `meshio convert` can turn many others into .msh or .vtu."
    )


def _read(path: Path, name: str, tags: Path | None) -> RawMesh | RawSurface:
    try:
        return _reader(path, name, tags)
    except (MeshError, MemoryError, ImportError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # meshio, h5py and NumPy report damage in a dozen ways
        detail = printable(str(error))[:200] or type(error).__name__
        raise MeshError(f"it is truncated or damaged, or no {name} mesh ({detail}).") from None


def _reader(path: Path, name: str, tags: Path | None) -> RawMesh | RawSurface:
    if name == "gmsh":
        data, (opening, closing) = unpacked(path.read_bytes()), BASE_SECTION
        base = data.rpartition(opening)[2].removesuffix(closing) if data.endswith(closing) else b""
        return replace(read_msh(data), base=base)
    if name == "STL":
        return read_stl(path.read_bytes())
    if name in ("VTU", "VTK", "VTP"):
        from mesh_gen._formats.vtk import read_vtk

        return read_vtk(path.read_bytes(), name)
    if name in ("Nastran", "Medit"):
        from mesh_gen._formats.exchange import with_meshio

        return with_meshio(path, name)
    own = name.lower()
    read = getattr(importlib.import_module(f"{__name__}.{own}"), f"read_{own}")
    if name in ("SU2", "Exodus", "Fluent"):
        return read(unpacked(path.read_bytes()))
    return read(path, tags) if name in ("XDMF", "DOLFIN") else read(path)
