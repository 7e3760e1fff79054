"""How far a mesh's boundary lies from the smooth surface that it stands for.

The geometry need not be known. Where the surface is smooth, the small kinks between neighbouring
facets are all error, and give the size of the gap.
"""

import math

import numpy as np

from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Vector, sum_at_nodes

_SHARP = math.sin(math.radians(20))
"""A facet that leaves the mean of two normals by more than this lies at a true edge."""

_FLAT = 1e-9
"""Normals that differ by less than this differ by rounding."""

_ALONE = 4
"""A kink counts for at most so many times those at a facet's other corners. A lone one is real."""

_CURVED = 1 / 5
"""For the same kinks, a parabola's mean gap to an arc is this share of a chord's."""


def gaps(face: Face, refinements: int) -> Vector:
    """Return the mean distance by which the surface lies outside each facet. Collective.

    Args:
        face: The whole boundary, in a space of degree 2.
        refinements: The mesh's uniform ones. They add facets but no kinks, and close no gap.
    """
    V, d = face.V, face.geometry.cell_dim
    shared = slice(0, 2) if d == 2 else slice(3, 6)  # the nodes that two facets have in common
    nodes, normals = face.nodes[:, shared], face.nodal_normals[:, shared, :d]
    normals = normals / np.linalg.norm(normals, axis=2, keepdims=True)
    sums = sum_at_nodes(V, nodes, np.dstack([normals, np.ones(nodes.shape)]), (1,))[nodes]
    turns = sums[..., :d] / sums[..., d:] - normals
    kinks = np.linalg.norm(turns, axis=2)
    kinks *= (kinks > _FLAT) & (kinks < _SHARP)

    # In a triangle, each corner lies on the two edges that are not opposite it.
    at_corners = kinks if d == 2 else kinks.sum(axis=1, keepdims=True) - kinks
    around = sum_at_nodes(V, face.vertices, at_corners[..., None])[face.vertices, 0]
    counted = np.minimum(kinks, _ALONE * around.min(axis=1, keepdims=True))
    counted = 4**refinements * kinks if refinements else counted
    x = face.corners if d == 2 else (face.corners.sum(axis=1, keepdims=True) - face.corners) / 2
    outwards = np.einsum("fsi,fsi->fs", turns, x - x.mean(axis=1, keepdims=True))
    chords = d * (d - 1) / 12 * (outwards * counted / np.where(kinks > 0, kinks, 1)).sum(axis=1)
    return np.asarray(
        chords * np.where(np.ptp(face.normals, axis=1).max(axis=1) > _FLAT, _CURVED, 1)
    )
