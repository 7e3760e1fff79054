"""The matrices of a scalar Lagrange space in the layout's numbering, which share one graph."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.kernels.tables import tabulate
from stokes_gen._operator.matrix_free import integrals
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.matrix_free.pattern import cell_graph
from stokes_gen._operator.spaces import Indices, Reals, places_of_nodes
from stokes_gen._solver.fast.galerkin import summed
from stokes_gen._solver.fast.sparse import Distributed, compressed

_ROUNDING = 1e-12
"""A smaller barycentric coordinate is zero, and must not become an entry of a sparse matrix."""


class LagrangeMatrices:
    """Gives this rank's share of a matrix's entries, which ``matrix`` then sums over the ranks.

    Construction is collective. A coefficient has the shape (points or 1, owned cells).

    Args:
        space: ``layout.Q`` or ``layout.linear_space()``.

    Attributes:
        halo: That of its nodes.
        places: Each owned cell's entries; shape (cells, nodes, nodes).
    """

    def __init__(self, layout: Layout, space: fem.FunctionSpace) -> None:
        self._layout, self.space, self.halo = layout, space, layout.halo_of(space)
        nodes, shape = space.dofmap.list[: layout.aspects.size], (self.halo.size,) * 2
        self.places = np.empty((*nodes.shape, nodes.shape[1]), np.int32)
        self._starts, self._columns = cell_graph(nodes, nodes, shape, self.places)
        basis = tabulate(space.element.basix_element, layout.rule.points)
        self._products = np.einsum("qam,qbn->qabmn", basis, basis)

    @cached_property
    def plain_mass(self) -> Reals:
        """The entries of ∫ φ ψ."""
        return self._integrals(self._products[:, 0, 0], integrals.ones, None)[0]

    @cached_property
    def plain_stiffness(self) -> Reals:
        """The entries of ∫ ∇φ·∇ψ."""
        return self._integrals(self._products[:, 1:, 1:], integrals.metric, None)[0]

    def mass(self, weights: Reals | None) -> Reals:
        """Return those of ∫ w φ ψ."""
        if weights is None:
            return self.plain_mass
        return self._integrals(self._products[:, 0, 0], integrals.ones, weights)[0]

    def stiffness(self, weights: Reals | None) -> Reals:
        """Return those of ∫ w ∇φ·∇ψ."""
        if weights is None:
            return self.plain_stiffness
        return self._integrals(self._products[:, 1:, 1:], integrals.metric, weights)[0]

    def transposed_gradients(self, weights: Reals | None) -> Reals:
        """Return the d × d blocks of ∫ w ∇uᵀ:∇v, which the symmetric stress adds to a Laplacian."""
        d = self._layout.dim

        def factors(inverse: Reals, measure: Reals) -> list[Reals]:
            return [integrals.axis_metric(inverse, measure, j, i) for i, j in np.ndindex(d, d)]

        entries = self._integrals(self._products[:, 1:, 1:], factors, weights, d * d)
        return np.ascontiguousarray(entries.T).reshape(-1, d, d)

    def matrix(self, entries: Reals) -> Distributed:
        """Return the matrix to which all ranks' entries add up. Collective."""
        return summed(compressed(entries, self._columns, self._starts, self.halo.size), self.halo)

    def _integrals(
        self, table: Reals, factors: integrals.Factors, weights: Reals | None, count: int = 1
    ) -> Reals:
        out = np.zeros((count, self._columns.size))
        integrals.add_integrals(self._layout, table, factors, weights, self.places, out)
        return out


def interpolation(
    linear: fem.FunctionSpace, halo: Halo, space: fem.FunctionSpace, nodes: Indices | None = None
) -> Distributed:
    """Return the scalar matrix from P1, whose halo is given, to a Lagrange space.

    Args:
        nodes: Those of the rows; by default all owned ones.
    """
    points = space.ufl_element().basix_element.points
    weights = np.column_stack([1 - points.sum(axis=1), points])
    weights[weights < _ROUNDING] = 0
    places = places_of_nodes(space)
    places = places[: space.dofmap.index_map.size_local] if nodes is None else places.take(nodes)
    room = places.size * np.count_nonzero(weights, axis=1).max()
    starts, columns = np.empty(places.size + 1, np.int32), np.empty(room, np.int32)
    given, values = (places.size, places, *weights.shape, linear.dofmap.list), np.empty(room)
    arrange("interpolate_rows", *given, weights, starts, columns, values)
    rows = compressed(values[: starts[-1]], columns[: starts[-1]], starts, halo.size)
    return Distributed(rows, halo)


def vertex_rows(P: Distributed) -> Array:
    """Return the rows of an interpolation that lie at the owned vertices, in their order."""
    rows, found = np.flatnonzero(np.diff(P.rows.indptr) == 1), np.empty(P.halo.owned, np.intp)
    found[P.rows.indices[P.rows.indptr[rows]]] = rows
    return found
