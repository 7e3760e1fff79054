"""From loose triangles to a closed surface with numbered faces, and a cap on each open end."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mesh_gen._errors import MeshError
from mesh_gen._limits import LARGEST_COORDINATE, SINGLE_PRECISION, TINY
from mesh_gen._rows import rank_rows
from mesh_gen._words import counted, listed, near, position

SHARP = np.radians(40)
"""Where the surface turns by more than this, it has an edge."""

_MOST_WARP = 0.3  # of an opening, over its radius

_DEGENERATE = 1e-9
"""A volume or an area below this share of what its extent allows is zero but for rounding."""

_MOST_WELD = 0.01
"""Corners further apart than this share of a usual edge stay apart, even far from the origin."""


@dataclass
class Surface:
    """Triangles that are oriented alike, each with the number of its face, counted from 1."""

    points: np.ndarray
    triangles: np.ndarray
    faces: np.ndarray
    names: dict[int, str]
    notices: list[str]

    @property
    def normals(self) -> np.ndarray:
        """One for each triangle, as long as its area."""
        return area_vectors(self.points[self.triangles])

    @property
    def volume(self) -> float:
        offsets = self.points[self.triangles[:, 0]] - self.points.mean(axis=0)
        return float(abs((offsets * self.normals).sum()) / 3)


def closed(corners: np.ndarray, solids: np.ndarray, names: list[str]) -> Surface:
    """Join triangles, shape (n, 3, 3), and close the surface.

    The faces are the named solids if there are several, else the wall and the caps if there are
    caps, else the parts between sharp edges.
    """
    if not len(corners) or not (abs(corners) < LARGEST_COORDINATE).all():
        raise MeshError("it has no triangles, or a coordinate that is not finite.")
    points, triangles = _welded(corners)
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    if not proper.any():
        raise MeshError("none of its triangles has an area.")
    kept = np.flatnonzero(proper)[rank_rows(np.sort(triangles[proper], axis=1))[1]]
    triangles = _oriented(points, triangles[kept])
    several = len(names) > 1
    labels = dict(enumerate(names if several else ["wall"], 1))
    surface = Surface(points, triangles, solids[kept] + 1, labels, [])
    _cap(surface)
    if len(surface.names) == 1:
        surface.faces, surface.names = _patches(surface), {}
    if surface.volume <= _DEGENERATE * np.ptp(points, axis=0).max() ** 3:
        raise MeshError("the surface encloses no volume.")
    return surface


def area_vectors(x: np.ndarray) -> np.ndarray:
    """Return the normals of triangles, shape (n, 3, 3), as long as their areas."""
    return np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]) / 2


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def _components(a: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    return connected_components(coo_array((np.ones(len(a)), (a, b)), (size, size)), False)[1]


def _welded(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the corners that differ by no more than single precision's rounding."""
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    reach = min(SINGLE_PRECISION * abs(points).max(), _MOST_WELD * np.median(edges))
    distances, nearest = KDTree(points).query(points, 4, distance_upper_bound=reach)
    close = np.isfinite(distances)
    merged = _components(np.nonzero(close)[0], nearest[close], len(points))
    return points[np.unique(merged, return_index=True)[1]], merged[numbers].reshape(-1, 3)


def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each triangle's three directed edges, how many share each, and the first that does."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    numbers, first = rank_rows(np.sort(edges, axis=1))
    return edges, np.bincount(numbers)[numbers], first[numbers]


