"""The cells' Jacobians: one for a straight cell, one at each quadrature point of a curved one."""

from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._operator.cofactors import invert
from stokes_gen._operator.geometry import circumferences, geometry_of, reciprocals
from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.kernels.tables import Rule, tabulate

_CHUNK = 2**13

_ROUNDING = 16 * np.finfo(float).eps
"""A cell is affine if no node is further from its place than this share of its coordinates."""


@dataclass(frozen=True)
class CellSet:
    """Cells with their geometry. The cell is the last index, so that NumPy runs along it.

    Attributes:
        cells: Their local numbers.
        inverse: J⁻¹; shape (points, d, d, cells), with one point if they are straight.
        determinant: |det J|, in a half plane with the weight 2πy; shape (points, cells).
        inverse_radius: 1/y in a half plane, with that shape.
    """

    cells: NDArray[np.integer]
    inverse: NDArray[np.float64]
    determinant: NDArray[np.float64]
    inverse_radius: NDArray[np.float64] | None = None

    def among(self, cells: NDArray[np.integer]) -> "CellSet":
        """Return those that are among some cells."""
        kept = np.flatnonzero(np.isin(self.cells, cells))
        parts = self.inverse, self.determinant, self.inverse_radius
        return CellSet(self.cells[kept], *(e.take(kept, -1) for e in parts if e is not None))


def chunks(count: int, points: int = 1) -> list[slice]:
    """Return runs of cells whose temporary arrays fit in the cache; at least one."""
    size = _CHUNK // points + 1
    return [slice(start, start + size) for start in range(0, count or 1, size)]


def corners(mesh: Mesh, cells: NDArray[np.integer] | slice = slice(None)) -> NDArray[np.float64]:
    """Return the vertices of some owned cells, by default of all; shape (d + 1, d, cells)."""
    d, x = mesh.geometry.dim, mesh.geometry.x.ravel()
    starts = 3 * _owned_cell_nodes(mesh)[cells, : d + 1].T.astype(np.intp)
    return np.asarray(x[starts[:, None] + np.arange(d)[:, None]])


def split_cells(mesh: Mesh, rule: Rule) -> tuple[CellSet, CellSet]:
    """Return the owned cells that are straight, and the others with their geometry on ``rule``.

    In a half plane none is straight, since the radius varies in each like a curved one's Jacobian.
    """
    d, nodes = mesh.geometry.dim, _owned_cell_nodes(mesh)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    curved = np.full(len(nodes), geometry_of(mesh).revolved)
    for part in chunks(len(nodes)) if element.degree > 1 and not curved.all() else ():
        vertices = corners(mesh, part)
        rounding = _ROUNDING * np.abs(vertices).max(axis=(0, 1))
        for node in range(d + 1, element.dim):
            affine = vertices[0] + np.tensordot(element.points[node], vertices[1:] - vertices[0], 1)
            position = mesh.geometry.x[nodes[part, node], :d].T
            curved[part] |= np.abs(position - affine).max(axis=0) > rounding
    return straightened(mesh, np.flatnonzero(~curved)), bent(mesh, np.flatnonzero(curved), rule)


def bent(mesh: Mesh, cells: NDArray[np.integer], rule: Rule) -> CellSet:
    """Return some owned cells with their geometry at each point of a rule."""
    element, d = mesh.ufl_domain().ufl_coordinate_element().basix_element, mesh.geometry.dim
    derivatives, shape = tabulate(element, rule.points)[:, 1:], (rule.weights.size, cells.size)
    each = CellSet(cells.astype(np.int32), np.empty((shape[0], d, d, shape[1])), np.empty(shape))
    for part in chunks(cells.size, shape[0] // 4 + 1):
        x = mesh.geometry.x[_owned_cell_nodes(mesh)[cells[part]], :d].transpose(1, 2, 0)
        J = np.tensordot(derivatives, x - x[:1], 1).swapaxes(1, 2)
        each.inverse[..., part], each.determinant[:, part] = invert(J)
    if not geometry_of(mesh).revolved:
        return each
    y = tabulate(element, rule.points)[:, 0] @ mesh.geometry.x[_owned_cell_nodes(mesh)[cells].T, 1]
    weighted = each.determinant * circumferences(y)
    return replace(each, determinant=weighted, inverse_radius=reciprocals(y))


def straightened(mesh: Mesh, cells: NDArray[np.integer]) -> CellSet:
    """Return some owned cells with the geometry that their vertices give them."""
    d, count, cells = mesh.geometry.dim, cells.size, cells.astype(np.int32)
    each = CellSet(cells, np.empty((1, d, d, count)), np.empty((1, count)))
    arrange("invert_cells", d, count, cells, *_table(mesh), each.inverse, each.determinant)
    return each


def aspects(mesh: Mesh, cell_sets: tuple[CellSet, ...]) -> NDArray[np.float32]:
    """Return each owned cell's longest edge over its least height, as if it were straight."""
    d, ratios = mesh.geometry.dim, np.zeros(sum(each.cells.size for each in cell_sets), np.float32)
    for own in cell_sets:
        each = straightened(mesh, own.cells) if len(own.determinant) > 1 else own
        arrange("find_aspects", d, each.cells.size, each.cells, *_table(mesh), each.inverse, ratios)
    return ratios


def _table(mesh: Mesh) -> tuple[int, NDArray[np.int32], NDArray[np.float64]]:
    nodes = _owned_cell_nodes(mesh)
    return nodes.shape[1], nodes, mesh.geometry.x


def _owned_cell_nodes(mesh: Mesh) -> NDArray[np.int32]:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.geometry.dofmaps[0][:owned])
