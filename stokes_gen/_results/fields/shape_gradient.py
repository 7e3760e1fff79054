"""Shape gradients as functions, as a surface for ParaView, and as a picture."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from stokes_gen._common.files import write_atomically
from stokes_gen._common.ranks import on_root
from stokes_gen._results.fields.evaluation import Indices, NodalField, facet_vertices
from stokes_gen._results.fields.picture import draw_on_walls
from stokes_gen._results.fields.vtk_xml import piece
from stokes_gen._results.painter import paint
from stokes_gen._results.picture_data import GRADIENT
from stokes_gen._results.record import Array

_FILE = "shape_gradient"
_FACETS = {2: 3, 3: 5}
"""VTK's numbers for a line and a triangle, by the mesh's dimension."""

_TITLE = "The effect of moving a wall into the fluid"


def on_walls(mesh: Mesh, walls: Indices, values: Array, name: str) -> fem.Function:
    """Return a linear function that is zero but at some facets' corners. Collective.

    Args:
        walls: The cell and the side of each of this rank's facets.
        values: A row for each.
    """
    space = fem.functionspace(mesh, ("Lagrange", 1))
    sums = la.vector(space.dofmap.index_map, 2)
    nodes = space.dofmap.list[walls[:, :1], facet_vertices(mesh.topology.dim)[walls[:, 1]]]
    sums.array.reshape(-1, 2)[nodes] = np.dstack([values, np.ones(values.shape)])
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    function = fem.Function(space, name=name)
    function.x.array[:] = sums.array[::2] / np.maximum(sums.array[1::2], 1)
    return function


def write_shape_gradients(
    u: fem.Function,
    gradients: Mapping[str, fem.Function],
    walls: Indices,
    folder: Path,
    fields: bool,
    picture: bool,
) -> None:
    """Write ``shape_gradient.vtu`` and ``.png``, if each is wanted. Collective."""
    mesh, position = u.function_space.mesh, NodalField.position(u.function_space.mesh)
    d, corners = mesh.topology.dim, position.at_corners(walls)
    opposite = position.nodal[position.dofmap[walls[:, 0], walls[:, 1]]]
    values = [NodalField.of(each).at_corners(walls)[..., 0] for each in gradients.values()]
    parts = mesh.comm.gather([corners, _inwards(corners, opposite), *values])

    def write() -> None:
        assert parts
        x, normals, *rows = map(np.concatenate, zip(*parts, strict=True))
        named = dict(zip(gradients, rows, strict=True))
        if fields:
            write_atomically(folder / f"{_FILE}.vtu", *_surface(x, normals, named), durable=False)
        if picture and d == 2:
            paint("shape_gradients", folder / f"{_FILE}.png", _TITLE, x, normals, named)

    on_root(mesh.comm, write)
    if picture and d == 3:
        shown = {GRADIENT + name: each for name, each in gradients.items()}
        draw_on_walls(folder / f"{_FILE}.png", u, _TITLE, shown, walls)


def _inwards(corners: Array, opposite: Array) -> Array:
    """Return each facet's unit normal towards its cell's other vertex."""
    edges = corners[:, 1:] - corners[:, :1]
    flat = edges.shape[1] == 1
    normals = edges[:, 0, ::-1] * [1, -1] if flat else np.cross(edges[:, 0], edges[:, 1])
    normals *= np.sign((normals * (opposite - corners[:, 0])).sum(axis=1, keepdims=True))
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _surface(corners: Array, normals: Array, values: Mapping[str, Array]) -> list:
    count, d = normals.shape
    points, directions = (
        np.pad(each, ((0, 0), (0, 3 - d)))
        for each in (corners.reshape(-1, d), normals.repeat(d, 0))
    )
    fields = {"into_fluid": directions}
    fields |= {escape(name, {'"': "&quot;"}): each.reshape(-1, 1) for name, each in values.items()}
    return piece(points, np.arange(count * d).reshape(count, d), _FACETS[d], fields, None)
