"""The cells' Jacobians: one for a straight cell, one at each quadrature point of a curved one."""

from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._operator.kernels.tables import Rule, tabulate

_CHUNK = 2**14

_ROUNDING = 16 * np.finfo(float).eps
"""A cell is affine if no node is further from its place than this share of its coordinates."""


@dataclass(frozen=True)
class CellSet:
    """Cells with their geometry. The cell is the last index, so that NumPy runs along it.

    Attributes:
        cells: Their local numbers.
        inverse: J⁻¹; shape (points, d, d, cells), with one point if they are straight.
        determinant: |det J|; shape (points, cells).
    """

    cells: NDArray[np.integer]
    inverse: NDArray[np.float64]
    determinant: NDArray[np.float64]


def chunks(count: int) -> list[slice]:
    """Return runs of cells whose temporary arrays fit in the cache; at least one."""
    return [slice(start, start + _CHUNK) for start in range(0, count or 1, _CHUNK)]


def corners(mesh: Mesh, cells: NDArray[np.integer] | slice = slice(None)) -> NDArray[np.float64]:
    """Return the vertices of some owned cells, by default of all; shape (d + 1, d, cells)."""
    d, x = mesh.geometry.dim, mesh.geometry.x.ravel()
    starts = 3 * _owned_cell_nodes(mesh)[cells, : d + 1].T.astype(np.intp)
    return np.asarray(x[starts[:, None] + np.arange(d)[:, None]])


def split_cells(mesh: Mesh, rule: Rule) -> tuple[CellSet, CellSet]:
    """Return the owned cells that are straight, and the others with their geometry on ``rule``."""
    d, nodes = mesh.geometry.dim, _owned_cell_nodes(mesh)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    curved = np.zeros(len(nodes), bool)
    for part in chunks(len(nodes)) if element.degree > 1 else ():
        vertices = corners(mesh, part)
        rounding = _ROUNDING * np.abs(vertices).max(axis=(0, 1))
        for node in range(d + 1, element.dim):
            affine = vertices[0] + np.tensordot(element.points[node], vertices[1:] - vertices[0], 1)
            position = mesh.geometry.x[nodes[part, node], :d].T
            curved[part] |= np.abs(position - affine).max(axis=0) > rounding
    derivatives = tabulate(element, rule.points)[:, 1:]

    def straight_jacobians(cells: NDArray[np.int32]) -> NDArray[np.float64]:
        vertices = corners(mesh, cells)
        return (vertices[1:] - vertices[0]).swapaxes(0, 1)[None]

    def curved_jacobians(cells: NDArray[np.int32]) -> NDArray[np.float64]:
        x = mesh.geometry.x[nodes[cells], :d].transpose(1, 2, 0)
        return np.tensordot(derivatives, x - x[:1], 1).swapaxes(1, 2)

    sets = []
    kinds = (~curved, 1, straight_jacobians), (curved, len(derivatives), curved_jacobians)
    for chosen, points, jacobians in kinds:
        cells = np.flatnonzero(chosen).astype(np.int32)
        each = CellSet(cells, np.empty((points, d, d, cells.size)), np.empty((points, cells.size)))
        for part in chunks(cells.size):
            each.inverse[..., part], each.determinant[:, part] = invert(jacobians(cells[part]))
        sets.append(each)
    return sets[0], sets[1]


def _owned_cell_nodes(mesh: Mesh) -> NDArray[np.int32]:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return np.asarray(mesh.geometry.dofmaps[0][:owned])


def invert(J: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return J⁻¹ and |det J| by cofactors, for J of shape (points, d, d, cells)."""
    d, inverse = J.shape[1], np.empty(J.shape)
    for a, i in np.ndindex(d, d):
        if d == 2:
            inverse[:, a, i] = (-1) ** (a + i) * J[:, 1 - i, 1 - a]
        else:
            j, k, b, c = (i + 1) % 3, (i + 2) % 3, (a + 1) % 3, (a + 2) % 3
            inverse[:, a, i] = J[:, j, b] * J[:, k, c] - J[:, j, c] * J[:, k, b]
    determinant = (J[:, :, 0] * inverse[:, 0]).sum(axis=1)
    inverse /= determinant[:, None, None]
    return inverse, np.abs(determinant)
