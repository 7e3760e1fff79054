"""Numbers at the mesh's vertices: shares of an error, and how rough a field is around each."""

import basix
import numpy as np
from dolfinx import fem

from stokes_gen._operator.cofactors import invert
from stokes_gen._operator.spaces import Indices, Reals, Vector, images_of, sum_at_nodes, with_ghosts


class Vertices:
    """Arrays here have an entry for each local vertex, ghosts too. All methods are collective.

    Args:
        linear: A space of degree 1. Other spaces must have its cells, in its order.

    Attributes:
        cells: The vertices of each owned cell.
        owned: How many of the vertices are this rank's own. They come first.
    """

    def __init__(self, linear: fem.FunctionSpace) -> None:
        mesh, d = linear.mesh, linear.mesh.geometry.dim
        self._space, self.owned = linear, linear.dofmap.index_map.size_local
        self.cells: Indices = linear.dofmap.list[: mesh.topology.index_map(d).size_local]
        self._corners = basix.geometry(mesh.basix_cell())
        geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        X = mesh.geometry.x[mesh.geometry.dofmaps[0][: len(self.cells)], :d]
        J = self._reference_gradients(geometry, X).transpose(1, 3, 2, 0)
        self._inverses = invert(np.ascontiguousarray(J))[0].transpose(3, 0, 1, 2)
        self._counts = self.summed(np.ones(self.cells.shape))

    def summed(self, values: Reals, at: Indices | None = None) -> Vector:
        """Return the sums of values at the corners of the cells, or at other vertices."""
        return sum_at_nodes(self._space, self.cells if at is None else at, values[..., None])[:, 0]

    def shares(self, space: fem.FunctionSpace, owned: Vector) -> Vector:
        """Hand numbers at a space's nodes to the vertices, by their hat functions."""
        nodes, points = space.dofmap.list[: len(self.cells)], space.element.basix_element.points
        each = with_ghosts(space, owned) / sum_at_nodes(space, nodes, np.ones(1))
        return self.summed(each[nodes, 0] @ np.column_stack([1 - points.sum(axis=1), points]))

    def at_corners(self, shares: Vector) -> Reals:
        """Hand them on to the corners of the owned cells, in equal parts."""
        return np.asarray((shares / self._counts)[self.cells])

    def drawn(self, shares: Vector, weights: Vector) -> Vector:
        """Let each cell hand its part of some shares back to its corners, by their weights."""
        own = weights[self.cells]
        parts = self.at_corners(shares).sum(axis=1) / own.sum(axis=1)
        return self.summed(parts[:, None] * own)

    def smoothed(self, values: Vector) -> Vector:
        """Return a mean over each vertex and its neighbours."""
        return self.summed(values[self.cells].mean(axis=1, keepdims=True)) / self._counts

    def jumps(self, space: fem.FunctionSpace, owned: Reals) -> Vector:
        """Return the variance of a field's gradient among the cells around each vertex.

        A smooth field has none, so it measures the error, as in Zienkiewicz and Zhu's estimate.
        """
        local = with_ghosts(space, owned.ravel(), owned.shape[1])
        on_cells = local[space.dofmap.list[: len(self.cells)]]
        slopes = self._reference_gradients(space.element.basix_element, on_cells)
        gradients = self._inverses.swapaxes(2, 3) @ slopes
        if images := images_of(space):  # A vertex compares them as the first face sees them.
            turned = space.dofmap.list[: len(self.cells), : self.cells.shape[1]] >= images.first
            of_values = images.matrix if owned.shape[1] > 1 else np.eye(1)
            gradients[turned] = images.matrix.T @ gradients[turned] @ of_values
        gradients = gradients.reshape(*self.cells.shape, -1)
        means = sum_at_nodes(self._space, self.cells, gradients) / self._counts[:, None]
        return self.summed(((gradients - means[self.cells]) ** 2).sum(axis=2)) / self._counts

    def _reference_gradients(self, element: basix.finite_element.FiniteElement, X: Reals) -> Reals:
        """Return those of values of shape (cells, nodes, n), as (cells, corners, d, n)."""
        slopes = element.tabulate(1, self._corners)[1:, :, :, 0].swapaxes(0, 1)
        products = slopes.reshape(-1, X.shape[1]) @ (X - X[:, :1])
        return np.asarray(products.reshape(len(X), *slopes.shape[:2], -1))
