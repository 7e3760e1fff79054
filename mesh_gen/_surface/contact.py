"""Find why a closed surface bounds no one space, and the place, which gmsh does not give."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from mesh_gen._errors import MeshError
from mesh_gen._limits import SINGLE_PRECISION
from mesh_gen._surface.collapse import without_short_edges
from mesh_gen._surface.triangles import Surface, components, unit
from mesh_gen._words import extent, listed, position

_NEEDLE = 100
"""Across an edge that is not so many times the rounding, neighbours would seem to touch."""

_BATCH = 2000
"""The triangles whose neighbours are tested at once, which bounds the memory."""


def check_contact(surface: Surface) -> None:
    """Refuse a surface in which an edge meets a triangle that has none of its points."""
    reach = SINGLE_PRECISION * np.ptp(surface.points, axis=0).max()
    surface = without_short_edges(surface, _NEEDLE * reach)
    x, triangles = surface.points, surface.triangles
    centres = x[triangles].mean(axis=1)
    radii = np.linalg.norm(x[triangles] - centres[:, None], axis=2).max(axis=1)
    low, high, tree = x[triangles].min(axis=1), x[triangles].max(axis=1), KDTree(centres)
    shell = _shells(surface)
    for start in range(0, len(triangles), _BATCH):
        # Of two triangles that meet, the larger finds the other within twice its own radius.
        batch = slice(start, start + _BATCH)
        found = tree.query_ball_point(centres[batch], 2 * radii[batch] + reach)
        a = start + np.repeat(np.arange(len(found)), list(map(len, found)))
        b = np.concatenate(found)
        close = ((low[a] <= high[b] + reach) & (low[b] <= high[a] + reach)).all(axis=1)
        pair = triangles[a[close]], triangles[b[close]]
        for (own, other), ends in itertools.product((pair, pair[::-1]), ([0, 1], [1, 2], [2, 0])):
            apart = (own[:, ends, None] != other[:, None]).all(axis=(1, 2))
            edges, targets = own[apart][:, ends], other[apart]
            meets, places = _piercing(x[edges], x[targets], reach)
            if meets.any():
                shells = {shell[edges[meets][0, 0]], shell[targets[meets][0, 0]]}
                raise _refusal(places[meets][0], [x[shell == each] for each in sorted(shells)])


def check_nesting(surface: Surface) -> None:
    """Refuse shells of which none can hold all the others."""
    shell = _shells(surface)
    parts = [surface.points[shell == each] for each in np.unique(shell[surface.triangles])]
    whole = np.ptp(np.vstack(parts), axis=0)
    if not any((np.ptp(part, axis=0) == whole).all() for part in parts):
        raise MeshError(
            f"it has {len(parts):,} separate shells, in {listed(map(extent, parts), 4, '; ')}. "
            "Keep the one that holds the fluid, and the bodies inside that."
        )


def _shells(surface: Surface) -> np.ndarray:
    """Number the connected parts, for each point."""
    triangles = surface.triangles
    return components(triangles[:, :2].ravel(), triangles[:, 1:].ravel(), len(surface.points))


def _piercing(
    edges: np.ndarray, corners: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell whether each edge reaches its triangle from outside that one's plane, and where."""
    sides = np.roll(corners, -1, axis=1) - corners
    normals = unit(np.cross(sides[:, 0], sides[:, 1]))
    start, end = np.einsum("nkd,nd->kn", edges - corners[:, :1], normals)
    steep = abs(start - end) > reach
    share = (start / np.where(steep, start - end, 1)).clip(0, 1)
    places = edges[:, 0] + share[:, None] * (edges[:, 1] - edges[:, 0])
    depths = (unit(np.cross(normals[:, None], sides)) * (places[:, None] - corners)).sum(axis=2)
    inside = (depths >= -reach).all(axis=1)
    return steep & inside & (abs(start + share * (end - start)) <= reach), places


def _refusal(place: np.ndarray, shells: list[np.ndarray]) -> MeshError:
    if len(shells) == 1:
        return MeshError(f"the surface touches or crosses itself at {position(place)}. Repair it.")
    return MeshError(
        f"two shells touch or cross at {position(place)}: one in {extent(shells[0])}, and one in "
        f"{extent(shells[1])}. Subtract or unite the bodies in the program that made them, so "
        "that one surface bounds the fluid."
    )
