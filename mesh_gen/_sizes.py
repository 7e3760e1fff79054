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

_CELLS_PER_MEASURE = {2: 2.35, 3: 4.45}
_CELLS_PER_BOUNDARY = {2: 0.25, 3: 0.75}
"""With the size 1, gmsh makes so many cells for each unit of area or volume, and so many more for
each unit of boundary, where its cells are smaller."""

_ROUNDS = 4
"""The sizes that give a number of cells solve a mild equation: this many sweeps settle it."""


def vertex_sizes(mesh: CoarseMesh, factors: np.ndarray, pairs: list[Pair]) -> np.ndarray:
    """Return the sizes with which gmsh puts factor^−d cells into each cell, and grade them."""
    dim, wanted = mesh.dim, factors**-mesh.dim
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
    for _ in range(_ROUNDS):
        inside = sizes[cells] @ points.T
        count = ((bulk[:, None] + skin[:, None] * inside) / inside**dim @ weights).sum()
        sizes *= (count / weights.sum() / wanted.sum()) ** (1 / dim)
    return graded(sizes, *edges_of(mesh, label), _SLOPE)[label]


def edges_of(mesh: CoarseMesh, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each edge once, as the labels of its ends, and its length."""
    corners = list(itertools.combinations(range(mesh.dim + 1), 2))
    ends = mesh.cells[:, corners].reshape(-1, 2)
    ends = ends[rank_rows(np.sort(label[ends], axis=1))[1]]
    x = mesh.vertices()
    return label[ends], np.linalg.norm(x[ends[:, 0]] - x[ends[:, 1]], axis=1)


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
