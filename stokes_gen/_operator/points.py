"""The quadrature points of the cells, at which fields of coefficients live."""

from functools import cached_property

import basix.ufl
import numpy as np
from dolfinx import fem

from stokes_gen._operator.coefficients import PointValues
from stokes_gen._operator.kernels.tables import positive_scheme, tabulate
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes


class Points:
    """Evaluates functions there, in NumPy. Arrays end in the axes (points, owned cells).

    Args:
        degree: That of the layout's rule.

    Attributes:
        nodes: The local velocity nodes of each cell; shape (nodes, cells).
        weights: They sum to this rank's volume.
        inverse_radius: 1/y, if the mesh is a half plane.
    """

    def __init__(self, layout: Layout, degree: int) -> None:
        self._layout, self._degree, rule = layout, degree, layout.rule
        straight, curved, d = layout.straight, layout.curved, layout.cell_dim
        self.cells = np.arange(straight.cells.size + curved.cells.size)
        self.nodes: Indices = np.ascontiguousarray(layout.V.dofmap.list[: self.cells.size].T)
        self._inverse = np.zeros((d, d, self.cells.size))
        self._inverse[..., straight.cells] = straight.inverse[0]
        self.weights = np.empty((rule.weights.size, self.cells.size))
        for each in (straight, curved):
            self.weights[:, each.cells] = rule.weights[:, None] * each.determinant
        self.geometry, self.inverse_radius = layout.geometry, curved.inverse_radius
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}

    @cached_property
    def positions(self) -> Reals:
        """Shape (points, cells, d)."""
        mesh = self._layout.V.mesh
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        nodes = mesh.geometry.x[:, : self._layout.dim][mesh.geometry.dofmaps[0][self.cells].T]
        return np.tensordot(tabulate(element, self._layout.rule.points)[:, 0], nodes, 1)

    @cached_property
    def barycentric(self) -> Reals:
        """Their coordinates in any cell; shape (points, corners)."""
        points = self._layout.rule.points
        return np.column_stack([1 - points.sum(axis=1), points])

    def values(self, nodal: Reals) -> PointValues:
        """Return a scalar function, given its values at the local velocity nodes."""
        return self._layout.rule.u_basis[:, 0] @ nodal.take(self.nodes)

    def gradients(self, nodal: Reals) -> Reals:
        """Return its gradient within the cells; shape (d, points, cells)."""
        local, curved = nodal.take(self.nodes), self._layout.curved
        along = self._layout.rule.u_basis[:, 1:, 1:].swapaxes(0, 1) @ (local[1:] - local[0])
        gradients = np.einsum("aqc,ajc->jqc", along, self._inverse)
        gradients[..., curved.cells] = np.einsum(
            "aqc,qajc->jqc", along[..., curved.cells], curved.inverse
        )
        return np.asarray(gradients)

    def means(self, field: Reals) -> Reals:
        """Return each cell's mean."""
        return np.asarray(np.einsum("...qc,qc->...c", field, self.weights) / self.weights.sum(0))

    def at_nodes(self, field: PointValues) -> Vector:
        """Return the mean of the cells' linear fits at each owned velocity node. Collective."""
        V, rule = self._layout.V, self._layout.rule
        nodes, roots = V.element.basix_element.points, np.sqrt(rule.weights)[:, None]
        basis = [np.column_stack([np.ones(len(each)), each]) for each in (rule.points, nodes)]
        fits = (basis[1] @ np.linalg.pinv(roots * basis[0]) * roots.T @ field).T
        sums = sum_at_nodes(V, self.nodes.T, np.dstack([fits, np.ones(fits.shape)]))
        return np.asarray(sums[:, 0] / sums[:, 1])[: V.dofmap.index_map.size_local]

    def space(self, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        """Return the space of values at the points. Collective."""
        if shape not in self._spaces:
            mesh = self._layout.V.mesh
            scheme = positive_scheme(cell := mesh.basix_cell(), self._degree)
            element = basix.ufl.quadrature_element(cell, shape, scheme, self._degree)
            self._spaces[shape] = fem.functionspace(mesh, element)
        return self._spaces[shape]

    def cell_function(self, values: Reals) -> fem.Function:
        """Return a coefficient of forms with one value on each owned cell. Collective."""
        function = fem.Function(self._cell_space)
        function.x.array[self._cell_space.dofmap.list[self.cells, 0]] = values
        return function

    @cached_property
    def _cell_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self._layout.V.mesh, ("DG", 0))

    def function(self, field: Reals) -> fem.Function:
        """Return a field as a coefficient of forms that use the same rule. Collective."""
        function = fem.Function(space := self.space(field.shape[:-2]))
        by_point = function.x.array.reshape(-1, *field.shape[:-2])
        by_point[space.dofmap.list[self.cells].T] = np.moveaxis(field, (-2, -1), (0, 1))
        return function
