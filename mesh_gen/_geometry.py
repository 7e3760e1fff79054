"""Sizes and shapes of cells and facets, each given by its own nodes: shape (n, nodes, d)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mesh_gen._simplex import basis, gradients, lattice, quadrature

STRAIGHT = 1e-8
"""A node within this share of the shortest edge from its straight-sided place is only rounded."""

_EXACT = 1e-13
"""Within this share, even the measure is that of the straight cell."""

_BATCH = 100_000
"""The Jacobians that are held at once: a few megabytes."""


def signed_volumes(nodes: np.ndarray) -> np.ndarray:
    """Return the measure of each cell with its sides taken as straight, negative if clockwise."""
    dim = nodes.shape[-1]
    return _determinants(nodes[:, 1 : dim + 1] - nodes[:, :1]) / math.factorial(dim)


def edge_lengths(nodes: np.ndarray) -> np.ndarray:
    """Return the distances between each cell's vertices, shape (n, edges)."""
    pairs = itertools.combinations(range(nodes.shape[-1] + 1), 2)
    x = np.ascontiguousarray(nodes[:, : nodes.shape[-1] + 1].transpose(1, 2, 0))
    return np.sqrt([((x[i] - x[j]) ** 2).sum(axis=0) for i, j in pairs]).T


def quality(nodes: np.ndarray) -> np.ndarray:
    """Return the mean ratio of each cell: 1 if it is equilateral, 0 if it is flat."""
    dim = nodes.shape[-1]
    equilateral = math.sqrt((dim + 1) / 2**dim) / math.factorial(dim)
    squares = (edge_lengths(nodes) ** 2).mean(axis=1)
    return (np.abs(signed_volumes(nodes)) / equilateral) ** (2 / dim) / squares


def curved(nodes: np.ndarray, order: int, share: float = STRAIGHT) -> np.ndarray:
    """Tell which cells have a node off its straight-sided place by more than rounding."""
    dim = nodes.shape[-1]
    straight = basis(1, lattice(dim, order)) @ nodes[:, : dim + 1]
    return np.abs(nodes - straight).max(axis=(1, 2)) > share * edge_lengths(nodes).min(axis=1)


def least_jacobians(nodes: np.ndarray, order: int) -> np.ndarray:
    """Return the least det J of each cell, sampled on a lattice three times as fine as its own."""
    points = lattice(nodes.shape[-1], 3 * order)
    return np.concatenate([_determinants(J).min(axis=1) for J in _jacobians(nodes, order, points)])


def measures(nodes: np.ndarray, order: int, dim: int) -> np.ndarray:
    """Return the true measure of each simplex of dimension ``dim``: a cell, or a facet."""
    if order == 1:
        points, weights = np.ones((1, dim + 1)), np.array([1 / math.factorial(dim)])
    else:
        points, weights = quadrature(dim, order + 2)
    parts = [np.empty(0)]
    for J in _jacobians(nodes, order, points):
        if dim == nodes.shape[-1]:
            parts.append(np.abs(_determinants(J)) @ weights)
        else:
            span = J[..., 0, :] if dim == 1 else np.cross(J[..., 0, :], J[..., 1, :])
            parts.append(np.linalg.norm(span, axis=-1) @ weights)
    return np.concatenate(parts)


def total_measure(nodes: np.ndarray, order: int) -> float:
    """Return that of all cells together. Only the curved ones need a quadrature."""
    dim, sizes = nodes.shape[-1], np.abs(signed_volumes(nodes))
    if order > 1:
        bent = curved(nodes, order, _EXACT)
        sizes[bent] = measures(nodes[bent], order, dim)
    return float(sizes.sum())


def _jacobians(nodes: np.ndarray, order: int, points: np.ndarray) -> Iterator[np.ndarray]:
    """Yield Jᵀ at the points, shape (cells, points, dim, d), a few megabytes at a time."""
    slopes = gradients(order, points)
    batch = _BATCH // len(points)
    for start in range(0, len(nodes), batch):
        some = nodes[start : start + batch]
        J = slopes.reshape(-1, slopes.shape[-1]) @ (some - some[:, :1])
        yield J.reshape(len(some), *slopes.shape[:2], -1)


def _determinants(J: np.ndarray) -> np.ndarray:
    if J.shape[-1] == 2:
        return J[..., 0, 0] * J[..., 1, 1] - J[..., 0, 1] * J[..., 1, 0]
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(J, (-2, -1), (0, 1))
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)
