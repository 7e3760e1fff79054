"""Carries a flow from one mesh to another of the same domain, as a first guess."""

from dataclasses import replace

import numpy as np
import scipy
from dolfinx import fem

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._operator.spaces import Indices, Reals, node_positions, with_ghosts

_CANDIDATES = 4, 24, 96
"""So many cells, with the nearest centres, are tried for a point; more only where that fails."""

_INSIDE = -0.05
"""A point whose least barycentric coordinate is above this has found its cell."""

_NEWTON_STEPS = 3
"""They find a point in a curved cell."""

_MARGIN = 0.02
"""A rank is asked for the points within its box, widened by this share. The boundaries differ."""


def carried(old: SteadyFlow, new: SteadyFlow) -> Checkpoint:
    """Return one flow's checkpoint, with its fields at the nodes of another. Collective."""
    assert old.state
    checkpoint, system, d = old.checkpoint(), old.system, old.system.dim
    u, p = system.split(old.solution[: system.size])
    rows = np.column_stack([u.reshape(-1, d), *checkpoint.scalars.values()])
    at_nodes = sampled(system.V, rows, new.system.V)
    scalars = at_nodes[:, d:].T.copy()
    # The fluid's weight is in neither mesh's space, and its error would stir a fluid at rest.
    pressure = sampled(system.Q, p[:, None], new.system.Q).ravel()
    pressure += new.problem.forces.pressure(0.0, scalars)
    return replace(
        checkpoint,
        velocities={"level_0": at_nodes[:, :d].ravel()},
        pressures={"level_0": pressure + new.equations.reference_pressure(old.state.reference)},
        scalars=dict(zip(checkpoint.scalars, scalars, strict=True)),
    )


def sampled(source: fem.FunctionSpace, owned: Reals, target: fem.FunctionSpace) -> Reals:
    """Return a field at a space's owned nodes, each from the rank whose cell holds it best.

    Collective.
    """
    mesh, comm, d = source.mesh, source.mesh.comm, source.mesh.geometry.dim
    points = node_positions(target)[: target.dofmap.index_map.size_local, :d]
    X = mesh.geometry.x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(d).size_local], :d]
    boxes = np.array(comm.allgather([X.min(axis=(0, 1)), X.max(axis=(0, 1))]))
    outside = np.array([np.maximum(a - points, points - b).max(axis=1) for a, b in boxes])
    margins = _MARGIN * np.ptp(boxes, axis=1).max(axis=1)[:, None]
    asked = [np.flatnonzero(each) for each in outside <= np.maximum(margins, outside.min(axis=0))]

    local, finder = with_ghosts(source, owned.ravel(), owned.shape[1]), _Finder(source, X)
    answers = []
    for theirs in comm.alltoall([points[each] for each in asked]):
        depths, cells, reference = finder.locate(theirs)
        basis = source.element.basix_element.tabulate(0, reference)[0, :, :, 0]
        answers.append((depths, np.einsum("nm,nmw->nw", basis, local[source.dofmap.list[cells]])))
    best, values = np.full(len(points), -np.inf), np.zeros((len(points), owned.shape[1]))
    for rows, (depths, found) in zip(asked, comm.alltoall(answers), strict=True):
        better = depths > best[rows]
        best[rows[better]], values[rows[better]] = depths[better], found[better]
    return values


class _Finder:
    """Finds points in this rank's cells, given those cells' nodes."""

    def __init__(self, space: fem.FunctionSpace, X: Reals) -> None:
        self._element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._X, d = X, X.shape[2]
        self._tree = scipy.spatial.KDTree(X.mean(axis=1))
        self._inverses = np.linalg.inv(X[:, 1 : d + 1] - X[:, :1])
        corners = self._element.points
        straight = np.column_stack([1 - corners.sum(axis=1), corners]) @ X[:, : d + 1]
        self._curved = abs((X - straight) @ self._inverses).max(axis=(1, 2)) > -_INSIDE / 100

    def locate(self, points: Reals) -> tuple[Reals, Indices, Reals]:
        """Return each one's least barycentric coordinate, its cell, and its place in that cell."""
        depths, cells = np.full(len(points), -np.inf), np.zeros(len(points), np.int32)
        reference, tried = np.zeros(points.shape), 0
        for count in np.unique(np.minimum(_CANDIDATES, len(self._X))):
            lost = np.flatnonzero(depths < _INSIDE)
            near = self._tree.query(points[lost], list(range(tried + 1, count + 1)))[1]
            for column in near.T:
                still = depths[lost] < _INSIDE
                rows, column = lost[still], column[still]
                found = self._pulled_back(points[rows], column)
                inside = np.minimum(found.min(axis=1), 1 - found.sum(axis=1))
                rows, better = rows[inside > depths[rows]], inside > depths[rows]
                depths[rows], cells[rows], reference[rows] = (
                    inside[better],
                    column[better],
                    found[better],
                )
            tried = count
        return depths, cells, _clipped(reference)

    def _pulled_back(self, points: Reals, cells: Indices) -> Reals:
        found = np.einsum("ni,nia->na", points - self._X[cells, 0], self._inverses[cells])
        curved = np.flatnonzero(self._curved[cells])
        X, inverses = self._X[cells[curved]], self._inverses[cells[curved]]
        for _ in range(_NEWTON_STEPS * bool(curved.size)):  # with the straight cell's Jacobian
            start = _clipped(found[curved])
            mapped = np.einsum("nm,nmi->ni", self._element.tabulate(0, start)[0, :, :, 0], X)
            found[curved] = start + np.einsum("ni,nia->na", points[curved] - mapped, inverses)
        return found


def _clipped(reference: Reals) -> Reals:
    """Return points near the reference cell, moved so that they are at most slightly outside it."""
    coordinates = np.maximum(np.column_stack([1 - reference.sum(axis=1), reference]), _INSIDE)
    return np.ascontiguousarray(coordinates[:, 1:] / coordinates.sum(axis=1, keepdims=True))
