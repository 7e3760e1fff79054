"""Find the velocity nodes that lie close together across stretched cells."""

import itertools

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._operator.kernels.tables import Reference
from stokes_gen._operator.matrix_free.geometry import CellSet, corners

_ASPECT = 5.0
"""A cell is stretched if its longest edge is this many times its least height."""

_CLOSE = 0.45
"""Nodes are close if they are nearer than this share of the spacing along the longest edge."""


def close_pairs(
    V: fem.FunctionSpace, reference: Reference, cell_sets: tuple[CellSet, ...]
) -> NDArray[np.int32]:
    """Return the pairs of owned nodes that are close in some stretched cell; shape (2, pairs).

    A point smoother cannot damp an error that is smooth along the chains of these pairs.
    """
    vertices = corners(V.mesh)
    longest = np.zeros(vertices.shape[-1])
    for a, b in itertools.combinations(vertices, 2):
        longest = np.maximum(longest, ((a - b) ** 2).sum(axis=0))
    steepest = np.zeros_like(longest)  # 1 / height², from the barycentric gradients
    for each in cell_sets:
        gradients = [*each.inverse[0], each.inverse[0].sum(axis=0)]
        steepest[each.cells] = np.max([(g**2).sum(axis=0) for g in gradients], axis=0)
    stretched = np.flatnonzero(longest * steepest > _ASPECT**2)

    element, vertices = reference.velocity, vertices[..., stretched]
    positions = np.einsum("na,aic->nic", element.points, vertices[1:] - vertices[0])
    reach = longest[stretched] * (_CLOSE / element.degree) ** 2
    nodes, found = V.dofmap.list[stretched], []
    for a, b in itertools.combinations(range(element.dim), 2):
        close = ((positions[a] - positions[b]) ** 2).sum(axis=0) < reach
        found.append(nodes[close][:, [a, b]])
    pairs = np.concatenate(found)
    return pairs[(pairs < V.dofmap.index_map.size_local).all(axis=1)].T
