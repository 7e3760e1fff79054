"""The direction in which each wall vertex's column of layers rises."""

import numpy as np

from mesh_gen._layers.faces import Faces, null_projections, sums, unit
from mesh_gen._simplex import lattice

_LEAST_RISE = 0.03
"""A column must rise from all its facets by this sine at least, or there is none."""

_LONGEST = 2.0
"""A slanting column is made longer to reach its height, but by no more than this factor."""

_SHARP = 0.04
"""Normals form an edge if they differ by about 25°, which gives this ratio of their moments."""

_SWEEPS = 6
"""So many sweeps spread the slant of an edge's columns over two or three cells beside it."""

_PENALTY, _NEWTON_STEPS = 1e-3, 12
"""The weight of a vector's own length in ``_shortest``, and the steps that settle its minimum."""


def directions(faces: Faces) -> np.ndarray:
    """Return each site's move for a unit of height; zero off the walls and where none is possible.

    It stays in the sliding faces, and points into the fluid from every point of the site's facets.
    """
    dim, count, freedom = faces.mesh.dim, faces.count, faces.freedom
    sites = faces.site[faces.facets]
    normals = unit(faces.normals(faces.walls, lattice(dim - 1, 3 * faces.mesh.order)))
    own = faces.to_sites(faces.facets.ravel(), normals[:, :dim].reshape(-1, dim))
    around = faces.to_sites(
        np.repeat(faces.facets, normals.shape[1]), np.repeat(normals, dim, axis=0).reshape(-1, dim)
    )
    if len((ways := faces.ways_up())[0]):
        own, around = ((np.r_[at, ways[0]], np.vstack([n, ways[1]])) for at, n in (own, around))

    def rise(vectors: np.ndarray, at: np.ndarray, normals: np.ndarray) -> np.ndarray:
        least = np.ones(count)
        np.minimum.at(least, at, (unit(vectors)[at] * normals).sum(axis=1))
        return least

    def lengthened(vectors: np.ndarray) -> np.ndarray:
        return unit(vectors) / np.maximum(rise(vectors, *own), 1 / _LONGEST)[:, None]

    moves = lengthened(_shortest(freedom, *own))
    moments = sums(own[0][: sites.size], _squares(own[1][: sites.size]), count)
    sideways = null_projections(
        np.eye(dim) * 2 - freedom - null_projections(moments, _SHARP), _SHARP
    )
    neighbours = sites.ravel(), np.roll(sites, 1, axis=1).ravel()
    here, there = np.r_[neighbours], np.r_[neighbours[::-1]]
    known = (rise(moves, *own) > _LEAST_RISE)[there, None]
    weights = 2 * np.maximum(np.bincount(here, minlength=count), 1)[:, None]
    for _ in range(_SWEEPS):
        pull = sums(here, known * (moves[there] - moves[here]), count) / weights
        moves += np.einsum("nij,nj->ni", freedom @ sideways, pull)

    # The safest direction is slanted by the accidents of the facets' sizes, so it comes second.
    safest = _shortest(freedom, *around)
    risky = rise(moves, *around) < rise(safest, *around) / 2
    moves[risky] = safest[risky]
    return lengthened(moves) * (rise(moves, *around) > _LEAST_RISE)[:, None]


def _shortest(freedom: np.ndarray, at: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return each site's shortest allowed vector whose products with its normals all reach 1.

    It minimises the squares of the shortfalls, plus a small multiple of its own square.
    """
    count, dim = freedom.shape[:2]
    sites, at = np.unique(at, return_inverse=True)
    normals = np.einsum("nij,nj->ni", freedom[sites][at], normals)
    squares, vectors = _squares(normals), np.zeros((len(sites), dim))
    for step in range(_NEWTON_STEPS):
        short = (vectors[at] * normals).sum(axis=1) < 1
        matrices = sums(at[short], squares[short], len(sites)) + _PENALTY * np.eye(dim)
        solved = np.linalg.solve(matrices, sums(at[short], normals[short], len(sites))[..., None])
        vectors += (solved[..., 0] - vectors) / (2 if step else 1)  # Whole steps could cycle.
    # What is this short is the rounding of normals that the site may not follow.
    vectors[np.linalg.norm(vectors, axis=1) < 1 / 2] = 0
    result = np.zeros((count, dim))
    result[sites] = vectors
    return result


def _squares(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None]
