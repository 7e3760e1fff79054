"""The derivatives of measurements in the state, which are the data of their adjoint problems."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.case.quantity import SCALAR_MEASURES, Read
from stokes_gen._flow.measurements.periodic import PeriodicFluxes, sides_of
from stokes_gen._flow.measurements.probes import probe_rows
from stokes_gen._flow.measurements.surfaces import CROSSING, arms
from stokes_gen._flow.physics.material import ON_FACE
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.physics.scalars import exchange_keys
from stokes_gen._flow.simulation import Simulation
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import SHEAR, scalar_field
from stokes_gen._operator.gradients import gradient_shares, velocity_gradient
from stokes_gen._operator.spaces import (
    Indices,
    Reals,
    Vector,
    images_of,
    node_positions,
    sum_at_nodes,
    touched,
    with_ghosts,
)
from stokes_gen._operator.terms.contact import conductance_key
from stokes_gen._operator.terms.frame import relative_nodes

_SEPARATED = 1e-2
"""Where the shear is below this share of its mean, its direction is too uncertain to follow."""


class Functional(NamedTuple):
    """The derivative of a·x + c·F(x), where F holds the equations' rows, constrained ones too.

    A force or a flux is measured by such rows. Both vectors have the layout of a whole state.

    Attributes:
        on_state: a, which is the adjoint's right side.
        on_rows: c, whose negative is the adjoint's value on the boundary.
    """

    on_state: Vector
    on_rows: Vector


class Functionals:
    """Those of a flow that has just measured an iterate. All methods are collective.

    They weigh errors, and no value is read from them. So they leave out what acts only on the rim
    of a boundary, except for forces with constant coefficients.
    """

    def __init__(self, flow: Simulation, problem: Problem, now: Evaluation) -> None:
        self._flow, self._whole, self._now = flow, problem.whole, now
        self._system, self._data = flow.system, flow.equations.data

    def of(self, reads: Iterable[Read], slopes: Iterable[float]) -> Functional:
        """Return a linear combination of measurements, each of which ``has_functional``."""
        found = Functional(*np.zeros((2, self._whole.size)))
        for (path, component), slope in zip(reads, slopes, strict=True):
            kind, _, name = path.partition("/")
            each = Functional(*np.zeros((2, self._whole.size)))
            _KINDS[kind](self, each, name, component or 0)
            for whole, part in zip(found, each, strict=True):
                whole += slope * part
        return found

    def _force(self, to: Functional, name: str, axis: int) -> None:
        system, face = self._system, self._face(name)
        direction = system.geometry.reported(np.eye(system.dim))[axis]
        if self._flow.measurements.surfaces.measures_forces:
            self._add_work(to, name, lambda x: np.broadcast_to(direction, x.shape))
        else:
            pair = self._flow.measurements.force_functional(name, axis)
            to.on_state[: system.size], to.on_rows[: system.n_u] = pair
            self._add_level(to, (face.weights * (face.normals @ direction)).sum())

    def _pressure_force(self, to: Functional, name: str, axis: int) -> None:
        face = self._face(name)
        self._add_pressure(to, face, self._normals(face)[..., axis])

    def _friction_force(self, to: Functional, name: str, axis: int) -> None:
        self._force(to, name, axis)
        face = self._face(name)
        self._add_pressure(to, face, -self._normals(face)[..., axis])

    def _torque(self, to: Functional, name: str, axis: int) -> None:
        self._moment(to, name, self._flow.case.torques[name], np.eye(3)[axis])

    def _power(self, to: Functional, name: str, _: int) -> None:
        frame = self._flow.equations.frame
        assert frame
        spin = frame.speed(0.0) * np.array(frame.rotation.axis)
        self._moment(to, name, frame.rotation.origin, -spin)

    def _moment(self, to: Functional, name: str, point: tuple[float, ...], along: Vector) -> None:
        system, d = self._system, self._system.dim
        along = system.geometry.reported(along) if system.geometry.revolved else along
        turning = np.cross(along, np.eye(3))[:d, :d]
        self._add_work(to, name, lambda x: arms(system, x, point) @ turning)

    def _add_work(self, to: Functional, name: str, motion: Callable[[Reals], Reals]) -> None:
        """Measure the work of a boundary's forces along a velocity, given as a function of x."""
        if not self._data.assignment.seam(name):
            self._test_with(to, face := self._face(name), motion(node_positions(self._system.V)))
            areas = face.weights[..., None] * face.normals
            self._add_level(to, (areas * motion(face.points)).sum())
            return
        for face, points, turn, share in sides_of(self._data, name):
            w = share * motion(points) @ turn.T
            direct = np.zeros((face.geometry.space_dim,) * 2 + w.shape[:2])
            direct[: face.dim, : face.dim] = np.einsum("fqi,fqj->ijfq", w, face.normals)
            self._add_stress(to, face, -direct - direct.swapaxes(0, 1))
            self._add_pressure(to, face, (w * face.normals).sum(axis=2))

    def _wall_shear(self, to: Functional, name: str, _: int) -> None:
        system, face = self._system, self._face(name)
        shear = with_ghosts(system.V, self._flow.measurements.surfaces.shear, system.dim)
        sizes = np.linalg.norm(shear, axis=1)
        area, whole = self._integrals(face, 1.0, face.values(sizes))
        lengths = np.hypot(sizes, _SEPARATED * whole / area or 1.0)
        self._test_with(to, face, shear / lengths[:, None] / area)

    def _mean_pressure(self, to: Functional, name: str, _: int) -> None:
        face = self._face(name)
        self._add_pressure(to, face, 1 / self._integrals(face, 1.0)[0])

    def _total_pressure(self, to: Functional, name: str, _: int) -> None:
        system, face, rho = self._system, self._face(name), self._flow.case.rho
        u, pressures = self._velocity(face), self._now.x[system.n_u : system.size]
        local = with_ghosts(system.Q, pressures)[system.Q.dofmap.list[face.cells], 0]
        head = np.einsum("fqk,fk->fq", face.basis_of(system.Q), local) + rho / 2 * (u * u).sum(2)
        outflow, speed = (u * face.normals).sum(axis=2), np.linalg.norm(u, axis=2)
        area, flow, moving, carried = self._integrals(face, 1.0, outflow, speed, outflow * head)
        crossed = abs(flow) > CROSSING * moving
        weights = outflow / flow if crossed else np.full(outflow.shape, 1 / area)
        self._add_pressure(to, face, weights)
        slopes = rho * u * weights[..., None]
        if crossed:
            slopes += ((head - carried / flow) / flow)[..., None] * face.normals
        to.on_state[: system.n_u] += face.integrate(slopes)

    def _flow_rate(self, to: Functional, name: str, _: int) -> None:
        to.on_state[: self._system.n_u] = self._face(name).flux_weights()

    def _probe(self, to: Functional, path: str, axis: int) -> None:
        system, case, (name, _, field) = self._system, self._flow.case, path.rpartition("/")
        rows = probe_rows(
            system, {name: case.probes[name]}, case.source, field not in case.scalars
        ).toarray()
        if field in case.scalars:
            row = self._whole.scalar_rows(to.on_state)[list(case.scalars).index(field)]
            row[:] = rows[0, : system.n_u : system.dim]
        else:
            to.on_state[: system.size] = rows[-1 if field == "pressure" else axis]
            self._add_level(to, to.on_state[system.n_u : system.size].sum())

    def _flux(self, to: Functional, path: str, _axis: int) -> None:
        system, scalars, data = self._system, self._flow.equations.scalars, self._now.data
        fluxes, (scalar, _, name) = self._flow.measurements.fluxes, path.partition("/")
        assert scalars and fluxes
        k, facets = scalars.names.index(scalar), fluxes.facets(scalar, name)
        face, conditions = Face(system.V, facets), scalars.conditions[k]
        rows = np.searchsorted(scalars.facets, facets)
        content, capacity = (each[rows] for each in scalars.outer_content(k, data))
        to.on_state[: system.n_u] = face.integrate(content[..., None] * face.normals)
        losses = capacity * (self._velocity(face, relative=True) * face.normals).sum(axis=2)
        for j, (exchanging, _) in enumerate(conditions.exchanges):
            _, here, there = np.intersect1d(facets, exchanging, return_indices=True)
            losses[here] += data[exchange_keys(k, j)[1]][there]
        shares = np.einsum("fq,fqm->fm", losses * face.weights, face.phi)[..., None]
        on_state, on_rows = (self._whole.scalar_rows(each)[k] for each in to)
        on_state[:], on_rows[:] = self._diffused(k, facets)
        on_state += sum_at_nodes(system.V, face.nodes, shares)[: on_state.size, 0]
        if self._data.assignment.seam(name):
            self._add_passing(to, k, PeriodicFluxes(scalars, self._data, name))

    def _add_passing(self, to: Functional, k: int, through: PeriodicFluxes) -> None:
        """Add what a scalar loses through a periodic face."""
        row = self._whole.scalar_rows(to.on_state)[k]
        for face, content, capacity, kappa in through.coefficients(k, self._now.data):
            to.on_state[: self._system.n_u] += face.integrate(content[..., None] * face.normals)
            row += self._of_values(face, capacity * (self._velocity(face) * face.normals).sum(2))
            row -= self._of_gradients(face, kappa * np.moveaxis(face.normals, 2, 0)[None])

    def _diffused(self, k: int, facets: Indices) -> tuple[Vector, Vector]:
        """Return both parts for what diffuses through some facets' values and interfaces."""
        V, conditions = self._system.V, list(self._data.scalars.values())[k]
        owned, inner = V.dofmap.index_map.size_local, self._data.assignment.interfaces
        on_state, given = np.zeros(owned), np.intersect1d(facets, conditions.held)
        if not conditions.joints:
            return on_state, -touched(V, Face(V, given).nodes)[:owned].astype(float)
        side = touched(V, Face(V, np.intersect1d(facets, inner)).nodes)[:owned]
        if conductance := self._now.data.get(conductance_key(scalar_field(k))):
            on_state = conductance.apply(1.0 * side)
        held = conditions.joints.held(np.setdiff1d(given, inner))[:owned]
        return on_state, -(held | side).astype(float)

    def _scalar_measure(self, to: Functional, name: str, _: int) -> None:
        measures, u = self._flow.measurements.scalar_measures, slice(self._system.n_u)
        scalars, rows = (self._whole.scalar_rows(each) for each in (self._now.x, to.on_state))
        k, to.on_state[u], row = measures.derivative(name, self._now.x[u], scalars)
        rows[k] = row

    def _kinetic_energy(self, to: Functional, *_: object) -> None:
        system = self._system
        to.on_state[: system.n_u] = self._flow.case.rho * system.mass(self._now.x[: system.n_u])

    def _face(self, name: str) -> Face:
        named = self._data.boundaries
        return Face(self._system.V, named[name]) if name in named else self._data.face(name)

    def _normals(self, face: Face) -> Reals:
        return self._system.geometry.reported(face.normals)

    def _velocity(self, face: Face, relative: bool = False) -> Reals:
        system, u = self._system, self._now.x[: self._system.n_u]
        u = relative_nodes(u, self._now.data) if relative else u
        return face.phi @ with_ghosts(system.V, u, system.dim)[face.nodes]

    def _integrals(self, face: Face, *values: Reals | float) -> Vector:
        return total(self._system.comm, [(face.weights * each).sum() for each in values])

    def _test_with(self, to: Functional, face: Face, directions: Reals) -> None:
        """Measure the work of the forces on a face's nodes along directions at all local nodes."""
        tested = touched(self._system.V, face.nodes)[:, None] * directions
        if images := images_of(self._system.V):
            images.share(tested)
        to.on_rows[: self._system.n_u] = -tested.ravel()[: self._system.n_u]

    def _add_pressure(self, to: Functional, face: Face, weights: Reals | float) -> None:
        system, Q = self._system, self._system.Q
        shares = np.einsum("fq,fqk->fk", face.weights * weights, face.basis_of(Q))[..., None]
        row = sum_at_nodes(Q, Q.dofmap.list[face.cells], shares)[: system.n_p, 0]
        to.on_state[system.n_u : system.size] += row
        self._add_level(to, row.sum())

    def _add_stress(self, to: Functional, face: Face, weights: Reals) -> None:
        """Add the derivative of ∫ μ ∇u : weights, which are shaped like that gradient."""
        system, material = self._system, self._flow.equations.material
        site = material.site(face) if material else None
        if not (site and self._now.material):
            to.on_state[: system.n_u] += self._of_gradients(face, self._flow.case.mu * weights)
            return
        reading, arguments = self._now.material.on_face(site), site.laws[ON_FACE].arguments
        velocity = with_ghosts(system.V, self._now.x[: system.n_u], system.dim)
        gradient = velocity_gradient(face, velocity.T)
        of_mu, weights = (gradient * weights).sum(axis=(0, 1)), reading[ON_FACE,] * weights
        if SHEAR in arguments:
            weights += 2 * of_mu * reading[ON_FACE, SHEAR] * (gradient + gradient.swapaxes(0, 1))
        to.on_state[: system.n_u] += self._of_gradients(face, weights)
        rows = self._whole.scalar_rows(to.on_state)
        for field, row in zip(self._whole.scalar_fields, rows, strict=True):
            if field.name in arguments:
                row += self._of_values(face, of_mu * reading[ON_FACE, field.name])

    def _of_gradients(self, face: Face, weights: Reals) -> Vector:
        """Return the owned rows of ∫ ∇v : weights, for a field with a component for each row."""
        shares, orders = gradient_shares(face, weights), (1,) * (len(weights) > 1)
        rows = sum_at_nodes(self._system.V, face.cell_nodes, shares, orders)
        return rows[: self._system.n_u // self._system.dim].ravel()

    def _of_values(self, face: Face, weights: Reals) -> Vector:
        """Return those of ∫ v weights, for a scalar."""
        shares = np.einsum("fq,fqm->fm", weights * face.weights, face.phi)[..., None]
        rows = sum_at_nodes(self._system.V, face.nodes, shares)
        return rows[: self._system.n_u // self._system.dim, 0]

    def _add_level(self, to: Functional, share: float) -> None:
        """Add the response to a uniform pressure, given this rank's share of it.

        If all outlets have a resistance, the state's pressure is that above the last one's.
        """
        if (law := self._now.parameters.outlets) and law.border.alone:
            to.on_state[self._whole.outlets.stop - 1] += total(self._system.comm, share)[0]


_KINDS: dict[str, Callable[[Functionals, Functional, str, int], None]] = {
    "forces": Functionals._force,
    "pressure_forces": Functionals._pressure_force,
    "friction_forces": Functionals._friction_force,
    "torques": Functionals._torque,
    "powers": Functionals._power,
    "wall_shear": Functionals._wall_shear,
    "pressures": Functionals._mean_pressure,
    "total_pressures": Functionals._total_pressure,
    "flow_rates": Functionals._flow_rate,
    "probes": Functionals._probe,
    "fluxes": Functionals._flux,
    SCALAR_MEASURES: Functionals._scalar_measure,
    "kinetic_energy": Functionals._kinetic_energy,
}


def has_functional(path: str) -> bool:
    """Return whether a measurement is one of the flow, and not of how well it is computed."""
    return path.partition("/")[0] in _KINDS
