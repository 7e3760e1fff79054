"""A case's turning frame on a mesh: the data of ``terms.frame``."""

from itertools import batched
from typing import Any

import numpy as np

from mesh_gen import Domain, MeshError
from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together, total
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.turning import is_askew
from stokes_gen._flow.case.model import Rotation
from stokes_gen._operator.spaces import Reals, Vector, node_positions, seam_of, touched
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.frame import CENTRIFUGAL, FRAME, SPIN, TURNING


class Frame:
    """Construction and all methods are collective.

    Attributes:
        rotation: What the case says.
        cells: Whether each owned cell turns.
        everywhere: Whether all do, on all ranks.
        curves_pressure: Whether the flow needs the term ``Centrifugal``.
        tiled: Whether the unknown is the relative velocity; see ``boundaries.turning``. The mesh
            then counts as standing, and all that is left is the Coriolis force 2ρ Ω × u.
        unit: The velocity at the owned nodes of a mesh that turns at unit speed.
    """

    def __init__(
        self, rotation: Rotation, domain: Domain, system: StokesSystem, conditions: Conditions
    ) -> None:
        self.rotation, self._system, self._conditions = rotation, system, conditions
        self.V, owned = system.V, system.n_u // system.dim
        V = self.V
        self.cells = np.full(system.sizes.volumes.size, rotation.regions is None)
        for name in rotation.regions or ():
            try:
                self.cells |= np.isin(np.arange(self.cells.size), domain.region(name))
            except MeshError as error:
                raise InputError(f"{rotation.key}.regions: {error}") from None
        self.everywhere = not system.comm.allreduce(int(np.count_nonzero(~self.cells)))
        self.tiled = bool(conditions.seen_from)
        self.curves_pressure = self.everywhere and system.degree == 2 and not self.tiled
        self._check_periods()
        self.unit = rotation.velocities(node_positions(V)[:owned]).ravel() * (not self.tiled)
        turns = touched(V, V.dofmap.list[: self.cells.size][self.cells])[:owned]
        self._moved, self._turning = self.unit * turns.repeat(system.dim), self.cells.astype(float)
        self._sample = rotation.speed.at(np.zeros((1, 3)), 1)
        self._speed: tuple[float, float] | None = None
        self._data: dict[Any, Any] = {}
        self._pressure: tuple[float, Vector] | None = None

    def speed(self, t: float) -> float:
        """Return the angular speed."""
        if self._speed is None or (self.rotation.speed.moves and self._speed[0] != t):
            with together(self._system.comm):
                self._speed = t, float(self._sample(t)[0, 0])
        return self._speed[1]

    def data(self, t: float) -> dict[Any, Any]:
        """Return the terms' data. They stay the same objects while the speed does."""
        rate = self.speed(t) * (1 + self.tiled)
        spin = dict(zip(SPIN, rate * np.array(self.rotation.axis), strict=True))
        if any(self._data.get(name) != each for name, each in spin.items()):
            self._data = spin | {FRAME.name: self.speed(t) * self._moved, TURNING: self._turning}
        return self._data

    def mesh_velocity(self, t: float, points: Reals) -> Reals:
        """Return that of a turning cell at some points."""
        return self.speed(t) * self.rotation.velocities(points) * (not self.tiled)

    def container_speed(self, t: float) -> float:
        """Return the angular speed that fits the whole boundary best; 0 if some cells stand.

        Openings count as standing, and slip walls do not count.
        """
        if self.tiled or not self.everywhere:
            return 0.0
        sums = np.zeros(2)
        with together(self._system.comm):
            for boundary in self._conditions.objects.values():
                if not isinstance(boundary, kinds.Slip):
                    unit = self.rotation.velocities(boundary.face.points)
                    sums[1] += np.vdot(boundary.face.weights, (unit * unit).sum(axis=2))
                    if isinstance(boundary, kinds.Velocity):
                        sums[0] += np.vdot(boundary.flow(t)[1], unit)
        along, whole = total(self._system.comm, sums)
        return float(along / whole) if whole else 0.0

    def centrifugal(self, t: float, density: float) -> dict[str, Reals]:
        """Return the data of ``terms.frame.Centrifugal``."""
        if self._pressure is None or (self._conditions.moving and self._pressure[0] != t):
            squares = (self.unit.reshape(-1, self._system.dim) ** 2).sum(axis=1)
            self._pressure = t, self.container_speed(t) ** 2 / 2 * squares
        return {CENTRIFUGAL.name: density * self._pressure[1]}

    def _check_periods(self) -> None:
        """Refuse a turning cell on faces that lie side by side: they move at different speeds."""
        system = self._system
        seams = {} if self.tiled or seam_of(system.mesh) else self._conditions.assignment.seams
        for pair in batched(seams, 2):
            first, second = (self._conditions.face(name) for name in pair)
            touching = self.cells[first.cells].any() or self.cells[second.cells].any()
            beside = is_askew(self.rotation, second.centre - first.centre)
            if system.comm.allreduce(bool(touching)) and beside:
                raise InputError(
                    f"{self.rotation.key}.regions: the periodic faces {' and '.join(pair)} lie "
                    "side by side, so a region that touches them cannot turn. Leave regions out to "
                    "let all turn"
                )
