"""The axis of an axisymmetric flow: where it is, and what the velocity may do there.

It is no boundary of the body, so it takes no condition from the case. A smooth field has no radial
and no swirling velocity on it, and the weight 2πy does the rest.
"""

import math

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._common.text import place
from stokes_gen._flow.case.model import Case
from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.geometry import Geometry, geometry_of
from stokes_gen._operator.spaces import Indices, Reals, node_positions, touched

_NEAR = 1e-4
"""A point lies on the axis if its |y| is below this share of the largest in its cell."""

_DIRECTIONS = {0: (1.0, 0.0, 0.0), 1: (0.0, math.sqrt(0.5), -math.sqrt(0.5))}
"""By the wavenumber, the one direction in which the axis may move: along itself, or sideways as a
whole. Higher modes leave it at rest."""

_TANGENT = 0.9
"""A slip wall lets the axis move sideways if it leaves this share of that direction free."""


def geometry_for(case: Case, mesh: Mesh) -> Geometry:
    """Return what a case's mesh stands for, or refuse one that crosses the axis. Collective."""
    d = mesh.topology.dim
    if not case.axisymmetric:
        return Geometry(d, d)
    x = mesh.geometry.x[mesh.geometry.dofmaps[0], :d]
    beyond = x[(x[..., 1] < 0) & ~_on_axis(x[..., 1])]
    mine = beyond[np.argsort(beyond[:, 1])[:1]].tolist()
    if found := [point for each in mesh.comm.allgather(mine) for point in each]:
        raise InputError(
            f"{case.source}: geometry: the mesh crosses the axis y = 0, and reaches "
            f"{place(min(found, key=lambda point: point[1]))}. An axisymmetric mesh is the half "
            "plane y >= 0, where x runs along the axis and y is the radius."
        )
    return Geometry(d, d + case.swirl, True, case.wavenumber)


def axis_facets(mesh: Mesh, facets: Indices) -> Indices:
    """Return those of some exterior facets that lie on the axis."""
    cells, sides = cells_and_sides(mesh, facets).T
    on = _on_axis(mesh.geometry.x[mesh.geometry.dofmaps[0][cells], 1])
    ends = on[:, :3] | (np.arange(3) == sides[:, None])  # A side lies opposite its own vertex.
    straight = on[np.arange(len(on)), 3 + sides] if on.shape[1] == 6 else True
    return facets[ends.all(axis=1) & straight]


def mesh_notices(case: Case, domain: Domain) -> tuple[str, ...]:
    """Return a domain's, but not that only the axis has no name, which needs none. Collective."""
    if not (case.axisymmetric and domain.mesh.topology.dim == 2):
        return domain.notices
    loose = domain.untagged.facets
    if domain.mesh.comm.allreduce(loose.size - axis_facets(domain.mesh, loose).size):
        return domain.notices
    return tuple(each for each in domain.notices if "facets are in no group" not in each)


class Axis:
    """Construction is collective.

    Attributes:
        nodes: The velocity's local nodes on it.
        owned: Those that this rank owns.
    """

    def __init__(self, V: fem.FunctionSpace) -> None:
        cells, geometry = V.dofmap.list, geometry_of(V.mesh)
        self.nodes = np.flatnonzero(touched(V, cells[_on_axis(node_positions(V)[cells, 1])]))
        self.owned = self.nodes[self.nodes < V.dofmap.index_map.size_local].astype(np.int32)
        self._free = np.array(_DIRECTIONS.get(geometry.wavenumber, (0, 0, 0)))[: geometry.dim]

    def constrain(self, slip: Slip | None) -> Slip:
        """Return the nodes that slip along walls, together with its own."""
        along = np.outer(self._free, self._free)
        projectors = np.tile(along, (self.owned.size, 1, 1))
        if slip is None:
            return Slip(self.owned, projectors)
        _, mine, shared = np.intersect1d(self.owned, slip.nodes, return_indices=True)
        # No wall is parallel to the axis where it meets that.
        sideways = slip.projectors[shared, 1:, 1:].reshape(shared.size, along[1:, 1:].size)
        projectors[mine[sideways @ along[1:, 1:].ravel() < _TANGENT]] = 0

        def joined[T: np.generic](theirs: NDArray[T], own: NDArray[T]) -> NDArray[T]:
            return np.concatenate([np.delete(theirs, shared, axis=0), own])

        nodes, none = joined(slip.nodes, self.owned), np.zeros(projectors.shape[:2])
        leaks = None if slip.leaks is None else joined(slip.leaks, none)
        return Slip(nodes, joined(slip.projectors, projectors), leaks)

    def regularise(self, g: Reals) -> None:
        """Leave given velocities at the local nodes only their axial part on the axis."""
        g[self.nodes, 1:] = 0


def _on_axis(radii: Reals) -> NDArray[np.bool_]:
    """Return which points lie on it, given a row of them for each cell."""
    return np.asarray(abs(radii) <= _NEAR * abs(radii).max(axis=1, keepdims=True))
