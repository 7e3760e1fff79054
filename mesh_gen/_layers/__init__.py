"""Thin cells along the walls of a whole mesh, which is pushed aside to make room for them."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from mesh_gen._clean import clean
from mesh_gen._coarse import WALL, Base, CoarseMesh, Layering
from mesh_gen._geometry import measures
from mesh_gen._layers.directions import directions
from mesh_gen._layers.faces import Faces
from mesh_gen._layers.room import make_room
from mesh_gen._layers.stack import stack
from mesh_gen._limits import TINY
from mesh_gen._words import near

_TALLEST = 0.5
"""Unless they are counted, layers are added until one is this share of the wall's cell size."""

_DEEPEST = 2.0
"""As the wall's cells shrink, the layers keep their whole thickness up to so many cell sizes."""

_THINNED = 0.5
"""Layers that nobody has counted deserve a notice where fewer than this share are left."""

_EVEN = 1e-9
"""A growth of 1 counts as this much more, so that one formula serves all."""


def layered(mesh: CoarseMesh, layering: Layering) -> CoarseMesh:
    """Return the mesh with layers, and with a notice if they are thinner somewhere.

    Where the wall's cells are smaller than in the mesh that was first given the layers, those are
    thinner in proportion, and more.
    """
    if not (layering.kinds == WALL).any():
        return mesh
    faces = Faces(mesh, layering)
    sites, x, sizes = _wall_sizes(faces)
    if layering.sizes is None:
        layering = replace(layering, points=x, sizes=sizes)
    assert layering.sizes is not None
    at_first = layering.sizes[scipy.spatial.KDTree(layering.points).query(x)[1]]
    first, rate = layering.first, np.log(layering.growth) + _EVEN

    def height(layers: np.ndarray) -> np.ndarray:
        return first * np.expm1(rate * layers) / np.expm1(rate)

    if layering.count:
        whole = height(np.full(len(sites), layering.count))
    else:
        tallest = _TALLEST * at_first
        whole = np.where(tallest < first, tallest, height(1 + np.log(tallest / first) / rate))
    scale, wanted = sizes / at_first, np.zeros(faces.count)
    wanted[sites] = np.minimum(whole, np.maximum(scale * whole, _DEEPEST * sizes))
    thickness, moves = make_room(faces, directions(faces), wanted)

    # Where there is less room, the outer layers go and the inner ones stay as they are.
    kept = thickness[sites] / wanted[sites]
    layers, full = (np.log1p(share * whole / first * np.expm1(rate)) / rate for share in (kept, 1))
    counts, asked = (np.rint(n * wanted[sites] / (scale * whole)) for n in (layers, full))
    counts, asked = np.maximum(counts, kept > 0), np.maximum(asked, 1)
    steps = np.arange(counts.max() + 1) / np.maximum(counts, 1)[:, None]
    shares = np.full((faces.count, steps.shape[1]), np.nan)
    shares[sites] = height(layers[:, None] * np.where(steps > 1, np.nan, steps))
    shares[sites] /= height(layers)[:, None] + TINY
    shares[:, 0] = 0
    shares[sites[counts == 0], 1:] = np.nan

    thinning = _thinning(faces, sites, counts / asked, bool(layering.count))
    said: dict[str, Any] = {"notices": mesh.notices + thinning, "changes": mesh.changes + thinning}
    if not counts.any():
        return replace(mesh, layering=layering, **said)
    pieces, origins = stack(faces, moves, shares)
    new = clean(pieces.raw(mesh), slit=True)
    corners = pieces.nodes[:, : mesh.dim + 1].reshape(-1, mesh.dim)
    once = np.unique(pieces.cells, return_index=True)[1]
    origins = origins.flat[once[scipy.spatial.KDTree(corners[once]).query(new.vertices())[1]]]
    return replace(new, geometry=mesh.geometry, layering=layering, base=Base(mesh, origins), **said)


def base_factors(mesh: CoarseMesh, base: Base, factors: np.ndarray) -> np.ndarray:
    """Turn factors for a mesh's cells or their corners into those for the corners of its base."""
    at, count = base.origins[mesh.cells].ravel(), base.mesh.cells.max() + 1
    wanted = np.broadcast_to(factors.reshape(len(factors), -1), mesh.cells.shape) ** -mesh.dim
    among = np.bincount(at, minlength=count)
    means = np.divide(
        np.bincount(at, wanted.ravel(), count), among, np.ones(count), where=among > 0
    )
    return means[base.mesh.cells] ** (-1 / mesh.dim) / 2**base.levels


def _wall_sizes(faces: Faces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites on the walls, their places, and the mean edge of their facets."""
    corners = faces.nodes[:, : faces.mesh.dim]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)
    sites, first, at = np.unique(faces.site[faces.facets].ravel(), True, True)
    sizes = np.bincount(at, np.repeat(edges, faces.mesh.dim)) / np.bincount(at)
    return sites, corners.reshape(len(at), -1)[first], sizes


def _thinning(faces: Faces, sites: np.ndarray, kept: np.ndarray, counted: bool) -> list[str]:
    dim, of_site = faces.mesh.dim, np.zeros(faces.count)
    of_site[sites] = kept
    corners, of_facet = faces.nodes[:, :dim], of_site[faces.site[faces.facets]].min(axis=1)
    if not (thin := of_facet < (1 if counted else _THINNED)).any():
        return []
    areas = measures(corners, 1, dim - 1)
    share = 100 * areas[thin].sum() / areas.sum()
    return [
        f"{'Some' if counted else 'Most'} layers are left out on {share:.3g}% of the walls, where "
        "there is no room or they cannot slide along the next face. They are fewest "
        f"{near(corners[of_facet.argmin()])}."
    ]
