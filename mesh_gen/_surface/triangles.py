"""A surface of triangles, and what its repairs share: normals, edges and connected parts."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mesh_gen._limits import TINY
from mesh_gen._rows import rank_rows

SHARP = np.radians(40)
"""Where the surface turns by more than this, it has an edge."""

DEGENERATE = 1e-9
"""A volume or an area below this share of what its extent allows is zero but for rounding."""


@dataclass
class Surface:
    """Triangles that are oriented alike, each with the number of its face."""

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


def area_vectors(x: np.ndarray) -> np.ndarray:
    """Return the normals of triangles, shape (n, 3, 3), as long as their areas."""
    return np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]) / 2


def polygon_area_vector(x: np.ndarray) -> np.ndarray:
    """Return the mean normal of a loop of points, as long as the area inside."""
    return np.cross(x - x[0], np.roll(x, -1, axis=0) - x[0]).sum(axis=0) / 2


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def components(a: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    return connected_components(coo_array((np.ones(len(a)), (a, b)), (size, size)), False)[1]


def edges_of(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each triangle's three directed edges, how many share each, and the first that does."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    numbers, first = rank_rows(np.sort(edges, axis=1))
    return edges, np.bincount(numbers)[numbers], first[numbers]


def fill_polygon(x: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Fill a plane polygon by clipping corners. One that crosses itself gets too few triangles."""
    left, found = np.arange(len(x)), []
    while len(left) > 2:
        ears = np.column_stack([np.roll(left, 1), left, np.roll(left, -1)])
        for tip in np.argsort(np.linalg.norm(x[ears[:, 0]] - x[ears[:, 2]], axis=1)):
            own, others = x[ears[tip]], x[np.setdiff1d(left, ears[tip])]
            sides = np.cross(np.roll(own, -1, axis=0) - own, others[:, None] - own) @ normal
            area = area_vectors(own[None])[0] @ normal
            convex = area > DEGENERATE * np.ptp(own, axis=0).max() ** 2
            if convex and (sides.min(1) < -DEGENERATE * area).all():
                found.append(ears[tip])
                left = np.delete(left, tip)
                break
        else:
            break
    return np.array(found, dtype=int).reshape(-1, 3)


def by_size(area: float, centre: np.ndarray) -> tuple[float, float]:
    """Sort the largest first, and equal ones by position, whatever the order of the file."""
    return -float(f"{area:.4g}"), float(centre @ np.sqrt([3, 2, 1]))
