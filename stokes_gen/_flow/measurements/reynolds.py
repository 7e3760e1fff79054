"""A flow's Reynolds number, from its case before it is solved, and whether it means turbulence."""

import logging
import math

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.measurements.balances import mean_drag
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals, node_positions, periods, with_ghosts

_TURBULENT = 4000
"""Flow in a pipe is turbulent above this. Cavities and wakes follow within a factor of a few."""

_TURBULENT_LAYER = 5e5
"""Along a plate or a slender body, a boundary layer stays laminar up to this, by its length."""

_FRICTION = {2: 48, 3: 32}
"""The pressure gradient of Poiseuille's flow over μU/D², between plates and in a pipe."""

_BULK = 20
"""About the mean speed of a turbulent flow over its friction speed."""

_LAYERS = 16
"""The layers in which the fluid's weight is compared with that of the fluid above it."""

log = logging.getLogger("stokes_gen")


class Reynolds(Check):
    """The number ρUD/μ, with a mean speed U and the hydraulic diameter D.

    D is four times the volume over the walls' area, and at most the walls' extent, which makes it
    a body's length in an open stream. Construction is collective.
    """

    def __init__(self, equations: Equations, quiet: bool = False) -> None:
        self._equations, self._system = equations, equations.system
        self._level = logging.DEBUG if quiet else logging.INFO
        system, boundaries = self._system, equations.data.objects.values()
        walls = [each.face for each in boundaries if type(each) in (kinds.Wall, kinds.TurningWall)]
        area = self._area(walls)
        self._extents = self.extents_of(walls) if area else np.full(1, system.length)
        self._diameter = min(4 * system.volume / area, self._extents[-1]) if area else system.length

    @property
    def extent(self) -> float:
        """The greatest of the walls."""
        return float(self._extents[-1])

    def expected(self) -> tuple[float, float, str]:
        """Return the speed and the length of whatever drives the flow most, and what that is."""
        equations, system = self._equations, self._system
        initial = equations.data.initial()
        initial = equations.stirring(initial, 0.0) if equations.case.initial else initial
        drives = [
            *self._given(),
            (system.speed(initial), self._diameter, "of the initial flow"),
            (self._pushed(), self._diameter, "that the pressures and forces would drive"),
            (self._overturning(), self._diameter, "that the uneven force would drive"),
        ]
        return max(drives, key=lambda each: each[0] * each[1])

    def foresee(self) -> dict[str, Finding]:
        """Log the number that the case's velocities, pressures and forces lead one to expect."""
        equations, mu = self._equations, self._system.coefficients.mu
        speed, length, whence = self.expected()
        if not speed:
            return {}
        per_length, bodies = equations.rho * speed / mu, ""
        for name in equations.case.forces:
            extent = self.extents_of([equations.data.face(name)])[-1]
            if 0 < extent < length:
                bodies += f"; {_rounded(per_length * extent)} by the size of {name}"
        log.log(
            self._level,
            "Reynolds number %s, for the length %.3g and the speed %.3g %s%s",
            *(_rounded(per_length * length), length, speed, whence, bodies),
        )
        found = self._verdict(per_length, length)
        if found:
            log.log(self._level, "A real flow would then be turbulent: see the key turbulence")
        return found

    def measure(self, sample: Sample) -> dict[str, Finding]:
        """Judge the flow's own mean speed, which a source of heat, say, does not give away."""
        system, mu = self._system, sample.coefficients.mu
        speed = system.speed(self._equations.stirring(sample.state.x[: system.n_u], sample.state.t))
        return self._verdict(self._equations.rho * speed / mu, self._diameter)

    def _verdict(self, per_length: float, length: float) -> dict[str, Finding]:
        thickness, extent = self._extents[[0, -1]] * per_length
        slender = thickness <= _TURBULENT and extent <= _TURBULENT_LAYER
        if (number := per_length * length) <= _TURBULENT or slender or self._equations.eddies:
            return {}
        complaint = (
            f"the Reynolds number is about {_rounded(number)}, by the length {length:.3g}. A real "
            "flow is then likely to be turbulent, and the case names no turbulence model: the run "
            "may be slow or fail, and a laminar answer is not the real one. Check the units of the "
            "mesh and of mu. If they are right, set turbulence: spalart_allmaras for the mean "
            "flow, or turbulence: wale for the large eddies in time"
        )
        return {"turbulence": Finding(number, complaint, number)}

    def _given(self) -> list[tuple[float, float, str]]:
        """Return each moving boundary's highest mean speed, with a length that suits it."""
        system, data = self._system, self._equations.data
        moving = {
            label: each.face
            for label, each in data.objects.items()
            if isinstance(each, kinds.Wall) and each.value and self._area([each.face])
        }
        sums = []
        for t in [*data.trial_times[1:] * data.moving, 0.0]:
            g = self._equations.stirring(self._equations.boundary_values(t)[: system.n_u], t)
            nodal = with_ghosts(system.V, g, system.dim)
            sums.append([_integrated_speed(face, nodal) for face in moving.values()])
        highest = total(system.comm, sums).max(axis=0)
        # A jet from a small inlet has that inlet's own hydraulic diameter.
        factor = 4 - system.geometry.space_dim
        widths = [self.extents_of([face])[-1] * factor for face in moving.values()]
        return [
            (each / self._area([face]), min(width, self._diameter), f"on {label}")
            for (label, face), each, width in zip(moving.items(), highest, widths, strict=True)
        ]

    def _pushed(self) -> float:
        """Return the mean speed in a like duct, under the pressures or a periodic force."""
        system, data = self._system, self._equations.data
        opened = [each for each in data.objects.values() if isinstance(each, kinds.Open)]
        areas, along = (
            np.array([self._area([each.face]) for each in opened]),
            periods(system.V.mesh),
        )
        gradient = 0.0
        for t in data.trial_times:
            loads = data.loads.at(t)
            if loads.force is not None and along.size:
                force = total(
                    system.comm, system.sizes.u_volumes @ loads.force.reshape(-1, system.dim)
                )
                along_periods = np.linalg.pinv(along) @ along @ force
                gradient = max(gradient, float(np.linalg.norm(along_periods)) / system.volume)
            if len(opened) > 1:
                sums = [_integrated_pressure(each, t, loads.reference[1:]) for each in opened]
                drop = np.ptp(total(system.comm, sums) / areas)
                # The duct has the domain's volume, and the section of its narrowest opening.
                gradient = max(gradient, drop * areas.min() / system.volume)
        beyond = sum(each.options.get(key, 0) for each in opened for key in ("proximal", "distal"))
        friction = self._friction() + (beyond and beyond * areas.min() ** 2 / system.volume)
        if (frame := self._equations.frame) and frame.tiled:  # The wind blows across the force.
            friction += self._equations.rho * self._equations.wave_rate(0.0)
        return min(gradient / friction, self._in_time(gradient), self._turbulent(gradient))

    def _turbulent(self, gradient: float) -> float:
        """Return about the mean speed in that duct, if a model makes the flow turbulent."""
        if not self._equations.case.turbulence:
            return math.inf
        return _BULK * math.sqrt(gradient * self._diameter / (4 * self._equations.rho))

    def _overturning(self) -> float:
        """Return the speed to which heavy fluid falls, if it lies above or beside light fluid."""
        equations, d = self._equations, self._system.dim
        weight = 0.0
        for t in {equations.data.trial_times[-1], 0.0}:
            force = equations.data.loads.at(t).force
            if equations.scalars and equations.buoyant:
                buoyancy = equations.scalars.buoyancy(t, equations.initial_scalars(t=t))
                force = buoyancy + (0 if force is None else force)
            if force is not None:
                weight = max(weight, self._unstable(force.reshape(-1, d)))
        falling = math.sqrt(weight * self._diameter / equations.rho)
        return min(weight / self._friction(), falling, self._in_time(weight))

    def _friction(self) -> float:
        """Return the force on each unit of volume that a unit of mean speed takes."""
        system = self._system
        viscous = _FRICTION[system.geometry.space_dim] * system.coefficients.mu / self._diameter**2
        return viscous + mean_drag(system, system.coefficients)

    def _unstable(self, force: Reals) -> float:
        """Return by how much the force along its main axis is greater somewhere than further on."""
        system, comm = self._system, self._system.comm
        axis = np.linalg.eigh(total(comm, force.T @ force))[1][:, -1]
        heights, lifts = node_positions(system.V)[: len(force)] @ axis, force @ axis
        low, high = _range(comm, heights[:, None])[:, 0]
        if low == high:  # The force acts around the axis.
            return 0.0
        layers = np.minimum((heights - low) / (high - low) * _LAYERS, _LAYERS - 1).astype(int)
        ends = np.full((2, _LAYERS), -np.inf)
        np.maximum.at(ends[0], layers, lifts)
        np.maximum.at(ends[1], layers, -lifts)
        comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return float((np.maximum.accumulate(ends[0])[:-1] + ends[1, 1:]).max(initial=0))

    def _in_time(self, force: float) -> float:
        """Return the speed that a force gives by the end of the run, if nothing resists."""
        time = self._equations.case.time
        return force * time.end / self._equations.rho if time else math.inf

    def _area(self, faces: list[Face]) -> float:
        return float(total(self._system.comm, sum(face.weights.sum() for face in faces))[0])

    def extents_of(self, faces: list[Face]) -> Reals:
        """Return the extents of some faces along their principal axes, the least first."""
        comm, d = self._system.comm, self._system.dim
        if self._system.geometry.revolved:
            low, high = _range(
                comm, np.concatenate([each.corners.reshape(-1, 2) for each in faces])
            )
            return np.sort([high[0] - low[0], 2 * high[1], 2 * high[1]])
        points = np.concatenate([face.points.reshape(-1, d) for face in faces])
        weights = np.concatenate([face.weights.ravel() for face in faces])
        centre = total(comm, weights @ points) / (self._area(faces) or 1)
        axes = np.linalg.eigh(total(comm, (points - centre).T * weights @ (points - centre)))[1]
        corners = np.concatenate([face.corners.reshape(-1, d) for face in faces])
        low, high = _range(comm, (corners - centre) @ axes)
        return np.sort(high - low)


def _range(comm: MPI.Comm, rows: Reals) -> Reals:
    """Return each column's least and greatest value over all ranks."""
    ends = np.array([rows.min(axis=0, initial=np.inf), -rows.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MIN)
    return ends * [[1], [-1]]


def _integrated_speed(face: Face, nodal: Reals) -> float:
    return float(np.vdot(face.weights, np.linalg.norm(face.phi @ nodal[face.nodes], axis=-1)))


def _integrated_pressure(boundary: kinds.Open, t: float, weight: Reals) -> float:
    """Return this rank's integral of a boundary's pressure, less the hydrostatic one."""
    face = boundary.face
    pressure = boundary.load(t)[0].reshape(face.weights.shape) - face.points @ weight
    return float(np.vdot(face.weights, pressure))


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"
