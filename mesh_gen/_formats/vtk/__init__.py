"""VTK's files, as a mesh or as a surface to fill.

meshio reads no polygon data, and fails on many of VTK's cells, such as quadratic prisms.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mesh_gen._errors import MeshError
from mesh_gen._formats.tags import choose_tags
from mesh_gen._formats.text import normalized
from mesh_gen._formats.vtk.grid import PIXEL, POLY_LINE, POLY_VERTEX, POLYGON, STRIP, VOXEL, Grid
from mesh_gen._formats.vtk.legacy import read_legacy
from mesh_gen._formats.vtk.xml import read_xml
from mesh_gen._limits import LARGEST_COORDINATE, SINGLE_PRECISION
from mesh_gen._raw import NO_GROUP, Block, RawMesh, RawSurface, from_vtk
from mesh_gen._words import near

# VTK's numbers of the linear, quadratic and Lagrange cells of each shape.
_TYPES = {
    "point": (1, POLY_VERTEX),
    "line": (3, POLY_LINE, 21, 35, 68),
    "triangle": (5, STRIP, 22, 34, 69),
    "polygon": (POLYGON,),
    "quadrilateral": (PIXEL, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (VOXEL, 12, 25, 29, 33, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 37, 74),
    "polyhedron": (15, 16, 41, 42),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_CHAINS = {POLY_LINE: 2, STRIP: 3}  # Any so many nodes in a row are an element.
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]  # Pixels and voxels list their corners row by row.

_FACE_NUMBERS = re.compile(r"face_?id|entityids", re.I)
"""SimVascular's and VMTK's arrays. A surface's others, left by filters, mark no boundaries."""


def read_vtk(data: bytes, name: str) -> RawMesh | RawSurface:
    """Read a mesh or, from polygon data that do not lie in a plane, a surface."""
    grid = read_grid(data)
    return _as_surface(grid) if grid.polydata and not _plane(grid.points) else as_mesh(grid, name)


def read_grid(data: bytes) -> Grid:
    """Read either syntax, whatever the file's name."""
    return (read_xml if normalized(data[:256]).lstrip().startswith(b"<") else read_legacy)(data)


def as_mesh(grid: Grid, name: str) -> RawMesh:
    """Take the groups from the cell array that looks most like them."""
    raw = RawMesh(grid.points, [], format=name)
    raw.blocks += blocks(grid, choose_tags(grid.cell_data, len(grid.types), raw.notices))
    return raw


def blocks(grid: Grid, groups: np.ndarray) -> Iterator[Block]:
    """Sort the cells, each with its group, by their types and sizes."""
    starts = np.cumsum(grid.sizes) - grid.sizes
    for kind in np.unique(grid.types[grid.sizes > 0]).tolist():
        for size in np.unique(grid.sizes[(grid.types == kind) & (grid.sizes > 0)]).tolist():
            own = (grid.types == kind) & (grid.sizes == size)
            nodes, numbers = grid.nodes[starts[own, None] + np.arange(size)], groups[own]
            if kind not in _SHAPES:
                raise MeshError(
                    f"it has cells of VTK's type {kind}, the first {near(grid.points[nodes[0]])}. "
                    "Only linear, quadratic and Lagrange cells are read."
                )
            if size > (width := _CHAINS.get(kind, size)):
                nodes = sliding_window_view(nodes, width, axis=1).reshape(-1, width)
                numbers = np.repeat(numbers, size - width + 1)
            elif kind in (PIXEL, VOXEL):
                nodes = nodes[:, _AROUND[:size]]
            yield from_vtk(_SHAPES[kind], nodes, numbers)


def _plane(points: np.ndarray) -> bool:
    if not (abs(points) < LARGEST_COORDINATE).all():
        return False
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return bool(np.ptp(centred @ normal) <= SINGLE_PRECISION * np.ptp(points, axis=0).max())


def _as_surface(grid: Grid) -> RawSurface:
    from mesh_gen._surface.triangles import fill_polygon, polygon_area_vector, unit

    arrays = {name: each for name, each in grid.cell_data.items() if _FACE_NUMBERS.search(name)}
    triangles, faces = [np.empty((0, 3), dtype=int)], [np.empty(0, dtype=int)]
    for block in blocks(grid, choose_tags(arrays, len(grid.types), [])):
        if block.shape == "triangle" and block.nodes.shape[1] == 3:
            triangles.append(block.nodes)
            faces.append(block.groups)
        elif block.dim == 2:
            for nodes, face in zip(block.nodes, block.groups, strict=True):
                x = grid.points[nodes]
                triangles.append(nodes[fill_polygon(x, unit(polygon_area_vector(x)))])
                faces.append(np.full(len(triangles[-1]), face))
    numbers = np.concatenate(faces)
    numbers[numbers == NO_GROUP] = numbers.max(initial=0) + 1
    names = dict.fromkeys(np.unique(numbers).tolist(), "")
    return RawSurface(grid.points[np.concatenate(triangles)], numbers, names)
