"""Geometry that gmsh must mesh first: solids from CAD, and the inside of a surface."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import Check, SizeField, check_estimate, mesh_script
from mesh_gen._formats.step import in_own_unit
from mesh_gen._limits import TINY
from mesh_gen._raw import RawMesh, RawSurface
from mesh_gen._simplex import basis, lattice
from mesh_gen._surface import closed
from mesh_gen._surface.bisect import without_long_edges
from mesh_gen._surface.collapse import without_short_edges
from mesh_gen._surface.contact import check_contact, check_nesting
from mesh_gen._surface.patches import patches
from mesh_gen._surface.triangles import SHARP, Surface
from mesh_gen._unfold import unfolded

_DEFAULT_SIZE = {False: 0.6, True: 1.2}
"""The default size over volume / area: a pipe gets seven cells across, and a cube ten. Where layers
will resolve the walls, half as many leave about the same number of unknowns."""

_SOLIDS = """
SetFactory("OpenCASCADE");
Geometry.OCCTargetUnit = "MM";
v() = ShapeFromFile("part.step");
v() = Volume{{:}};
If (#v() > 1)
  BooleanFragments{{Volume{{:}}; Delete;}}{{}}
EndIf
volume = 0; area = 0; v() = Volume{{:}}; s() = Surface{{:}};
For i In {{0 : #v() - 1}}
  Physical Volume(v(i)) = {{v(i)}};  volume += Abs(Mass Volume{{v(i)}});
EndFor
For i In {{0 : #s() - 1}}
  Physical Surface(s(i)) = {{s(i)}};  area += Mass Surface{{s(i)}};
EndFor
size = {size};
Printf("%.3g", size) > "size.txt";
Mesh.MeshSizeMax = size;  Mesh.MeshSizeMin = size / 5;  Mesh.MeshSizeFromCurvature = 12;
Mesh.ElementOrder = 2;
"""
_REMESHED = """
Mesh.ReparamMaxTriangles = 5000;
CreateTopology{{0, 0}};
ClassifySurfaces{{{angle}, 1, 1, Pi}};
CreateGeometry;
Mesh.MeshSizeExtendFromBoundary = 0;  Mesh.ElementOrder = 2;
"""
_INSIDE = """
Merge "surface.msh";
{surface}
Mesh.MeshSizeMax = {size};
s() = Surface{{:}};
Surface Loop(1) = {{s()}};  Volume(1) = {{1}};  Physical Volume("fluid", 1) = {{1}};
For i In {{0 : #s() - 1}}
  Physical Surface(s(i)) = {{s(i)}};
EndFor
"""

_LEAST_SECONDS, _SECONDS_EACH = 20, 2e-3
"""On a crumpled surface gmsh may never end. It gets this much processor time, and this much for
each triangle and cell, which is over ten times what it otherwise needs."""

_FINEST = 0.1
"""A surface keeps the detail that this share of the wanted cells, the smallest, can follow."""

_LONGEST = 1.5
"""Bisecting the edges that are longer than so many cell sizes leaves them at about that size."""


def mesh_step(
    data: bytes, size: float | None, check: Check | None, field: SizeField | None, for_layers: bool
) -> RawMesh:
    """Mesh the solids of a STEP file in its own unit. Faces keep the order of the file."""
    data, unit = in_own_unit(data)
    formula = repr(size) if size else f"{_DEFAULT_SIZE[for_layers]} * volume / area"
    with tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch:
        Path(scratch, "part.step").write_bytes(data + b"\n")
        (script := Path(scratch, "part.geo")).write_text(_SOLIDS.format(size=formula))
        raw = mesh_script(script, check, field=field)
        used = Path(scratch, "size.txt").read_text().strip()
    raw.format = "STEP"
    raw.notices.append(f"Meshed with the cell size {used}, in the file's unit, {unit}.")
    return raw if field else unfolded(raw)


def mesh_surface(
    triangles: RawSurface,
    size: float | None,
    check: Check | None,
    field: SizeField | None,
    for_layers: bool,
) -> RawMesh:
    """Close a surface, lay new triangles over it, and fill it with tetrahedra."""
    surface = closed(*triangles)
    area = np.linalg.norm(surface.normals, axis=1).sum()
    size = size or float(f"{_DEFAULT_SIZE[for_layers] * surface.volume / area:.3g}")
    cells = field.cells if field else check_estimate(surface.volume, size, 3, check)
    finest = min(size, np.quantile(field.sizes, _FINEST)) if field else size
    thinned = without_short_edges(surface, finest / 6)
    notices = [*surface.notices, f"Meshed with the cell size {size:g}, in the file's unit."]
    try:
        seconds = _LEAST_SECONDS + _SECONDS_EACH * (cells + len(thinned.triangles))
        raw = _filled(thinned, size, _REMESHED.format(angle=SHARP), seconds, field)
    except MeshError as error:
        if field:
            raise
        notices.append(
            f"Kept the file's own triangles, divided to that size, since on new ones {error}"
        )
        try:
            raw = _filled(without_long_edges(thinned, _LONGEST * size), size)
        except MeshError:
            check_contact(surface)
            check_nesting(surface)
            raise
        raw.generated = False
    raw.notices = notices
    _number_faces(raw, thinned)
    return raw if field else unfolded(raw)


def _filled(
    surface: Surface,
    size: float,
    preparation: str = "",
    seconds: float = 0,
    field: SizeField | None = None,
) -> RawMesh:
    with tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch:
        Path(scratch, "surface.msh").write_text(_as_msh(surface))
        script = Path(scratch, "inside.geo")
        script.write_text(_INSIDE.format(surface=preparation, size=size))
        raw = mesh_script(script, seconds=seconds, field=field)
    if not any(block.dim == 3 and len(block.nodes) for block in raw.blocks):
        raise MeshError("gmsh found no space inside.")
    return raw


def _as_msh(surface: Surface) -> str:
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(surface.points))]
    lines += [f"{i} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(surface.points.tolist(), 1)]
    lines += ["$EndNodes", "$Elements", str(len(surface.triangles))]
    rows = (np.column_stack([patches(surface), surface.triangles]) + 1).tolist()
    lines += [f"{i} 2 2 0 {face} {a} {b} {c}" for i, (face, a, b, c) in enumerate(rows, 1)]
    return "\n".join([*lines, "$EndElements", ""])


def _number_faces(raw: RawMesh, surface: Surface) -> None:
    """Give each of gmsh's patches the number of the face that most of it lies on."""
    # Samples all over each triangle, since those of an STL can be long and thin. A sample counts
    # as near only if it also faces the same way, which tells two faces apart at their edge.
    samples = basis(1, 3 * lattice(2, 3) + 1) @ surface.points[surface.triangles]
    tree, each = KDTree(samples.reshape(-1, 3)), samples.shape[1]
    normals = surface.normals / (np.linalg.norm(surface.normals, axis=1, keepdims=True) + TINY)
    for index, block in enumerate(raw.blocks):
        if block.dim == 2:
            x = raw.points[block.nodes[:, :3]]
            own = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
            own /= np.linalg.norm(own, axis=1, keepdims=True)
            near = tree.query(x.mean(axis=1), min(30, tree.n))[1] // each
            alike = abs(np.einsum("nkd,nd->nk", normals[near], own)) > math.cos(SHARP)
            votes, groups = surface.faces[near[range(len(x)), alike.argmax(1)]], block.groups.copy()
            for patch in np.unique(block.groups):
                faces, counts = np.unique(votes[block.groups == patch], return_counts=True)
                groups[block.groups == patch] = faces[counts.argmax()]
            raw.blocks[index] = replace(block, groups=groups)
    raw.names |= {(2, number): name for number, name in surface.names.items()}
