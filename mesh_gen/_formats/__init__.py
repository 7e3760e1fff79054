"""The readers, one module for each family of formats. Each is imported when it is needed."""

from pathlib import Path

from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import Check, read_geo
from mesh_gen._formats.msh import read_msh
from mesh_gen._formats.text import normalized
from mesh_gen._raw import RawMesh
from mesh_gen._words import printable

_FORMATS = {
    ".msh": "gmsh",
    ".geo": "gmsh script",
    ".xdmf": "XDMF",
    ".xmf": "XDMF",
    ".vtu": "VTU",
    ".vtk": "VTK",
    ".med": "MED",
    ".inp": "Abaqus",
    ".bdf": "Nastran",
    ".nas": "Nastran",
    ".fem": "Nastran",
    ".mesh": "Medit",
    ".meshb": "Medit",
}


def read_raw(path: Path, tags: Path | None = None, check: Check | None = None) -> RawMesh:
    """Read a file in the format that its extension names, unless it starts as a gmsh mesh."""
    if not path.is_file():
        raise MeshError("this is not a file." if path.exists() else "no such file.")
    with path.open("rb") as file:
        start = normalized(file.read(256))
    if not start:
        raise MeshError("the file is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise MeshError("this is a Git LFS pointer, not the mesh; run `git lfs pull`.")
    name = (
        "gmsh" if start.lstrip().startswith(b"$MeshFormat") else _FORMATS.get(path.suffix.lower())
    )
    if name is None and path.suffix.lower() in (".h5", ".hdf5"):
        raise MeshError("this file holds only arrays; give the .xdmf file that describes them.")
    if name is None:
        raise MeshError(f"its extension is none of those that are read: {' '.join(_FORMATS)}.")
    if tags is not None and name != "XDMF":
        raise MeshError("`tags` is for XDMF meshes; other formats carry their own groups.")
    if name == "gmsh":
        return read_msh(path.read_bytes())
    if name == "gmsh script":
        return read_geo(path, check)
    try:
        raw = _read_other(path, name, tags)
    except (MeshError, MemoryError, ImportError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # meshio, h5py and NumPy report damage in a dozen ways
        detail = printable(str(error))[:200] or type(error).__name__
        raise MeshError(f"it is truncated or damaged, or no {name} mesh ({detail}).") from None
    if raw.points.ndim != 2 or raw.points.shape[1] not in (2, 3):
        raise MeshError("it has no nodes with two or three coordinates.")
    return raw


def _read_other(path: Path, name: str, tags: Path | None) -> RawMesh:
    if name == "XDMF":
        from mesh_gen._formats.xdmf import read_xdmf

        return read_xdmf(path, tags)
    if name == "MED":
        from mesh_gen._formats.med import read_med

        return read_med(path)
    if name == "Abaqus":
        from mesh_gen._formats.abaqus import read_abaqus

        return read_abaqus(path)
    from mesh_gen._formats.exchange import read_exchange

    return read_exchange(path, name)
