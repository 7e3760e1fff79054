"""From a factor for each cell to a graded field of gmsh's cell sizes at the vertices."""

import itertools

import numpy as np
import scipy

from mesh_gen._coarse import CoarseMesh
from mesh_gen._geometry import measures, signed_volumes
from mesh_gen._periodic import Pair, leaders
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import quadrature

_SLOPE = 0.5
"""The size grows by at most this share of the distance."""

_CELLS_PER_MEASURE = {2: 2.38, 3: 4.3}
_CELLS_PER_BOUNDARY = {2: 0.25, 3: 1.4}
"""With the size 1, gmsh makes so many cells for each unit of area or volume, and so many more for
each unit of boundary, where its cells are smaller."""

_ROUNDS = 4
"""The sizes that give a number of cells solve a mild equation: this many sweeps settle it."""


def vertex_sizes(
    mesh: CoarseMesh, factors: np.ndarray, pairs: list[Pair]
) -> tuple[np.ndarray, int]:
    """Return the sizes with which gmsh puts factor^−d cells into each cell, but graded.

    Args:
        factors: For each cell; or for each of its corners, which multiplies the present size there.

    Returns:
        The size at each vertex, and the number of cells that they ask for.
    """
    dim, at_corners = mesh.dim, factors.ndim == 2
    wanted = np.ones(len(factors)) if at_corners else factors**-dim
    label = leaders(mesh.cells.max() + 1, pairs)
    cells = label[mesh.cells]
    bulk = _CELLS_PER_MEASURE[dim] * signed_volumes(mesh.nodes)
    areas = measures(mesh.facet_nodes()[:, :dim], 1, dim - 1)
    skin = _CELLS_PER_BOUNDARY[dim] * np.bincount(mesh.exterior // (dim + 1), areas, len(cells))

    def around(values: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), np.repeat(values, dim + 1), len(label))[label]

    sizes = np.zeros(len(label))
    for _ in range(_ROUNDS):
        sizes = ((around(bulk) + around(skin) * sizes) / around(wanted)) ** (1 / dim)
    # gmsh interpolates the size and not the density, which gives fewer cells where they vary.
    points, weights = quadrature(dim, 2)

    def count(sizes: np.ndarray) -> float:
        inside = sizes[cells] @ points.T
        each = (bulk[:, None] + skin[:, None] * inside) / inside**dim
        return float((each @ weights).sum() / weights.sum())

    for _ in range(_ROUNDS):
        sizes *= (count(sizes) / wanted.sum()) ** (1 / dim)
    if at_corners:
        least = np.full(len(label), np.inf)
        np.minimum.at(least, cells, factors)
        sizes *= least[label]
    sizes = graded(sizes, *edges_of(cells, mesh.nodes), _SLOPE)[label]
    return sizes, round(count(sizes))


def edges_of(simplices: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each edge of some simplices once, and its length."""
    corners = np.array(list(itertools.combinations(range(simplices.shape[1]), 2)))
    ends = np.sort(simplices[:, corners].reshape(-1, 2), axis=1)
    rows, own = np.divmod(first := rank_rows(ends)[1], len(corners))
    vectors = nodes[rows, corners[own, 0]] - nodes[rows, corners[own, 1]]
    return ends[first], np.linalg.norm(vectors, axis=1)


def graded(values: np.ndarray, edges: np.ndarray, lengths: np.ndarray, slope: float) -> np.ndarray:
    """Lower positive values until none exceeds a neighbour's by more than slope × distance.

    They are then the shortest paths from one more vertex, which is each value away from its own.
    """
    count = len(values)
    starts, ends = np.r_[edges[:, 0], np.full(count, count)], np.r_[edges[:, 1], np.arange(count)]
    graph = scipy.sparse.csr_array(
        (np.r_[slope * lengths, values], (starts, ends)), (count + 1, count + 1)
    )
    return scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=count)[:count]
