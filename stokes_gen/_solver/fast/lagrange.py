"""The matrices of a scalar Lagrange space, which share one graph."""

from functools import cached_property

import basix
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

    A coefficient has the shape (points or 1, owned cells).

    Args:
        element: The scalar Basix element.
        nodes: Those of each owned cell.
        halo: That of the nodes.
        groups: Keeps only the entries between two nodes of one group. A node with −1 has none.

    Attributes:
        places: Each cell's entries; shape (cells, nodes, nodes).
    """

    def __init__(
        self,
        layout: Layout,
        element: basix.finite_element.FiniteElement,
        nodes: Indices,
        halo: Halo,
        groups: Indices | None = None,
    ) -> None:
        self._layout, self.element, self.halo, self._cells = layout, element, halo, None
        if groups is not None:
            self._cells = np.flatnonzero((groups >= 0).take(nodes).any(axis=1)).astype(np.int32)
            nodes = nodes[self._cells]
        self.places = np.empty((*nodes.shape, nodes.shape[1]), np.int32)
        starts, columns = cell_graph(nodes, nodes, (halo.size, halo.size), self.places)
        if groups is not None:  # The other entries all go to one spare place at the end.
            theirs = groups.take(columns)
            kept = (theirs == groups.repeat(np.diff(starts))) & (theirs >= 0)
            before = np.append(np.int32(0), np.cumsum(kept, dtype=np.int32))
            self.places = np.where(kept, before[:-1], before[-1]).take(self.places)
            starts, columns = before[starts], columns[kept]
        self._starts, self._columns = starts, columns
        basis = tabulate(element, layout.rule.points)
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
        d = self._layout.cell_dim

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
        out, places = np.zeros((count, self._columns.size + 1)), self.places
        integrals.add_integrals(self._layout, table, factors, weights, places, out, self._cells)
        return out[:, :-1]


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
