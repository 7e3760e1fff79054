"""Which boundaries the fluid sticks to."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._common.ranks import together, total
from stokes_gen._flow.boundaries import kinds
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import sum_at_nodes

_TANGENTIAL = 0.02
"""A given velocity is a moving wall's if no more than this share of it crosses the boundary."""

_KINK = np.cos(np.radians([10, 0.1]))
"""Flat facets stand for a curve if they leave their vertices' normals by between these angles."""

_MATTERS = 0.1
"""The share of the walls' area that may be so."""

_FACETED = (
    "the walls are curved, but their facets are flat. A turbulent boundary layer is thinner than "
    "the facets' distance from the true wall, and feels each kink, so the drag may be far too "
    "high. Use curved cells, as by Mesh.ElementOrder = 2"
)


def facet_notices(face: Face) -> list[str]:
    """Return a notice if a polygon stands for a curved wall. Collective."""
    normals, areas = face.normals[:, 0], face.weights.sum(axis=1)
    flat = np.einsum("fqi,fi->fq", face.normals, normals).min(axis=1) > 1 - 1e-12
    means = sum_at_nodes(face.V, face.vertices, normals[:, None])[face.vertices]
    cosines = np.einsum("fvi,fi->fv", means, normals) / (np.linalg.norm(means, axis=2) + 1e-300)
    kinked = flat & ((cosines > _KINK[0]) & (cosines < _KINK[1])).all(axis=1)
    share, whole = total(face.V.mesh.comm, [areas @ kinked, areas.sum()])
    return [_FACETED] * bool(share > _MATTERS * whole)


def is_wall(boundary: kinds.Boundary, times: Sequence[float]) -> bool:
    """Return whether the fluid sticks to it, and at those times does not cross it. Collective."""
    if not isinstance(boundary, kinds.Velocity):
        return type(boundary) is kinds.Wall
    if isinstance(boundary, kinds.TurningWall):
        return True
    with together(comm := boundary.face.V.mesh.comm):
        flows = [boundary.flow(t) for t in times]
    sums = (
        sum(abs(f[0]).sum() for f in flows),
        sum(np.linalg.norm(f[1], axis=-1).sum() for f in flows),
    )
    crossing, moving = total(comm, sums)
    return bool(crossing <= _TANGENTIAL * moving)
