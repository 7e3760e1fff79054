"""Which cells count as stretched, and which velocity nodes lie close together across them."""

import itertools

import numpy as np
import scipy.sparse
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest
from stokes_gen._operator.kernels.tables import Reference
from stokes_gen._operator.matrix_free.geometry import corners
from stokes_gen._operator.spaces import touched

STRETCHED = {2: 2.0, 3: 2.9}
"""By dimension, the aspect ratio that only a few cells of a regular mesh exceed."""

_FLAT = 16.0
"""Above this aspect ratio, close nodes are solved together. Below it a polynomial is cheaper."""

_ONWARD = (2.5, 5.0)
"""A line from such a cell goes on through cells above one of these ratios, if it stays thin."""

_CLOSE = 0.45
"""Nodes are close if they are nearer than this share of the spacing along the longest edge."""

_THIN = 4
"""A line has at most this many nodes, times the degree, for each step along it."""


def close_pairs(
    V: fem.FunctionSpace, reference: Reference, ratios: NDArray[np.float32]
) -> NDArray[np.int32]:
    """Return the pairs of local nodes that the smoother solves together; shape (2, n). Collective.

    A point smoother cannot damp an error that is smooth along the chains of these pairs. They
    make lines, or in cells that are long in one direction only, sheets.
    """
    if largest(V.mesh.comm, float(ratios.max(initial=0))) <= _FLAT:
        return np.zeros((2, 0), np.int32)
    cells = np.flatnonzero(ratios > min(_ONWARD))
    element, vertices = reference.velocity, corners(V.mesh, cells)
    positions = np.einsum("na,aic->nic", element.points, vertices[1:] - vertices[0])
    reach = longest_squared(vertices) * (_CLOSE / element.degree) ** 2
    nodes, found, index_map = V.dofmap.list[cells], [], V.dofmap.index_map
    for a, b in itertools.combinations(range(element.dim), 2):
        close = ((positions[a] - positions[b]) ** 2).sum(axis=0) < reach
        found.append((nodes[close][:, [a, b]], ratios[cells[close]]))
    pairs, ratio = map(np.concatenate, zip(*found, strict=True))
    kept = ratio > _FLAT
    for least in _ONWARD:
        among = np.flatnonzero(ratio > least)
        line, width = _chains(pairs[among], index_map.size_local + index_map.num_ghosts)
        wanted = np.bincount(line, ratio[among] > _FLAT, width.size) > 0
        if V.mesh.comm.size > 1:  # The flat end of a line may lie on a neighbour.
            marked = touched(V, pairs[among[wanted[line]]])[pairs[among]].any(axis=1)
            wanted = np.bincount(line, marked, width.size) > 0
        kept[among[(wanted & (width <= _THIN * element.degree))[line]]] = True
    return pairs[kept].T


def longest_squared(vertices: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the square of each cell's longest edge."""
    squares = [((a - b) ** 2).sum(axis=0) for a, b in itertools.combinations(vertices, 2)]
    return np.asarray(np.max(squares, axis=0))


def _chains(pairs: NDArray[np.int32], size: int) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Return each pair's connected set, and each set's nodes over the steps that it is long."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    graph = scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    count, sets = connected_components(graph, directed=False)
    steps = np.zeros(size)
    for _ in range(2):  # The node that is furthest from any other is an end.
        ends = np.lexsort([steps, sets])[np.cumsum(np.bincount(sets)) - 1]
        steps = dijkstra(graph, False, ends, unweighted=True, min_only=True)
    lengths = np.ones(count)
    np.maximum.at(lengths, sets, steps + 1)
    return sets[pairs[:, 0]], np.bincount(sets) / lengths
