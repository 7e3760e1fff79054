"""Divide a closed surface into the parts between its sharp edges."""

import numpy as np

from mesh_gen._surface.triangles import SHARP, Surface, components, edges_of, unit


def smooth_parts(surface: Surface) -> np.ndarray:
    """Number the parts of the faces that no sharp edge divides, for each triangle."""
    first = edges_of(surface.triangles)[2]
    own, other, normals = np.arange(len(first)) // 3, first // 3, unit(surface.normals)
    smooth = (normals[own] * normals[other]).sum(axis=1) > np.cos(SHARP)
    smooth &= surface.faces[own] == surface.faces[other]
    return components(own[smooth], other[smooth], len(normals))


def patches(surface: Surface) -> np.ndarray:
    """Divide the smooth parts until none's outline touches itself, so that gmsh can map each.

    Around a point, a patch's triangles form fans. Of several, all but the largest become patches.
    """
    patch, points = smooth_parts(surface), surface.triangles.ravel()
    first = edges_of(surface.triangles)[2]
    # An edge has the number of the corner at which it starts, and its twin runs the other way.
    a = np.flatnonzero(first != np.arange(len(first)))
    b = first[a]
    ahead = np.roll(np.arange(len(first)).reshape(-1, 3), -1, axis=1).ravel()
    while True:  # Each round makes more patches, and one of a single triangle has no pinch.
        same = patch[a // 3] == patch[b // 3]
        i, j = a[same], b[same]
        fan = components(np.r_[i, ahead[i]], np.r_[ahead[j], j], len(first))
        _, corner, sizes = np.unique(fan, return_index=True, return_counts=True)
        order = np.argsort(-sizes, kind="stable")
        keys = (patch[corner // 3].astype(np.int64) * len(surface.points) + points[corner])[order]
        lesser = np.delete(order, np.unique(keys, return_index=True)[1])
        if not len(lesser):
            return patch
        split = np.isin(fan, lesser).reshape(-1, 3)
        label = np.where(split, fan.reshape(-1, 3), -1).max(axis=1)
        same &= label[a // 3] == label[b // 3]
        patch = components(a[same] // 3, b[same] // 3, len(patch))
