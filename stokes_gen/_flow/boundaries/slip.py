"""The directions in which the nodes of slip faces may move."""

import math

import numpy as np
from dolfinx import fem

from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import Face
from stokes_gen._operator.sector import SectorSpace
from stokes_gen._operator.spaces import Reals, seam_of, sum_at_nodes, touched

FLAT = 2e-3
"""Normals closer than this angle are one plane's, whose coordinates a file may have rounded."""

_SHARP = math.radians(40)
"""A bend of this angle is an edge. It is below a chamfer's 45°, and above a coarse curve's."""

_KEPT = 0.5
"""Between 0, for a direction or a mean normal that has cancelled, and 1, for one that has not."""

_ROUNDING = 1e-13
"""A node's leak below this share of its area is only rounding."""


def slip_nodes(face: Face) -> Slip:
    """Return the projectors of all nodes of the slip facets. Collective.

    A node moves in the directions that are tangent to every facet around it: in a plane, along
    the edge between two planes, or not at all in a corner. On a curved wall, facets that meet at
    less than 40° count as one surface, whose normal is their mean.
    """
    V, d = face.V, face.dim
    curved, moments = _is_curved(face), _moments(face)[:, None]
    if curved:
        normals = face.nodal_normals
        squares = (normals[..., None] * normals[..., None, :]).reshape(*face.nodes.shape, d * d)
        moments = np.dstack([normals, squares / np.linalg.norm(normals, axis=2, keepdims=True)])
    sums = sum_at_nodes(V, face.nodes, moments, (1, 2))[: V.dofmap.index_map.size_local]
    nodes = np.flatnonzero(sums.any(axis=1)).astype(np.int32)
    spread, directions = np.linalg.eigh(sums[nodes, d:].reshape(-1, d, d))
    free = (
        directions
        * (spread < math.tan((_SHARP if curved else FLAT) / 2) ** 2 * spread[:, -1:])[:, None, :]
    )

    # Where rounding has bent a plane, only the mean normal lets exactly nothing through. Without
    # that, an enclosed flow would not be seen as enclosed. The two sides of a plate have no mean.
    mean = sums[nodes, :d]
    length = np.linalg.norm(mean, axis=1, keepdims=True)
    mean = np.divide(mean, length, out=np.zeros_like(mean), where=length > _KEPT * spread[:, -1:])
    free -= mean[:, :, None] * (mean[:, None, :] @ free)
    free /= np.maximum(np.linalg.norm(free, axis=1, keepdims=True), _KEPT)
    if not curved:
        return Slip(nodes, free @ free.swapaxes(1, 2))
    free = np.linalg.qr(free)[0] * free.any(axis=1)[:, None]
    projectors = free @ free.swapaxes(1, 2)
    leaks = np.einsum("nij,nj->ni", projectors, face.flux_weights().reshape(-1, d)[nodes])
    leaks[np.linalg.norm(leaks, axis=1) < _ROUNDING * spread[:, -1]] = 0
    return Slip(nodes, projectors, leaks)


def with_axis(slip: Slip | None, V: fem.FunctionSpace) -> Slip | None:
    """Add the nodes on a sector's axis, which can only move along it."""
    if not (isinstance(V, SectorSpace) and (seam := seam_of(V.mesh))):
        return slip
    along, d = seam.turn.along, V.mesh.geometry.dim
    slip = slip or Slip(np.zeros(0, np.int32), np.zeros((0, d, d)))
    others, axial = ~np.isin(slip.nodes, V.on_axis), ~np.isin(V.on_axis, slip.nodes)
    nodes = np.append(slip.nodes[others], V.on_axis)
    projectors = np.concatenate([slip.projectors[others], axial[:, None, None] * along])
    leaks = None if slip.leaks is None else np.pad(slip.leaks[others], ((0, axial.size), (0, 0)))
    return Slip(nodes, projectors, leaks)


def _is_curved(face: Face) -> bool:
    """Tell whether a face is more than a few planes. Collective.

    Straight cells turn a curve into many narrow planes. They are told from true planes by facets
    that have a shallow bend at every corner.
    """
    V, d = face.V, face.dim
    sums = sum_at_nodes(V, face.nodes, _moments(face)[:, None], (1, 2))[face.vertices]
    spread = np.linalg.eigvalsh(sums[..., d:].reshape(*face.vertices.shape, d, d))
    bend = 2 * np.arctan(np.sqrt(abs(spread[..., -2]) / spread[..., -1]))
    bent = touched(V, face.vertices[(bend > FLAT) & (bend < _SHARP)])
    narrow = bent[face.vertices].all(axis=1)
    curved = np.ptp(face.normals, axis=1).max(axis=1) > FLAT
    counts = V.mesh.comm.allreduce(np.array([curved.sum(), narrow.sum()]))
    # A chamfer, or the corner of a true plane, can give a few narrow facets.
    return bool(counts[0] or counts[1] > 2 * (face.geometry.cell_dim - 1))


def _moments(face: Face) -> Reals:
    """Return each facet's ∫ n and ∫ n nᵀ, side by side."""
    second = np.einsum("fq,fqi,fqj->fij", face.weights, face.normals, face.normals)
    return np.hstack([face.areas, second.reshape(-1, face.dim**2)])
