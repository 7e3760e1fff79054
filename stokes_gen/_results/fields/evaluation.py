"""Lagrange fields and the geometry at reference points of cells, without compiling a form."""

from dataclasses import dataclass
from typing import Any, Self

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from stokes_gen._results.record import Array

type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]
type Pixels = NDArray[np.float32]


def facet_vertices(d: int) -> Indices:
    """Return the vertices of each side of the reference cell, which lies opposite its own."""
    return np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])


@dataclass(frozen=True)
class NodalField:
    """A Lagrange field on this rank's cells.

    Its methods take n cells and reference ``points`` of shape (n, m, d), or (1, m, d) if they are
    the same in every cell.

    Attributes:
        element: The scalar Basix element.
        dofmap: The nodes of each cell.
        nodal: The components at each node, ghosts included.
    """

    element: Any
    dofmap: Indices
    nodal: Array

    @classmethod
    def of(cls, function: fem.Function) -> Self:
        space = function.function_space
        nodal = function.x.array.reshape(-1, space.dofmap.index_map_bs)
        return cls(space.element.basix_element, space.dofmap.list, nodal)

    @classmethod
    def position(cls, mesh: Mesh) -> Self:
        """Return the map from the reference cell into the mesh."""
        geometry, cmap = mesh.geometry, mesh.geometry.cmaps[0]
        variant = basix.LagrangeVariant(cmap.variant)
        element = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant
        )
        # Otherwise each ``take`` from it would copy it whole.
        return cls(
            element, geometry.dofmaps[0], np.ascontiguousarray(geometry.x[:, : geometry.dim])
        )

    def values(self, cells: Indices, points: Array) -> Array:
        """Return the field, of shape (n, m, components)."""
        return self._derivatives(cells, points, 0)[0]

    def at_corners(self, facets: Indices) -> Array:
        """Return it at the corners of facets, each a cell and its side; (n, d, components)."""
        local = facet_vertices(self.element.points.shape[1])[facets[:, 1]]
        return self.nodal[self.dofmap[facets[:, :1], local]]

    def gradients(self, cells: Indices, points: Array) -> Array:
        """Return its derivatives in the reference cell, of shape (n, m, components, d)."""
        return np.moveaxis(self._derivatives(cells, points, 1)[1:], 0, -1)

    def _derivatives(self, cells: Indices, points: Array, order: int) -> Array:
        n, m, d = points.shape
        table = self.element.tabulate(order, np.ascontiguousarray(points.reshape(-1, d)))
        table = table.reshape(len(table), n, m, self.element.dim)
        if n == 1:  # one large product, which is several times quicker than one for each cell
            nodal = self.nodal.take(self.dofmap[cells].T, axis=0)
            return np.tensordot(table[:, 0], nodal, 1).swapaxes(1, 2)
        return table @ self.nodal[self.dofmap[cells]]
