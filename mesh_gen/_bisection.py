"""Local refinement by Rivara's bisection of longest edges, in 2D and 3D.

A cell is halved at its longest edge as often as it asks, and then as long as a neighbour has halved
one of its edges. All cells rank the edges alike, so two of them divide their common facet alike.
The children are images under the parent's map, and so fill exactly its curved shape.
"""

import itertools
from dataclasses import replace

import numpy as np

from mesh_gen._coarse import CoarseMesh
from mesh_gen._geometry import edge_lengths
from mesh_gen._periodic import Pair, leaders
from mesh_gen._pieces import NO_SIDE, Pieces, joined
from mesh_gen._simplex import basis, lattice

_GRID = 2.0**-12
"""Edges are ranked with their ends on a grid of this share of the shortest edge. Its whole numbers
halve exactly, so an edge and its periodic image have the same length to the last bit."""

_WORTH = 2**0.5
"""A piece that should become more cells than this is nearer to two than to one."""


def bisect(mesh: CoarseMesh, factors: np.ndarray, pairs: list[Pair]) -> Pieces:
    """Refine each cell until its size has shrunk by about its factor.

    Args:
        factors: For each cell; or for each of its corners, and then linear between them.
    """
    dim = mesh.dim
    edges = np.array(list(itertools.combinations(range(dim + 1), 2)))
    unit = _GRID * edge_lengths(mesh.nodes).min()
    x = np.rint(mesh.vertices() / unit)
    for pair in (each for each in pairs if not each.turn):
        x[pair.second] = x[pair.first] + np.rint(pair.shift / unit)
    back = np.full(x.shape, np.nan)  # A turned face's edges are measured on the first face.
    for pair in (each for each in pairs if each.turn):
        back[pair.second] = x[pair.first]
    label = leaders(len(x), pairs)  # Periodic images share it, and so are halved together.
    middles, middle_labels = _Numbering(len(x)), _Numbering(len(x))

    if factors.ndim == 1:
        factors = np.tile(2 ** (-_generations(factors, dim)[:, None] / dim), dim + 1)
    pieces, left = Pieces.of(mesh), factors  # what is left to do, at each piece's corners
    step = 2 ** (1 / dim)  # by which a bisection shrinks a cell
    keys = _keys(label[pieces.cells[:, edges]])
    while (
        chosen := ((left**-dim).mean(axis=1) > _WORTH) | middle_labels.has(keys).any(axis=1)
    ).any():
        parents = pieces[chosen]
        ends = parents.cells[:, edges]
        own, turned = (((at[ends[..., 0]] - at[ends[..., 1]]) ** 2).sum(axis=2) for at in (x, back))
        lengths = np.where(np.isnan(turned), own, turned)
        longest = np.where(lengths == lengths.max(axis=1, keepdims=True), keys[chosen], -1)
        # Near a sector's axis, two edges of a cell may be images of each other.
        split = np.where(longest == longest.max(axis=1, keepdims=True), _keys(ends), -1).argmax(
            axis=1
        )
        ends = ends[np.arange(len(ends)), split]
        middle = middles.number(_keys(ends))
        x, back = (np.resize(each, (middles.count, dim)) for each in (x, back))
        label = np.resize(label, middles.count)
        back[middle] = back[ends].mean(axis=1)
        x[middle], label[middle] = x[ends].mean(axis=1), middle_labels.number(longest.max(axis=1))

        halves, owed = [], []
        for index, (a, b) in enumerate(edges):
            own = split == index
            for kept, moved in ((a, b), (b, a)):
                halves.append(_half(parents[own], kept, moved, middle[own], mesh.order))
                owed.append(step * left[chosen][own])
                owed[-1][:, moved] = owed[-1][:, [a, b]].mean(axis=1)
        young = joined(halves)
        keys = np.concatenate([keys[~chosen], _keys(label[young.cells[:, edges]])])
        pieces, left = joined([pieces[~chosen], young]), np.concatenate([left[~chosen], *owed])
    return pieces


def _generations(factors: np.ndarray, dim: int) -> np.ndarray:
    """Return how often to halve each cell, rounding up the nearest ones until the total is met."""
    wanted = np.maximum(factors**-dim, 1)
    whole = np.floor(np.log2(wanted)).astype(int)
    nearest = np.argsort(2.0**whole / wanted, kind="stable")
    added = 2.0 ** whole[nearest]
    whole[nearest[np.cumsum(added) - added / 2 <= wanted.sum() - added.sum()]] += 1
    return whole


def _half(cells: Pieces, kept: int, moved: int, middle: np.ndarray, order: int) -> Pieces:
    """Return the children that have one end of an edge moved to its middle."""
    dim = cells.nodes.shape[-1]
    corners = 2 * np.eye(dim + 1, dtype=int)
    corners[moved, [kept, moved]] = 1
    vertices, sides = cells.cells.copy(), cells.sides.copy()
    vertices[:, moved], sides[:, kept] = middle, NO_SIDE
    nodes = basis(order, lattice(dim, order) @ corners) @ cells.nodes
    return replace(cells, cells=vertices, nodes=nodes, sides=sides)


def _keys(ends: np.ndarray) -> np.ndarray:
    a, b = ends[..., 0].astype(np.int64), ends[..., 1].astype(np.int64)
    return (np.minimum(a, b) << 32) + np.maximum(a, b)


class _Numbering:
    """Gives each edge that it has not seen the next number."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._keys, self._numbers = np.array([np.iinfo(np.int64).max]), np.array([-1])

    def has(self, keys: np.ndarray) -> np.ndarray:
        return self._keys[np.searchsorted(self._keys, keys)] == keys

    def number(self, keys: np.ndarray) -> np.ndarray:
        new = np.unique(keys[~self.has(keys)])
        at = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, at, new)
        self._numbers = np.insert(self._numbers, at, self.count + np.arange(len(new)))
        self.count += len(new)
        return self._numbers[np.searchsorted(self._keys, keys)]
