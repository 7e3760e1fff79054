"""Chains of straight cells, in which each cell takes the nodes of a facet from the one before."""

import itertools

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import Arranger
from stokes_gen._operator.kernels.tables import BUNDLE, LINKS, ChainOrder
from stokes_gen._operator.matrix_free.geometry import CellSet

type Indices = NDArray[np.int32]


class Chains:
    """A cover of some cells by chains of ``LINKS`` cells, in bundles of ``BUNDLE`` chains.

    A cell's vertices are renumbered so that it is entered through the facet opposite the last. A
    turn j swaps vertex j with the last, which makes the exit facet the next cell's entrance. Short
    chains and the last bundle are filled with null cells. Construction is collective.

    Attributes:
        turns: Shape (bundles, LINKS, BUNDLE).
    """

    def __init__(self, V: fem.FunctionSpace, cells: CellSet, ranks: NDArray[np.int64]) -> None:
        self._set, d = cells, V.mesh.topology.dim
        self._order = np.argsort(np.minimum.reduce([*ranks[cells.cells].T]), kind="stable")
        neighbours, count = _neighbours(V, cells.cells[self._order]), cells.cells.size
        chains = np.full((count + BUNDLE, LINKS), -1, np.int32)
        arguments = count, d + 1, neighbours, LINKS, np.zeros(count, np.uint8), chains
        found = Arranger(V.mesh.comm).bind("link_cells", *arguments)()
        self._cells = chains[: found + -found % BUNDLE].T.copy()

        # _corners[link, chain, a] is the cell's own number for its vertex a.
        vertices = V.dofmap.list[cells.cells[self._order], : d + 1]
        self._corners = np.empty((*self._cells.shape, d + 1), np.int8)
        turns, chain = np.zeros(self._cells.shape, np.int8), np.arange(self._cells.shape[1])
        for k, here in enumerate(self._cells):
            ahead = self._cells[min(k + 1, LINKS - 1)]
            exit_ = (neighbours[here] == ahead[:, None]).argmax(axis=1)
            corners = (exit_[:, None] + np.arange(d + 1)) % (d + 1)
            if k:
                facet = vertices[self._cells[k - 1, :, None], self._corners[k - 1]]
                facet[chain, turns[k - 1]] = facet[:, d]
                shared = (facet[:, :d, None] == vertices[here][:, None]).argmax(axis=2)
                entered = np.column_stack([shared, d * (d + 1) // 2 - shared.sum(axis=1)])
                corners[here >= 0] = entered[here >= 0]
            self._corners[k] = corners
            turns[k] = (corners[:, :d] == exit_[:, None]).argmax(axis=1)
        self.turns = _bundled(turns)

    def nodes(self, space: fem.FunctionSpace, order: ChainOrder) -> tuple[Indices, Indices]:
        """Return a space's nodes as they enter the chains and as they leave; −1 in null cells.

        Both have shape (bundles, rows, BUNDLE). A facet enters first, then each cell's other
        nodes. Each turn drops as many, and a facet leaves last.
        """
        sides, facet = self._corners.shape[-1], order.facet
        places = np.zeros((sides,) * sides + (order.nodes.size,), np.int8)
        for corners in itertools.permutations(range(sides)):
            places[corners] = order.seen_from(corners)
        dofmap = space.dofmap.list[self._set.cells[self._order]]
        entering: list[Indices] = []
        leaving: list[Indices] = []
        turns = self.turns.swapaxes(0, 1).reshape(LINKS, -1)
        for here, corners, turn in zip(self._cells, self._corners, turns, strict=True):
            own = dofmap[here[:, None], places[tuple(corners.T)]]
            own[here < 0] = -1
            if not entering:
                held = own
                entering.append(own[:, :facet])
            entering.append(own[:, facet:])
            held = np.take_along_axis(
                np.hstack([held[:, :facet], own[:, facet:]]), order.turns[turn], 1
            )
            leaving.append(held[:, facet:])
        leaving.append(held[:, :facet])
        return _bundled(np.hstack(entering).T), _bundled(np.hstack(leaving).T)

    def places(self, corners: tuple[int, ...]) -> tuple[NDArray[np.intp], ...]:
        """Find the cells whose vertices have this order in their chains.

        Returns:
            Each one's link, counted through all bundles; its lane; and its place in the set.
        """
        link, chain = np.nonzero((self._cells >= 0) & (self._corners == corners).all(axis=2))
        order = np.argsort(links := chain // BUNDLE * LINKS + link, kind="stable")
        return links[order], chain[order] % BUNDLE, self._order[self._cells[link, chain]][order]

    def geometry(self, dtype: np.dtype) -> NDArray[np.floating]:
        """Return J⁻¹ by rows and |det J|; shape (bundles, LINKS, d² + 1, BUNDLE)."""
        inverse, d = self._set.inverse[0], self._corners.shape[-1] - 1
        gradients = np.concatenate([-inverse.sum(axis=0, keepdims=True), inverse], dtype=dtype)
        places, corners = (
            _bundled(self._cells),
            [_bundled(self._corners[..., a + 1]) for a in range(d)],
        )
        cells = self._order[places]
        rows = [gradients[corners[a], j, cells] for a, j in np.ndindex(d, d)]
        return np.stack([*rows, self._set.determinant[0, cells] * (places >= 0)], 2, dtype=dtype)


def _bundled(rows: NDArray[np.integer]) -> Indices:
    """Go from shape (rows, chains) to (bundles, rows, BUNDLE)."""
    shape = len(rows), rows.shape[1] // BUNDLE, BUNDLE
    return np.ascontiguousarray(rows.reshape(shape).swapaxes(0, 1), np.int32)


def _neighbours(V: fem.FunctionSpace, cells: NDArray[np.integer]) -> Indices:
    """Return the place in ``cells`` of the cell opposite each vertex, or −1."""
    topology, d = V.mesh.topology, V.mesh.topology.dim
    topology.create_connectivity(d, d - 1)
    facets = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)[cells].ravel()
    labels = np.arange(1, cells.size + 1).repeat(d + 1)
    other = np.bincount(facets, labels)[facets] - labels - 1
    other[np.bincount(facets)[facets] != 2] = -1
    return other.astype(np.int32).reshape(-1, d + 1)
