"""A case's turning frame on a mesh: the data of ``terms.frame``."""

import math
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

_NEARLY_SOLID = 0.2
"""Up to this Rossby number, the rotation of a solid is a better first guess than Stokes flow."""


class Frame:
    """Construction and all methods are collective.

    Attributes:
        rotation: What the case says.
        cells: Whether each owned cell turns.
        everywhere: Whether all of the fluid does, on all ranks.
        curves_pressure: Whether the flow needs the term ``Centrifugal``.
        tiled: Whether the unknown is the relative velocity; see ``boundaries.turning``. The mesh
            then counts as standing, and all that is left is the Coriolis force 2ρ Ω × u.
        unit: The velocity at the fluid's owned nodes of a mesh that turns at unit speed.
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
        solid = conditions.assignment.solid
        self.everywhere = not system.comm.allreduce(int(np.count_nonzero(~self.cells & ~solid)))
        self.tiled = bool(conditions.seen_from)
        self.curves_pressure = self.everywhere and system.degree == 2 and not self.tiled
        self._check_periods()
        self._whole = rotation.velocities(node_positions(V)[:owned]).ravel() * (not self.tiled)
        # A solid is at rest in its own frame, so for the terms neither it nor its cells move.
        self.unit, self._moved, self._of_solids = (
            self._whole * touched(V, V.dofmap.list[: solid.size][cells])[:owned].repeat(system.dim)
            for cells in (~solid, self.cells & ~solid, self.cells & solid)
        )
        self._turning = (self.cells & ~solid).astype(float)
        self._sample = rotation.speed.at(np.zeros((1, 3)), 1)
        self._speed: tuple[float, float] | None = None
        self._data: tuple[float, dict[Any, Any]] | None = None
        self._pressure: tuple[float, Vector] | None = None

    def speed(self, t: float) -> float:
        """Return the angular speed."""
        if self._speed is None or (self.rotation.speed.moves and self._speed[0] != t):
            with together(self._system.comm):
                self._speed = t, float(self._sample(t)[0, 0])
        return self._speed[1]

    def data(self, t: float) -> dict[Any, Any]:
        """Return the mesh's motion for the terms: the same objects while the speed stays."""
        if self._data is None or self._data[0] != self.speed(t):
            velocity = self.speed(t) * self._moved
            self._data = self.speed(t), {FRAME.name: velocity, TURNING: self._turning}
        return self._data[1]

    def inertial_data(self, t: float, rho: float, share: float) -> dict[Any, Any]:
        """Return the data of its forces, at a share of the case's Reynolds number.

        A tiled frame keeps its whole Coriolis force, which is linear and balances what drives it.
        """
        rate = self.speed(t) * rho * (2 if self.tiled else share)
        found: dict[Any, Any] = dict(zip(SPIN, rate * np.array(self.rotation.axis), strict=True))
        if self.curves_pressure:
            if self._pressure is None or (self._conditions.moving and self._pressure[0] != t):
                squares = (self.unit.reshape(-1, self._system.dim) ** 2).sum(axis=1)
                self._pressure = t, self.container_speed(t) ** 2 / 2 * squares
            found[CENTRIFUGAL.name] = share * rho * self._pressure[1]
        return found

    def shown(self, t: float, u: Vector) -> tuple[Vector, Vector]:
        """Return a velocity with that of the turning solids, and the same as the frame sees it."""
        whole = u + self.speed(t) * self._of_solids
        return whole, whole - self.speed(t) * self._whole

    def mesh_velocity(self, t: float, points: Reals) -> Reals:
        """Return that of a turning cell at some points."""
        return self.speed(t) * self.rotation.velocities(points) * (not self.tiled)

    def container_speed(self, t: float) -> float:
        """Return the angular speed that fits the whole boundary best; 0 if some cells stand.

        Openings count as standing, and slip walls do not count.
        """
        return self._container(t)[0]

    def solid_rotation(self, rho: float) -> Vector | None:
        """Return the velocity and the pressure of that, if the steady flow lies near it."""
        (speed, misfit), system = self._container(0.0), self._system
        if not speed or misfit > _NEARLY_SOLID:
            return None
        x = system.geometry.padded(node_positions(system.Q)[: system.n_p, : system.cell_dim])
        pressure = rho / 2 * ((speed * self.rotation.velocities(x)) ** 2).sum(axis=1)
        return np.append(speed * self.unit, pressure)

    def _container(self, t: float) -> tuple[float, float]:
        """Return that speed, and the share by which the boundary's velocities differ from it."""
        if self.tiled or not self.everywhere:
            return 0.0, 1.0
        sums = np.zeros(3)
        with together(self._system.comm):
            for boundary in self._conditions.objects.values():
                if not isinstance(boundary, kinds.Slip):
                    face = boundary.face
                    unit, weights = self.rotation.velocities(face.points), face.weights[..., None]
                    moves = isinstance(boundary, kinds.Velocity)
                    given = boundary.sample(t).reshape(unit.shape) if moves else 0 * unit
                    sums += [(weights * each).sum() for each in (given * unit, unit**2, given**2)]
        along, whole, squares = total(self._system.comm, sums)
        if not along:
            return 0.0, 1.0
        return float(along / whole), math.sqrt(max(1 - along**2 / (whole * squares), 0))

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