def _oriented(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Turn the triangles so that neighbours agree: each one's two sides are nodes of a graph."""
    edges, shared, first = _edges(triangles)
    if (shared > 2).any():
        place = near(points[edges[shared > 2][0]])
        raise MeshError(f"the surface cannot be closed: three triangles meet at an edge {place}.")
    later, count = np.flatnonzero(first != np.arange(len(edges))), len(triangles)
    a, b = later // 3, first[later] // 3 + count * (edges[later, 0] == edges[first[later], 0])
    sides = _components(np.r_[a, a + count], np.r_[b, (b + count) % (2 * count)], 2 * count)
    if (twisted := sides[:count] == sides[count:]).any():
        place = near(points[triangles[twisted][0]])
        raise MeshError(f"the surface cannot be closed: it has only one side, as {place}.")
    return np.where((sides[:count] > sides[count:])[:, None], triangles[:, ::-1], triangles)


def _rims(surface: Surface) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each loop of open edges: its points in the order of a cap, and the triangles at it."""
    edges, shared, _ = _edges(surface.triangles)
    loose = np.flatnonzero(shared == 1)
    starts, counts = np.unique(edges[loose, 1], return_counts=True)
    if (counts > 1).any():
        place = position(surface.points[starts[counts > 1][0]])
        raise MeshError(f"the surface cannot be closed: two openings touch at {place}.")
    onward, rims = dict(zip(edges[loose, 1].tolist(), loose.tolist(), strict=True)), []
    while onward:
        point, loop = min(onward), []
        while point in onward:
            loop.append(onward.pop(point))
            point = int(edges[loop[-1], 0])
        rims.append((edges[loop, 1], np.array(loop) // 3))
    return rims


def _cap(surface: Surface) -> None:
    """Close each opening. One that lies flush with the surface is a hole, and joins its face."""
    normals, lids = _unit(surface.normals), []
    for rim, beside in _rims(surface):
        x = surface.points[rim] - (centre := surface.points[rim].mean(axis=0))
        normal = np.cross(x, np.roll(x, -1, axis=0)).sum(axis=0) / 2
        area, normal = float(np.linalg.norm(normal)), _unit(normal)
        fan = np.cross(x, np.roll(x, -1, axis=0)) @ normal
        flat = abs(x @ normal).max() < _MOST_WARP * np.sqrt(area / np.pi)
        if flat and (fan > 0).all():
            ends = np.column_stack([rim, np.roll(rim, -1), np.full(len(rim), len(surface.points))])
            surface.points = np.vstack([surface.points, centre])
        elif not flat or (ends := rim[_ears(x, normal)]).shape[0] < len(rim) - 2:
            raise MeshError(
                f"the surface cannot be closed: the opening {near(surface.points[rim])}, of "
                f"{counted(len(rim), 'edge')}, is a crack or far from plane. Cut it with a plane, "
                "or repair it."
            )
        flush = np.median(normals[beside] @ normal) > np.cos(SHARP)
        lids.append((area, centre, ends, surface.faces[beside[0]] if flush else 0))
    caps: list[str] = []
    holes = []
    for area, centre, ends, face in sorted(lids, key=lambda lid: _by_size(*lid[:2])):
        if face:
            holes.append(position(centre))
        else:
            face = len(surface.names) + 1
            surface.names[face] = f"cap_{len(caps) + 1}"
            caps.append(f"{surface.names[face]} at {position(centre)} with the area {area:.4g}")
        surface.triangles = np.vstack([surface.triangles, ends])
        surface.faces = np.r_[surface.faces, np.full(len(ends), face)]
    if caps:
        surface.notices.append(f"Closed the open ends, in the file's units: {listed(caps)}.")
    if holes:
        surface.notices.append(
            f"Mended {counted(len(holes), 'hole')} in the wall: {listed(holes)}."
        )


def _ears(x: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Fill a plane polygon by clipping corners. One that crosses itself gets too few triangles."""
    left, found = np.arange(len(x)), []
    while len(left) > 2:
        ears = np.column_stack([np.roll(left, 1), left, np.roll(left, -1)])
        for tip in np.argsort(np.linalg.norm(x[ears[:, 0]] - x[ears[:, 2]], axis=1)):
            own, others = x[ears[tip]], x[np.setdiff1d(left, ears[tip])]
            sides = np.cross(np.roll(own, -1, axis=0) - own, others[:, None] - own) @ normal
            area = area_vectors(own[None])[0] @ normal
            convex = area > _DEGENERATE * np.ptp(own, axis=0).max() ** 2
            if convex and (sides.min(1) < -_DEGENERATE * area).all():
                found.append(ears[tip])
                left = np.delete(left, tip)
                break
        else:
            break
    return np.array(found, dtype=int).reshape(-1, 3)


def _by_size(area: float, centre: np.ndarray) -> tuple[float, float]:
    """Sort the largest first, and equal ones by position, whatever the order of the file."""
    return -float(f"{area:.4g}"), float(centre @ np.sqrt([3, 2, 1]))


def _patches(surface: Surface) -> np.ndarray:
    _, _, first = _edges(surface.triangles)
    own, other = np.arange(len(first)) // 3, first // 3
    areas, normals = np.linalg.norm(surface.normals, axis=1), _unit(surface.normals)
    smooth = (normals[own] * normals[other]).sum(axis=1) > np.cos(SHARP)
    patch = _components(own[smooth], other[smooth], len(normals))
    moments = surface.points[surface.triangles].mean(axis=1) * areas[:, None]
    sizes = np.bincount(patch, areas) + TINY
    centres = np.column_stack([np.bincount(patch, each) / sizes for each in moments.T])
    order = sorted(range(len(sizes)), key=lambda i: _by_size(float(sizes[i]), centres[i]))
    return np.argsort(order)[patch] + 1
