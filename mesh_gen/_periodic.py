"""Pairs of boundaries that are each other's translation or rotation, node for node."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from mesh_gen._coarse import CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._groups import lookup
from mesh_gen._turns import Turn, turn_between

type Periodic = Iterable[Iterable[str | int]]

_NEAR = 1e-3
"""Two points are partners within this share of the faces' shortest edge."""


class Pair(NamedTuple):
    """Two groups' numbers, the shift from the first to the second, and their vertices in step.

    Attributes:
        turn: What takes the first to the second instead, if they are rotations of each other.
    """

    numbers: tuple[int, int]
    shift: np.ndarray
    first: np.ndarray
    second: np.ndarray
    turn: Turn | None = None


def match(mesh: CoarseMesh, periodic: Periodic) -> list[Pair]:
    """Pair the vertices of boundaries that are given by name or number.

    Raises:
        MeshError: If two of them are not meshed alike.
    """
    x = mesh.vertices()
    pairs: list[Pair] = []
    for keys in periodic:
        groups = [lookup(mesh.boundaries, key, "boundary") for key in keys]
        if len(groups) != 2:
            raise MeshError(f"a periodic pair has two boundaries, not {len(groups)}.")
        facets = [mesh.side_vertices(mesh.exterior[group.members]) for group in groups]
        first, second = map(np.unique, facets)
        shift = x[second].mean(axis=0) - x[first].mean(axis=0)
        near = _NEAR * np.linalg.norm(x[facets[0][:, 0]] - x[facets[0][:, 1]], axis=1).min()
        # The facets' centres tell apart two triangulations of the same vertices.
        here, there = (np.vstack([x[np.unique(f)], x[f].mean(axis=1)]) for f in facets)
        turn = turn_between(*(_cells(mesh, mesh.exterior[group.members]) for group in groups))
        distances, found = scipy.spatial.KDTree(there).query(turn(here) if turn else here + shift)
        if len(here) != len(there) or distances.max() > near:
            raise MeshError(f"the periodic faces {groups[0]} and {groups[1]} are not meshed alike.")
        numbers = groups[0].number, groups[1].number
        if all(set(numbers) != set(pair.numbers) for pair in pairs):
            pairs.append(Pair(numbers, shift, first, second[found[: len(first)]], turn))
    return pairs


def _cells(mesh: CoarseMesh, sides: np.ndarray) -> np.ndarray:
    """Return the corners of the cells at some sides, with the one that is not on the side last."""
    cells, opposite = np.divmod(sides[:, None], mesh.dim + 1)
    return mesh.nodes[cells, (opposite + 1 + np.arange(mesh.dim + 1)) % (mesh.dim + 1)]


def leaders(count: int, pairs: list[Pair]) -> np.ndarray:
    """Return for each vertex the least of those that it is glued to, itself included."""
    least = np.arange(count)
    for pair in pairs * len(pairs):  # A corner reaches its images through one pair after another.
        least[pair.first] = least[pair.second] = np.minimum(least[pair.first], least[pair.second])
    return least
