"""Join loose triangles at their corners, and across the cracks between edges that match."""

import numpy as np
from scipy.spatial import KDTree

from mesh_gen._errors import MeshError
from mesh_gen._limits import SINGLE_PRECISION
from mesh_gen._rows import rank_rows
from mesh_gen._surface.triangles import SHARP, Surface, components, edges_of, unit
from mesh_gen._words import counted

_MOST_WELD = 0.01
"""Corners further apart than this share of a usual edge stay apart, even far from the origin."""

_MOST_GAP = 0.1
"""Two open edges match if their ends are closer than this share of their length."""

_SCATTER = 3
"""The copies of a point at a crack lie within so many of its widths."""

_CANDIDATES = 4
"""So many nearest points or edges are compared. A needle between two triangles makes four edges."""


def stitched(corners: np.ndarray, faces: np.ndarray, names: dict[int, str]) -> Surface:
    """Return the surface of triangles, shape (n, 3, 3), without flat or repeated ones."""
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    surface = Surface(points, numbers.reshape(-1, 3), faces, names, [])
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    rounding = min(SINGLE_PRECISION * abs(points).max(), _MOST_WELD * np.median(edges))
    distances, nearest = KDTree(points).query(points, _CANDIDATES, distance_upper_bound=rounding)
    close = np.isfinite(distances)
    _merge(surface, np.nonzero(close)[0], nearest[close])

    gaps: list[float] = []
    while (cracks := _cracks(surface))[0].size:  # Each round leaves fewer points.
        (a, b), widths, limits = cracks[0].transpose(1, 0, 2), *cracks[1:]
        gaps += widths.tolist()
        # Clipping leaves edges that are shorter than the gap, and so match nothing. They go.
        reach = np.minimum(_SCATTER * np.minimum(widths, np.median(gaps)), limits / 2)
        own, others = _around(surface, a.ravel(), np.repeat(reach, 2))
        _merge(surface, np.r_[a.ravel(), own], np.r_[b.ravel(), others])
    if gaps:
        _untangle(surface, min(_SCATTER**2 * np.median(gaps), _MOST_GAP * np.median(edges)))
        surface.notices.append(
            f"Joined {counted(len(gaps), 'pair')} of open edges, across gaps of up to "
            f"{max(gaps):.2g}."
        )
    return surface


def _around(
    surface: Surface, centres: np.ndarray, reach: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Pair each of these points with all those within its reach."""
    near = KDTree(surface.points).query_ball_point(surface.points[centres], reach)
    return np.repeat(centres, list(map(len, near))), np.concatenate(near)


def _untangle(surface: Surface, reach: float) -> None:
    """Contract the tiny loops and fins that joining leaves where it merged some points of many."""
    edges, shared, _ = edges_of(surface.triangles)
    pinches = np.flatnonzero(np.bincount(edges[shared == 1].ravel()) > 2)
    if len(knots := np.union1d(pinches, edges[shared > 2])):
        _merge(surface, *_around(surface, knots, reach))


def _merge(surface: Surface, a: np.ndarray, b: np.ndarray) -> None:
    """Make one point of each pair, and drop the triangles that this flattens or repeats."""
    merged = components(a, b, len(surface.points))
    triangles = merged[surface.triangles]
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    if not proper.any():
        raise MeshError("none of its triangles has an area.")
    kept = np.flatnonzero(proper)[rank_rows(np.sort(triangles[proper], axis=1))[1]]
    surface.points = surface.points[np.unique(merged, return_index=True)[1]]
    surface.triangles, surface.faces = triangles[kept], surface.faces[kept]


def _cracks(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the open edges that are each other's best match.

    Returns:
        The pairs, shape (n, 2 edges, 2 ends), their gaps, and the widest that each could have.
    """
    x, (edges, shared, _) = surface.points, edges_of(surface.triangles)
    edges, tips = edges[shared == 1], np.roll(surface.triangles, 1, axis=1).ravel()[shared == 1]
    if not (count := len(edges)):
        return np.empty((0, 2, 2), dtype=int), np.empty(0), np.empty(0)
    along, inward = x[edges[:, 1]] - x[edges[:, 0]], x[tips] - x[edges[:, 0]]
    inward = np.cross(np.cross(unit(along), inward), unit(along))
    heights, inward = np.linalg.norm(inward, axis=1), unit(inward)

    both_ways, own = np.vstack([edges, edges[:, ::-1]]), np.arange(count)
    near = KDTree(x[both_ways].reshape(-1, 6)).query(x[edges].reshape(-1, 6), _CANDIDATES)[1]
    gaps = np.linalg.norm(x[both_ways[near]] - x[edges][:, None], axis=3).max(axis=2)
    # Triangles that leave their edges side by side are two walls, however close they are.
    spread = np.linalg.norm(inward[near % count] - inward[:, None], axis=2)
    limits = _MOST_GAP * np.linalg.norm(along, axis=1)[:, None] * np.minimum(spread, 1)
    # A gap as wide as the triangles beside it is one that is missing, and is mended as a hole.
    limits = np.minimum(limits, np.maximum(heights[near % count], heights[:, None]) / 2)
    fits = gaps < limits
    best = np.where(fits, gaps, np.inf).argmin(axis=1)
    match = np.where(fits.any(axis=1), near[own, best] % count, own)
    first = np.flatnonzero((match[match] == own) & (own < match))
    pairs = np.stack([edges[first], both_ways[near[first, best[first]]]], axis=1)

    # The lips of a narrow opening match too. Unlike a crack, it has short sides, which would go.
    merged = components(pairs[:, 0].ravel(), pairs[:, 1].ravel(), len(x))
    rim = components(edges[:, 0], edges[:, 1], len(x))[edges[:, 0]]
    narrow = np.isin(rim[first], rim[merged[edges[:, 0]] == merged[edges[:, 1]]])
    smooth = (inward[first] * inward[match[first]]).sum(axis=1) < -np.cos(SHARP)
    chosen = first[joined := smooth | ~narrow]
    return pairs[joined], gaps[chosen, best[chosen]], limits[chosen, best[chosen]]
