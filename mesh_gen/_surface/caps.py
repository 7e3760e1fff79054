"""Close the openings of a surface: its open ends with caps, and its holes with more wall."""

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._surface.triangles import (
    SHARP,
    Surface,
    by_size,
    edges_of,
    fill_polygon,
    polygon_area_vector,
    unit,
)
from mesh_gen._words import counted, listed, near, position

_MOST_WARP = 0.3  # of an opening, over its radius


def cap(surface: Surface) -> None:
    """Close each opening. One that lies flush with the surface is a hole, and joins its face."""
    _trim_flaps(surface)
    normals, lids = unit(surface.normals), []
    for rim, beside in _rims(surface):
        x = surface.points[rim] - (centre := surface.points[rim].mean(axis=0))
        normal = polygon_area_vector(x)
        area, normal = float(np.linalg.norm(normal)), unit(normal)
        fan = np.cross(x, np.roll(x, -1, axis=0)) @ normal
        flat = abs(x @ normal).max() < _MOST_WARP * np.sqrt(area / np.pi)
        if flat and (fan > 0).all():
            ends = np.column_stack([rim, np.roll(rim, -1), np.full(len(rim), len(surface.points))])
            surface.points = np.vstack([surface.points, centre])
        elif not flat or (ends := rim[fill_polygon(x, normal)]).shape[0] < len(rim) - 2:
            raise MeshError(
                f"the surface cannot be closed: the opening {near(surface.points[rim])}, of "
                f"{counted(len(rim), 'edge')}, is a crack or far from plane. Cut it with a plane, "
                "or repair it."
            )
        flush = np.median(normals[beside] @ normal) > np.cos(SHARP)
        lids.append((area, centre, ends, surface.faces[beside[0]] if flush else None))
    caps: list[str] = []
    holes = []
    for area, centre, ends, face in sorted(lids, key=lambda lid: by_size(*lid[:2])):
        if face is not None:
            holes.append(position(centre))
        else:
            face = max(surface.names) + 1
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


def _trim_flaps(surface: Surface) -> None:
    """Remove the triangles that have only points of one rim, and lie across its opening.

    Decimating and remeshing leave such flaps. They enclose nothing, and the cap would lie on them.
    """
    normals, flaps = unit(surface.normals), np.zeros(len(surface.triangles), dtype=bool)
    for rim, _ in _rims(surface):
        against = normals @ unit(polygon_area_vector(surface.points[rim])) < -np.cos(SHARP)
        own = against & np.isin(surface.triangles, rim).all(axis=1)
        if own.sum() < len(rim) - 2:  # Else they are a flat sheet, and the rim is its outline.
            flaps |= own
    surface.triangles, surface.faces = surface.triangles[~flaps], surface.faces[~flaps]


def _rims(surface: Surface) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each loop of open edges: its points in the order of a cap, and the triangles at it."""
    edges, shared, _ = edges_of(surface.triangles)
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
