"""Follow points on a script's geometry: ``python motion_process.py SCRIPT OUTPUT CONSTANTS``.

It is never imported, for the reasons of ``gmsh_process.py``. It reads the facets' points from
OUTPUT.npy. CONSTANTS is a list of mappings in JSON, of which the first is that of the mesh.
"""

import json
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

_SAMPLES = 64
"""A curve or surface stands still if so many of its facets do."""

_STILL, _JUMP = 1e-10, 0.02
"""Shares of the geometry's size: a distance that is rounding, and one that is no small change."""


def load(script: str, constants: dict[str, float]) -> list[int]:
    """Build the geometry, and return how many entities it has of each dimension."""
    gmsh.clear()
    gmsh.parser.clear()
    for name, value in constants.items():
        gmsh.parser.setNumber(name, [value])
    gmsh.merge(script)
    return [len(gmsh.model.getEntities(dim)) for dim in range(4)]


def nearest(entity: tuple[int, int], x: np.ndarray) -> np.ndarray:
    """Return the closest places on an entity."""
    return np.reshape(gmsh.model.getClosestPoint(*entity, x.ravel())[0], x.shape)


def box(entity: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return an entity's least and greatest coordinates.

    The built-in kernel takes them from ten points of a curve, and from a surface's rim.
    """
    points = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
    if entity[0] == 1 or gmsh.model.getType(*entity) == "Surface":
        low, high = map(np.array, gmsh.model.getParametrizationBounds(*entity))
        places = low + np.random.default_rng(0).random((_SAMPLES**2, entity[0])) * (high - low)
        inner = gmsh.model.getValue(*entity, places.ravel())
        points = np.vstack([points, np.reshape(inner, (-1, 3))])
    return points.min(axis=0), points.max(axis=0)


def owners(dim: int, facets: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """Return the facets that lie on each curve or surface, for those that have any."""
    entities, x = gmsh.model.getEntities(dim), facets.mean(axis=1)
    sizes = np.ptp(facets, axis=1).max(axis=1, keepdims=True)
    least, best = np.full(len(x), np.inf), np.full(len(x), -1)
    for k, entity in enumerate(entities):
        if not len(gmsh.model.getAdjacencies(*entity)[0]):
            continue
        low, high = box(entity)
        if (near := np.flatnonzero(((low - 4 * sizes < x) & (x < high + 4 * sizes)).all(1))).size:
            # A surface is followed beyond its trimmed edges, so its box must decide too.
            outside = np.linalg.norm(x[near] - np.clip(x[near], low, high), axis=1)
            gaps = np.linalg.norm(nearest(entity, x[near]) - x[near], axis=1) + outside
            closer = gaps < least[near]
            least[near[closer]], best[near[closer]] = gaps[closer], k
    if (best < 0).any():
        raise ValueError("some of the mesh's boundary lies on no part of the geometry")
    return {entities[k]: np.flatnonzero(best == k) for k in np.unique(best).tolist()}


def interfaces(dim: int) -> dict[tuple[int, int], np.ndarray]:
    """Return some points on each curve or surface between two different regions."""
    model, found = gmsh.model, {}
    for entity in model.getEntities(dim):
        sides = model.getAdjacencies(*entity)[0]
        if len({tuple(model.getPhysicalGroupsForEntity(dim + 1, each)) for each in sides}) > 1:
            low, high = map(np.array, model.getParametrizationBounds(*entity))
            places = low + np.random.default_rng(0).random((_SAMPLES, dim)) * (high - low)
            found[entity] = np.reshape(model.getValue(*entity, places.ravel()), (-1, 3))
    return found


def follow(script: str, facets: np.ndarray, constants: list[dict[str, float]]) -> np.ndarray:
    """Return the points' displacements, for each set of constants but the first."""
    counts, size = load(script, constants[0]), np.ptp(facets, axis=(0, 1)).max()
    dim = gmsh.model.getDimension() - 1
    parts = owners(dim, facets)
    samples = {e: nearest(e, facets[at[:: 1 + at.size // _SAMPLES], 0]) for e, at in parts.items()}
    samples = interfaces(dim) | samples
    before = {entity: nearest(entity, x) for entity, x in samples.items()}
    moving = []
    for each in constants[1:]:
        if load(script, each) != counts:
            raise ValueError("a small change gives the geometry other curves or surfaces")
        gaps = {e: abs(nearest(e, x) - before[e]).max() for e, x in samples.items()}
        if max(gaps.values()) > _JUMP * size:
            raise ValueError("a small change makes a part of the geometry jump")
        moving.append({entity for entity, gap in gaps.items() if gap > _STILL * size})
    if (ever := set().union(*moving)) - parts.keys():
        raise ValueError("an interface between two regions moves, which is not followed")
    load(script, constants[0])
    starts: dict[Any, np.ndarray] = {e: nearest(e, facets[parts[e]]) for e in ever}
    moved = np.zeros((len(constants) - 1, *facets.shape))
    for row, each, entities in zip(moved, constants[1:], moving, strict=True):
        load(script, each)
        for entity in entities:
            row[parts[entity]] = nearest(entity, starts[entity]) - starts[entity]
    return moved


def main(script: str, output: str, constants: str) -> None:
    """Write the displacements to OUTPUT.moved.npy, or a failure to OUTPUT.error."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    try:
        moved = follow(script, np.load(output + ".npy"), json.loads(constants))
        np.save(output + ".moved.npy", moved)
    except Exception as error:  # gmsh raises nothing more specific
        Path(output + ".error").write_text(str(error), errors="replace")


if __name__ == "__main__":
    main(*sys.argv[1:])
