"""Chains of straight cells, in which each cell takes the nodes of a facet from the one before."""

import itertools
from functools import reduce

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import arrange, sorted_by, zeros
from stokes_gen._operator.kernels.tables import BUNDLE, LINKS, ChainOrder
from stokes_gen._operator.matrix_free.geometry import CellSet

type Indices = NDArray[np.int32]


class Chains:
    """A cover of some cells by chains of ``LINKS`` cells, in bundles of ``BUNDLE`` chains.

    A cell's vertices are renumbered so that it is entered through the facet opposite the last. A
    turn j swaps vertex j with the last, which makes the exit facet the next cell's entrance. Short
    chains and the last bundle are filled with null cells. Construction is collective.

    Args:
        ranks: Those of each local cell's vertices. The chains follow the least.

    Attributes:
        turns: Shape (bundles, LINKS, BUNDLE).
    """

    def __init__(self, V: fem.FunctionSpace, cells: CellSet, ranks: Indices) -> None:
        self._set, self._dim, count = cells, V.mesh.topology.dim, cells.cells.size
        least = reduce(np.minimum, ranks.T)[cells.cells]
        order = sorted_by(least, int(least.max(initial=0)) + 1)[0]
        in_order, sides, nodes = cells.cells[order], self._dim + 1, V.dofmap.list
        neighbours = _neighbours(V, in_order)
        chains = np.empty((count + BUNDLE, LINKS), np.int32)
        bundles = arrange("link_cells", count, sides, neighbours, np.zeros(count, np.uint8), chains)
        places = np.empty((bundles, LINKS, BUNDLE), np.int32)
        self._corners, self.turns = np.empty((2, *places.shape), np.uint8)
        given = bundles, chains, in_order, sides, neighbours, nodes.shape[1], nodes
        arrange("orient_chains", *given, places, self._corners, self.turns)
        self._members = looked_up(order, places)

    def nodes(self, space: fem.FunctionSpace, order: ChainOrder) -> tuple[Indices, Indices]:
        """Return a space's nodes as they enter the chains and as they leave; −1 in null cells.

        Both have shape (bundles, rows, BUNDLE). A facet enters first, then each cell's other
        nodes. Each turn drops as many, and a facet leaves last.
        """
        m, facet, bundles = order.nodes.size, order.facet, len(self.turns)
        seen = np.zeros((4 ** (self._dim + 1), m), np.int32)
        for corners in itertools.permutations(range(self._dim + 1)):
            seen[_code(corners)] = order.seen_from(corners)
        shape = bundles, facet + LINKS * (m - facet), BUNDLE
        entering, leaving = np.empty(shape, np.int32), np.empty(shape, np.int32)
        slots = looked_up(self._set.cells, self._members), self._corners, self.turns
        tables = space.dofmap.list, seen, order.turns.astype(np.int32)
        arrange("list_nodes", bundles, *slots, m, facet, *tables, entering, leaving)
        return entering, leaving

    def places(self, corners: tuple[int, ...]) -> tuple[NDArray[np.integer], ...]:
        """Find the cells whose vertices have this order in their chains.

        Returns:
            Each one's link, counted through all bundles; its lane; and its place in the set.
        """
        slots = np.flatnonzero(self._corners == _code(corners))
        return *np.divmod(slots, BUNDLE), self._members.ravel()[slots]

    def geometry(self, dtype: np.dtype) -> NDArray[np.floating]:
        """Return J⁻¹ by rows and |det J|; shape (bundles, LINKS, d² + 1, BUNDLE)."""
        d, bundles, cells = self._dim, len(self.turns), self._set
        geometry = zeros((bundles, LINKS, d * d + 1, BUNDLE), dtype)
        given = self._members, self._corners, cells.cells.size, cells.inverse, cells.determinant
        arrange("lay_geometry", d, bundles, *given, dtype.itemsize, geometry.view("S1"))
        return geometry


def looked_up(table: NDArray[np.integer], places: Indices, otherwise: int = -1) -> Indices:
    """Return a table's entries at some places, and another number where the place is −1."""
    return np.append(table, np.int32(otherwise)).take(places)


def _code(corners: tuple[int, ...]) -> int:
    """Return arrange.h's number for an order of the vertices. That of a null cell is 0."""
    return sum(corner << 2 * a for a, corner in enumerate(corners))


def _neighbours(V: fem.FunctionSpace, cells: NDArray[np.integer]) -> Indices:
    """Return the place in ``cells`` of the cell opposite each vertex, or −1."""
    topology, d = V.mesh.topology, V.mesh.topology.dim
    topology.create_connectivity(d, d - 1)
    facets, neighbours = topology.index_map(d - 1), np.empty((cells.size, d + 1), np.int32)
    seen = np.zeros(facets.size_local + facets.num_ghosts, np.int32)
    of_cells = topology.connectivity(d, d - 1).array
    arrange("find_neighbours", cells.size, cells, d + 1, of_cells, seen, neighbours)
    return neighbours
