"""Remove a closed surface's very short edges.

Surfaces from scans are full of needles, whose normals are noise. gmsh would take those for sharp
edges, and it is slow on a surface that is far finer than the mesh asked for.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from mesh_gen._limits import TINY
from mesh_gen._surface.triangles import Surface, area_vectors

_ROUNDS = 60
_MOST_SHIFT = 0.05
"""How far a collapse may move the surface, as a share of the length below which edges go."""

_ALIKE = 0.9
"""The cosine, of about 25°, above which two normals point the same way."""


def without_short_edges(surface: Surface, length: float) -> Surface:
    """Merge one end of each shorter edge into the other, where the shape and the faces stay."""
    triangles, faces, random = surface.triangles, surface.faces, np.random.default_rng(0)
    for _ in range(_ROUNDS):
        gone, kept = _collapses(surface.points, triangles, faces, length, random)
        if not gone.size:
            break
        target = np.arange(len(surface.points))
        target[gone] = kept
        triangles = target[triangles]
        proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        triangles, faces = triangles[proper], faces[proper]
    used, triangles = np.unique(triangles, return_inverse=True)
    return replace(surface, points=surface.points[used], triangles=triangles, faces=faces)


def _collapses(
    x: np.ndarray,
    triangles: np.ndarray,
    faces: np.ndarray,
    length: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return vertices to remove, no two of which share a neighbour, and those that they join."""
    a, b, count = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel(), len(x)
    links = csr_array((np.ones(a.size), (a, b)), (count, count))
    around = csr_array((np.ones(a.size), (a, np.arange(a.size) // 3)), (count, len(triangles)))
    sides = csr_array((np.repeat(faces, 3), (a, b)), (count, count))
    short = np.linalg.norm(x[a] - x[b], axis=1) < length
    if not short.any():
        return a[short], b[short]
    gone, kept = a[short], b[short]
    # A vertex on the border of two faces may only move along that border.
    borders_at = np.bincount(a, sides[b, a] != np.repeat(faces, 3), count)
    borders = borders_at[gone]
    allowed = (borders == 0) | ((borders == 2) & (sides[gone, kept] != sides[kept, gone]))
    allowed &= (links[gone] * links[kept]).sum(axis=1) == 2  # Else the surface would be pinched.
    gone, kept = gone[allowed], kept[allowed]
    if not gone.size:
        return gone, kept

    edge, triangle = around[gone].nonzero()
    old, corners = area_vectors(x[triangles])[triangle], triangles[triangle]
    moved = np.where(corners == gone[edge, None], kept[edge, None], corners)
    new = area_vectors(x[moved])
    areas = np.linalg.norm(old, axis=1) + TINY
    shifts = np.bincount(edge, ((x[kept] - x[gone])[edge] * old).sum(axis=1) ** 2 / areas)
    mean = np.column_stack([np.bincount(edge, each) for each in old.T])[edge]
    stays = (corners != kept[edge, None]).all(axis=1)
    # A triangle of the wall with all its corners on a cap's rim would lie on that cap.
    flap = borders_at[moved].all(axis=1) & ~borders_at[corners].all(axis=1)
    folds = stays & (flap | ~(_alike(new, old) | _alike(new, mean)))
    good = (shifts < (_MOST_SHIFT * length) ** 2 * np.bincount(edge, areas)) & ~(
        np.bincount(edge, folds) > 0
    )

    lot, chosen = random.permutation(gone.size), good[edge]
    first = np.full(count, gone.size)
    np.minimum.at(first, corners[chosen], lot[edge[chosen], None])
    good &= np.bincount(edge, (first[corners] != lot[edge, None]).any(axis=1)) == 0
    return gone[good], kept[good]


def _alike(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return (u * v).sum(axis=1) > _ALIKE * np.linalg.norm(u, axis=1) * np.linalg.norm(v, axis=1)
