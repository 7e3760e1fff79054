"""From loose triangles to a closed surface with numbered faces, and a cap on each open end."""

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._limits import LARGEST_COORDINATE, TINY
from mesh_gen._surface.caps import cap
from mesh_gen._surface.patches import smooth_parts
from mesh_gen._surface.stitch import stitched
from mesh_gen._surface.triangles import (
    DEGENERATE,
    Surface,
    by_size,
    components,
    edges_of,
)
from mesh_gen._words import near


def closed(corners: np.ndarray, faces: np.ndarray, names: dict[int, str]) -> Surface:
    """Join triangles, shape (n, 3, 3), and close the surface.

    Args:
        faces: The number of each triangle's face. If ``names`` has only one, the faces are the
            wall and the caps if there are caps, else the parts between sharp edges.
        names: Each face's name, which may be empty.
    """
    if not len(corners) or not (abs(corners) < LARGEST_COORDINATE).all():
        raise MeshError("it has no triangles, or a coordinate that is not finite.")
    if len(names) < 2:
        faces, names = np.ones_like(faces), {1: "wall"}
    surface = stitched(corners, faces, dict(names))
    surface.triangles = _oriented(surface.points, surface.triangles)
    cap(surface)
    if len(surface.names) == 1:
        surface.faces, surface.names = _numbered_parts(surface), {}
    if surface.volume <= DEGENERATE * np.ptp(surface.points, axis=0).max() ** 3:
        raise MeshError("the surface encloses no volume.")
    return surface


def _oriented(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Turn the triangles so that neighbours agree: each one's two sides are nodes of a graph."""
    edges, shared, first = edges_of(triangles)
    if (shared > 2).any():
        place = near(points[edges[shared > 2][0]])
        raise MeshError(f"the surface cannot be closed: three triangles meet at an edge {place}.")
    later, count = np.flatnonzero(first != np.arange(len(edges))), len(triangles)
    a, b = later // 3, first[later] // 3 + count * (edges[later, 0] == edges[first[later], 0])
    sides = components(np.r_[a, a + count], np.r_[b, (b + count) % (2 * count)], 2 * count)
    if (twisted := sides[:count] == sides[count:]).any():
        place = near(points[triangles[twisted][0]])
        raise MeshError(f"the surface cannot be closed: it has only one side, as {place}.")
    return np.where((sides[:count] > sides[count:])[:, None], triangles[:, ::-1], triangles)


def _numbered_parts(surface: Surface) -> np.ndarray:
    patch, areas = smooth_parts(surface), np.linalg.norm(surface.normals, axis=1)
    moments = surface.points[surface.triangles].mean(axis=1) * areas[:, None]
    sizes = np.bincount(patch, areas) + TINY
    centres = np.column_stack([np.bincount(patch, each) / sizes for each in moments.T])
    order = sorted(range(len(sizes)), key=lambda i: by_size(float(sizes[i]), centres[i]))
    return np.argsort(order)[patch] + 1
