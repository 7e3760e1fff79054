"""The cells' Jacobians: one for a straight cell, one at each quadrature point of a curved one."""

from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._operator.kernels.tables import Rule, second_derivatives, tabulate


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


def corners(mesh: Mesh) -> NDArray[np.float64]:
    """Return the vertices of the owned cells; shape (d + 1, d, cells)."""
    d, nodes = mesh.geometry.dim, _owned_cell_nodes(mesh)
    return np.ascontiguousarray(mesh.geometry.x[:, :d].T)[:, nodes[:, : d + 1].T].swapaxes(0, 1)


def split_cells(mesh: Mesh, rule: Rule) -> tuple[CellSet, CellSet]:
    """Return the owned cells that are straight, and the others with their geometry on ``rule``."""
    d, nodes, vertices = mesh.geometry.dim, _owned_cell_nodes(mesh), corners(mesh)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    J = (vertices[1:] - vertices[0]).swapaxes(0, 1)
    curved = np.zeros(len(nodes), bool)
    for node in range(d + 1, element.dim):
        position = mesh.geometry.x[nodes[:, node], :d].T
        affine = vertices[0] + np.einsum("a,iac->ic", element.points[node], J)
        rounding = 16 * np.finfo(float).eps * np.abs(vertices).max(axis=(0, 1))
        curved |= np.abs(position - affine).max(axis=0) > rounding

    bent = mesh.geometry.x[nodes[curved], :d]
    derivatives = tabulate(element, rule.points)[:, 1:]
    J_curved = np.einsum("qan,cni->qiac", derivatives, bent - bent[:, :1])
    return (
        CellSet(np.flatnonzero(~curved), *invert(J[None][..., ~curved])),
        CellSet(np.flatnonzero(curved), *invert(J_curved)),
    )


def bends(mesh: Mesh, curved: CellSet, rule: Rule) -> NDArray[np.float64]:
    """Return curved cells' Laplacians of the reference coordinates; shape (points, d, cells)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    x, K = (
        mesh.geometry.x[_owned_cell_nodes(mesh)[curved.cells], : mesh.geometry.dim],
        curved.inverse,
    )
    second = np.einsum("qabn,cni->qiabc", second_derivatives(element, rule.points), x - x[:, :1])
    traced = np.einsum("qiabc,qabc->qic", second, np.einsum("qajc,qbjc->qabc", K, K))
    return np.asarray(-np.einsum("qaic,qic->qac", K, traced))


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
