"""The readers, one module for each family of formats."""

from pathlib import Path

from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import read_geo
from mesh_gen._formats.msh import read_msh
from mesh_gen._raw import RawMesh


def read_raw(path: Path, tags: Path | None = None) -> RawMesh:
    """Read a file in the format that its extension names."""
    if not path.exists():
        raise MeshError("no such file.")
    if path.suffix.lower() == ".geo":
        return read_geo(path)
    return read_msh(path.read_bytes())
