"""Nastran and Medit files, through meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.tags import choose_tags
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._raw import RawMesh, from_vtk

_SHAPES = {
    "vertex": "point",
    "line": "line",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# meshio reads these from Nastran's cards, and then fails for want of their dimension.
meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)


def with_meshio(path: Path, name: str) -> RawMesh:
    """Read a file of the format ``name``: Nastran or Medit."""
    data = path.read_bytes()
    if path.suffix.lower() != ".meshb":
        text = re.sub(r"[ \t]+$", "", decoded(normalized(data)).strip(), flags=re.M)
        tidy = _nastran if name == "Nastran" else _medit
        data = (tidy(text) + "\n").encode("ascii", errors="replace")
    with (
        tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch,
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        copy = Path(scratch, "mesh" + path.suffix.lower())
        copy.write_bytes(data)
        # Not meshio.read, which prints a failure and exits.
        mesh = getattr(meshio, name.lower()).read(str(copy))
    return _as_raw(mesh, name)


def _as_raw(mesh: meshio.Mesh, name: str) -> RawMesh:
    """Take the groups from the cell array that looks most like them."""
    raw = RawMesh(np.asarray(mesh.points, dtype=float), [], format=name)
    if (mesh.point_data.get("nastran:ref", np.zeros(0)) != 0).any():
        raise MeshError("its GRID points use local coordinate systems; export global coordinates.")
    sizes = [len(block.data) for block in mesh.cells]
    arrays = {key: np.concatenate(parts) for key, parts in mesh.cell_data.items() if len(parts)}
    groups = np.split(choose_tags(arrays, sum(sizes), raw.notices), np.cumsum(sizes))
    for block, numbers in zip(mesh.cells, groups, strict=False):
        shape = next((s for key, s in _SHAPES.items() if key in block.type.lower()), None)
        if shape is None:
            raise MeshError(f"it has {block.type} cells, which are not read.")
        raw.blocks.append(from_vtk(shape, np.asarray(block.data), numbers))
    return raw


def _nastran(text: str) -> str:
    """Meet meshio's needs: capitals, BEGIN BULK, an ENDDATA without which it hangs, 80 columns."""
    text = text.upper()
    if not re.search(r"^ENDDATA", text, re.M):
        raise MeshError("the file is truncated: it has no ENDDATA.")
    if re.search(r"^INCLUDE\b", text, re.M):
        raise MeshError("its INCLUDE statements are not followed; export one file.")
    bulk = re.split(r"^ *BEGIN BULK.*$", text, maxsplit=1, flags=re.M)[-1].expandtabs(8)
    lines = [line for line in bulk.split("\n") if line]
    return "\n".join(["BEGIN BULK", *(line if "," in line else line.ljust(80) for line in lines)])


def _medit(text: str) -> str:
    """Meet meshio's needs: double precision, and each count alone on the line after its keyword."""
    if not re.search(r"^\s*End\b", text, re.M):
        raise MeshError("the file is truncated: it has no End.")
    if curved := re.search(r"^\s*(\w+[PQ][2-4])\b", text, re.M):
        raise MeshError(f"Medit's curved {curved[1]} are not read; save the mesh as .msh.")
    text = re.sub(r"#.*", "", text)
    text = re.sub(r"^ *([A-Za-z]+)\s+(\d+)$", r"\1\n\2", text, flags=re.M)
    return re.sub(r"MeshVersionFormatted\s+\d", "MeshVersionFormatted 2", text)
