"""A velocity of the mesh's nodes that moves the boundary at a given normal speed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import largest
from stokes_gen._flow.boundaries.axis import Axis
from stokes_gen._flow.boundaries.solids import Interfaces
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals, sum_at_nodes, touched, with_ghosts
from stokes_gen._operator.system import StokesSystem

_EDGE = math.tan(math.radians(20) / 2) ** 2
"""Facets that meet at less than 20° are one surface, along which a node has no need to move."""

_OF_CELL = 1e-4
"""A node moves by at most this share of its cells' least height."""


def node_velocities(face: Face, speeds: Reals, interfaces: Interfaces | None) -> Reals:
    """Return one at each local node, which is zero beyond the cells at the boundary. Collective.

    Where a moving part meets one that stands, their rim slides along the second.

    Args:
        face: The whole boundary.
        speeds: The outward speed at its points.
        interfaces: Those of any solids, whose two sides stay together.
    """
    V, d = face.V, face.dim
    joined = interfaces.summed if interfaces else np.asarray
    moving = joined(touched(V, face.nodes[speeds.any(axis=1)]).astype(float)[:, None])
    near = moving[face.nodes, 0].any(axis=1)
    nodes, fit = face.nodes[near], np.linalg.pinv(face.phi[near])
    normals = fit @ face.normals[near]
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    squares = (normals[..., None] * normals[..., None, :]).reshape(*nodes.shape, d * d)
    moments = np.dstack([normals * (fit @ speeds[near, :, None]), squares])
    sums = sum_at_nodes(V, nodes, moments, (1, 2))
    sums = interfaces.summed(sums, (1, 2)) if interfaces else sums
    on = np.flatnonzero(sums.any(axis=1))
    wanted, matrices = sums[on, :d, None], sums[on, d:].reshape(-1, d, d)
    inverses = np.linalg.pinv(matrices, _EDGE, hermitian=True)

    velocity, points = np.zeros((len(sums), d)), V.element.basix_element.points
    velocity[on] = (inverses @ wanted)[..., 0]
    cells, hats = V.dofmap.list, np.column_stack([1 - points.sum(axis=1), points])
    velocity[cells] = hats @ velocity[cells[:, : hats.shape[1]]]
    velocity[on] += (inverses @ (wanted - matrices @ velocity[on, :, None]))[..., 0]
    if face.geometry.revolved:  # The tip of a slender body, too, must stay on the axis.
        velocity[Axis(V).nodes, 1] = 0
    return with_ghosts(V, velocity[: V.dofmap.index_map.size_local].ravel(), d)


def safe_step(system: StokesSystem, velocity: Reals) -> float:
    """Return a time in which no cell changes much. Collective."""
    slopes = np.linalg.norm(system.sizes.gradients, axis=2).max(axis=1)
    speeds = np.linalg.norm(velocity, axis=1)[system.V.dofmap.list[: slopes.size]].max(axis=1)
    return _OF_CELL / (largest(system.comm, (slopes * speeds).max(initial=0)) or 1)


@contextmanager
def moved(V: fem.FunctionSpace, displacement: Reals) -> Iterator[None]:
    """Displace a space's mesh for a while, by a vector at each local node."""
    geometry, d = V.mesh.geometry, V.mesh.geometry.dim
    points = V.mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    basis, before = V.element.basix_element.tabulate(0, points)[0, :, :, 0], geometry.x.copy()
    cells = np.flatnonzero(displacement.any(axis=1)[V.dofmap.list].any(axis=1))
    nodes, shifts = geometry.dofmaps[0][cells], basis @ displacement[V.dofmap.list[cells], :d]
    try:
        geometry.x[nodes, :d] = before[nodes, :d] + shifts
        yield
    finally:
        geometry.x[:] = before
