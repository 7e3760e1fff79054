"""The reference triangle and tetrahedron: nodes, Lagrange basis and uniform subdivision.

A node is a row of d + 1 whole numbers, its barycentric coordinates times their sum. Whole numbers
make "the same node" and "on that facet" exact questions. Facet i is opposite vertex i.
"""

import itertools
import math
from functools import cache

import numpy as np

# Each child's vertices, as midpoints of two of the parent's. The tetrahedra are Bey's (Computing
# 55, 1995), reordered to keep the parent's orientation; the octahedron is cut from 02 to 13.
_CHILDREN = {
    2: "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33,"
    "01 02 03 13, 12 02 01 13, 02 03 13 23, 13 12 02 23",
}


def facet_vertices(dim: int) -> np.ndarray:
    """Return the vertices of each facet, shape (d + 1, d)."""
    return np.array([[j for j in range(dim + 1) if j != i] for i in range(dim + 1)])


@cache
def lattice(dim: int, order: int) -> np.ndarray:
    """Return the equispaced nodes of that order, the vertices first. Shape (nodes, d + 1)."""
    rest = np.indices((order + 1,) * dim).reshape(dim, -1).T
    rest = rest[rest.sum(axis=1) <= order]
    nodes = np.column_stack([order - rest.sum(axis=1), rest])
    return np.vstack([order * np.eye(dim + 1, dtype=int), nodes[nodes.max(axis=1) < order]])


def find(nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the row of ``among`` that equals each of ``nodes``, shape (..., columns)."""
    radix = (among.max() + 1) ** np.arange(among.shape[1])
    keys = among @ radix
    by_key = np.argsort(keys)
    return by_key[np.searchsorted(keys[by_key], nodes @ radix)]


def basis(order: int, nodes: np.ndarray) -> np.ndarray:
    """Evaluate the Lagrange basis at nodes of any lattice: (..., d + 1) to (..., functions).

    The product formula is exactly 0 where it should be, so a plane face stays plane.
    """
    scaled = order * nodes / nodes.sum(axis=-1, keepdims=True)
    factors = [np.ones_like(scaled)]
    for j in range(order):
        factors.append(factors[-1] * (scaled - j) / (j + 1))
    functions = [
        math.prod(factors[power][..., i] for i, power in enumerate(node))
        for node in lattice(nodes.shape[-1] - 1, order)
    ]
    return np.stack(functions, axis=-1)


def gradients(order: int, nodes: np.ndarray) -> np.ndarray:
    """Differentiate the basis along the edges from vertex 0. Shape (points, d, functions)."""
    dim = nodes.shape[-1] - 1
    points = nodes / nodes.sum(axis=-1, keepdims=True)
    edges = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    step = 1e-30  # a complex step has no cancellation, so this is exact to rounding
    return basis(order, points[:, None] + 1j * step * edges).imag / step


def quadrature(dim: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a collapsed Gauss rule, exact to degree 2 × points − d: barycentric nodes, weights."""
    t, w = np.polynomial.legendre.leggauss(points)
    nodes, weights = [], []
    for choice in itertools.product(zip((t + 1) / 2, w / 2, strict=True), repeat=dim):
        left, node, weight = 1.0, [], 1.0
        for along, share in choice:
            node.append(left * along)
            weight *= left * share
            left *= 1 - along
        nodes.append([left, *node])
        weights.append(weight)
    return np.array(nodes), np.array(weights)


def children(dim: int, levels: int) -> np.ndarray:
    """Return the vertices of a cell's descendants, shape (2^(d × levels), d + 1, d + 1).

    Descendants of one child are neighbours in the list, so refining a + b times at once and
    refining a times, then b times, give the same cells in the same order.
    """
    unit = np.eye(dim + 1, dtype=int)
    split = np.array(
        [
            [unit[int(a)] + unit[int(b)] for a, b in map(tuple, child.split())]
            for child in _CHILDREN[dim].split(",")
        ]
    )
    cells = unit[None]
    for _ in range(levels):
        cells = (split @ cells[:, None]).reshape(-1, dim + 1, dim + 1)
    return cells


def inherited_facets(descendants: np.ndarray, facet: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (descendant, its facet) for all the pieces of one of the ancestor's facets."""
    off = descendants[:, :, facet] > 0
    touching = np.flatnonzero(off.sum(axis=1) == 1)
    return touching, off[touching].argmax(axis=1)
