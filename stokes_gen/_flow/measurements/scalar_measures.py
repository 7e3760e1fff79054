"""A scalar's mean and extremes over a region or a boundary, and what a flow through one carries."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import total
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.quantity import SCALAR_MEASURES, names_below
from stokes_gen._flow.measurements.surfaces import CROSSING
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes, with_ghosts
from stokes_gen._operator.system import StokesSystem

_CANDIDATES = (40, 40, 8, 4, 2, *[1] * 9)
"""An extreme is sought in the cells with the best nodes, on a lattice that halves around the best
point. These are the cells that are kept for each halving."""

_CARRIED = ("bulk", "variance")
"""These are weighted by the flow, so only a boundary has them."""

_DIVISIONS = 4
"""Of that lattice, along an edge."""


class Reading(NamedTuple):
    """A value, and its derivative.

    Attributes:
        nodes: Some of this rank's local nodes, with repeats.
        slopes: The derivative's shares in the scalar at those.
        in_velocity: Returns that in the owned velocities, if there is one. Collective.
    """

    value: float
    nodes: Indices
    slopes: Reals
    in_velocity: Callable[[], Vector] | None = None


class Place:
    """Some owned cells, or some facets. Construction and all methods are collective."""

    def __init__(self, system: StokesSystem, where: Indices | Face) -> None:
        self._system, corners = system, system.mesh.topology.dim + 1
        if isinstance(where, Face):
            self.face, self._cells, self._nodes = where, where.cells, where.nodes
            shares = np.einsum("fq,fqm->fm", where.weights, where.phi)
            of_sides = np.array([np.delete(np.eye(corners), k, 0) for k in range(corners)])
            self._corners = of_sides[where.sides]
        else:
            self._cells, self._nodes = where, system.V.dofmap.list[where]
            shares = system.points.weights[:, where].T @ system.layout.rule.u_basis[:, 0]
            self._corners = np.broadcast_to(np.eye(corners), (where.size, corners, corners))
        self.size = float(total(system.comm, shares.sum())[0])
        self._shares = shares / (self.size or 1)
        steps = itertools.product(range(_DIVISIONS + 1), repeat=self._corners.shape[1])
        self._lattice = np.array([each for each in steps if sum(each) == _DIVISIONS]) / _DIVISIONS

    def mean(self, T: Reals) -> Reading:
        """Return that of a scalar, given at the local nodes."""
        value = total(self._system.comm, np.vdot(self._shares, T[self._nodes]))[0]
        return Reading(value, self._nodes, self._shares)

    def extreme(self, T: Reals, sign: int) -> Reading:
        """Return its greatest value for the sign 1, or its least for −1, between the nodes too."""
        V, comm, best = self._system.V, self._system.comm, -np.inf
        nodes, basis = np.zeros(0, np.int32), np.zeros(0)
        if self._cells.size:
            values, count = (sign * T[self._nodes]).max(axis=1), self._lattice.shape[1]
            rows, centres = np.arange(values.size), np.full((values.size, count), 1 / count)
            for halvings, kept in enumerate(_CANDIDATES):
                order = np.argsort(-values, kind="stable")[:kept]
                rows, each = rows[order], np.arange(order.size)
                moves = np.vstack([self._lattice - 1 / count, np.zeros(count)]) / 2**halvings
                points = np.maximum(centres[order, None] + moves, 0)
                points /= points.sum(axis=2, keepdims=True)
                reference = (points @ self._corners[rows])[..., 1:]
                table = V.element.basix_element.tabulate(0, np.concatenate(reference))
                table = table.reshape(*points.shape[:2], -1)
                cell_nodes = V.dofmap.list[self._cells[rows]]
                found = sign * np.einsum("cpn,cn->cp", table, T[cell_nodes])
                at = found.argmax(axis=1)
                values, centres = found[each, at], points[each, at]
            best, nodes, basis = values[0], cell_nodes[0], table[0, at[0]]
        offers = comm.allgather(best)
        return Reading(sign * max(offers), nodes, basis * (np.argmax(offers) == comm.rank))

    def carried(self, T: Reals, u: Vector, variance: bool) -> Reading:
        """Return its mean or its variance on the facets, weighted by the flow, or else the area."""
        system, face = self._system, self.face
        velocity = face.phi @ with_ghosts(system.V, u, system.dim)[face.nodes]
        outflow, values = (velocity * face.normals).sum(axis=2), face.values(T)

        def integral(density: Reals) -> float:
            return float(total(system.comm, np.vdot(face.weights, density))[0])

        flow = integral(outflow)
        crossed = abs(flow) > CROSSING * integral(np.linalg.norm(velocity, axis=2))
        weights = outflow / flow if crossed else np.full(outflow.shape, 1 / self.size)
        value, slopes = integral(weights * values), weights
        if variance:
            values, slopes = (values - value) ** 2, 2 * (values - value) * weights
            value = integral(weights * values)
        return Reading(
            value,
            face.nodes,
            np.einsum("fq,fqm->fm", face.weights * slopes, face.phi),
            (lambda: face.integrate(((values - value) / flow)[..., None] * face.normals))
            if crossed
            else None,
        )


class ScalarMeasures:
    """Those that a case's quantities name. Construction and all methods are collective.

    Attributes:
        widths: Their series, by their paths in the history.
        notices: What the user should know.
    """

    def __init__(self, equations: Equations, case: Case) -> None:
        self._system, self._scalars = equations.system, equations.scalars
        self._relative = equations.relative
        self._wanted: dict[str, tuple[str, int, Place]] = {}
        self._assignment, self.notices = equations.data.assignment, list[str]()
        for name, quantity in case.quantities.items():
            for column in names_below([SCALAR_MEASURES], quantity.reads):
                measure, _, label = column.partition(":")
                kind, _, scalar = measure.partition("_")
                place = Place(self._system, self._where(kind, label, f"quantities.{name}"))
                if not place.size:
                    raise InputError(f"{quantity.key}: {label} is empty")
                self._wanted[column] = kind, list(case.scalars).index(scalar), place
        self.widths = {f"{SCALAR_MEASURES}/{column}": 1 for column in self._wanted}

    def measure(self, state: State) -> list[float]:
        """Return them all."""
        if not self._wanted:
            return []
        u = self._relative(state.x[: self._system.n_u], state.t)
        return [self._read(column, u, state.scalars).value for column in self._wanted]

    def derivative(self, column: str, u: Vector, scalars: Reals) -> tuple[int, Vector, Vector]:
        """Return which scalar one measures, and its derivatives in the velocity and in that."""
        found = self._read(column, self._relative(u, 0.0), scalars)
        local = sum_at_nodes(self._system.V, found.nodes, found.slopes[..., None])
        in_velocity = found.in_velocity() if found.in_velocity else np.zeros(u.size)
        return self._wanted[column][1], in_velocity, local[: scalars.shape[1], 0]

    def _where(self, kind: str, label: str, key: str) -> Indices | Face:
        assignment, V = self._assignment, self._system.V
        if seam := assignment.seam(label):
            return Face(V, assignment.seams[seam])
        if kind in _CARRIED:
            return Face(V, assignment.facets(label, key))
        if (cells := assignment.cells(label)) is None:
            return Face(V, assignment.sides(label, key))
        if assignment.is_group(label):
            self.notices.append(
                f"{key}: {label} is both a region and a boundary of the mesh, and the region is "
                "measured. For the boundary, give it a name under where"
            )
        return cells

    def _read(self, column: str, u: Vector, scalars: Reals) -> Reading:
        kind, k, place = self._wanted[column]
        T = with_ghosts(self._system.V, scalars[k])[:, 0]
        if kind == "mean":
            return place.mean(T)
        if kind in _CARRIED:
            return place.carried(T, u, kind == "variance")
        assert self._scalars
        found = place.extreme(T, 1 if kind == "max" else -1)
        shown = self._scalars.shown(np.full((len(scalars), 1), found.value))[k, 0]
        return found._replace(value=shown, slopes=found.slopes * (shown == found.value))
