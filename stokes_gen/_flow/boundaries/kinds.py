"""One class for each kind of boundary condition. Loading this module needs no DOLFINx."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stokes_gen._flow.case.vocabulary import TAKES, Takes

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stokes_gen._flow.boundaries.turbulent import Surroundings
    from stokes_gen._flow.case.fields import Field, Sampler
    from stokes_gen._flow.case.model import Rotation
    from stokes_gen._operator import constraints
    from stokes_gen._operator.faces import Face
    from stokes_gen._operator.spaces import Indices, Reals, Vector


class Boundary:
    """One entry of a case's ``boundaries``, on this rank's part of its facets.

    Attributes:
        takes: What follows its keyword in a case: its entry in ``case.vocabulary.TAKES``.
        two_sided: Whether it may hold on a thin wall inside the fluid.
        value: What the case gives; None for a bare keyword.
        options: The case's further numbers for it.
        notices: What the user should know about it.
        state: Numbers that it carries from step to step, the same on all ranks. Checkpoints keep
            them. A boundary that has any cannot be part of a steady flow.
    """

    takes: ClassVar[Takes] = "nothing"
    two_sided: ClassVar[bool] = True

    def __init__(self, value: Field | None, face: Face) -> None:
        self.value, self.face = value, face
        self.state: dict[str, float] = {}
        self.options: Mapping[str, float] = {}
        self.notices: list[str] = []

    @property
    def moves(self) -> bool:
        """Whether it may change with time."""
        return bool(self.state) or (self.value is not None and self.value.moves)

    def accept(self, t: float, u: Vector) -> None:
        """Bring ``state`` up to a finished step, given the owned velocities. Collective."""

    @cached_property
    def sample(self) -> Sampler:
        """The value as a function of time: a row for each point of the face, or one for a total."""
        return self._sampler(self.face.points.reshape(-1, self.face.dim))

    def _sampler(self, points: Reals) -> Sampler:
        d = self.face.dim
        if self.value is None:
            return lambda t: np.zeros((len(points), 1))
        size = d if self.takes == "vector" else 1
        return self.value.at(np.zeros((1, d)) if self.takes == "total" else points, size)


class Slip(Boundary):
    """u·n = 0, and no friction."""


class Wall(Boundary):
    """u = 0. The other conditions that give the velocity derive from it."""

    def place(
        self, nodes: Indices, x: Reals, held: NDArray[np.bool_], slip: constraints.Slip | None
    ) -> None:
        """Learn its nodes, once. Collective.

        Args:
            nodes: The local nodes that no stronger condition has taken.
            x: Their positions.
            held: Whether each local node also lies on another boundary that does not slip.
            slip: The slipping nodes.
        """

    def set_velocity(self, t: float, g: Reals) -> None:
        """Write its values at time t into the rows of the local nodes. It must not communicate."""

    def flow(self, t: float) -> tuple[Reals, Reals]:
        """Return this rank's shares of ∫ u·n and of ∫ u, by the case's own formula."""
        return np.zeros(0), np.zeros(0)


class Velocity(Wall):
    """u is given.

    Attributes:
        seen_from: The frame in which it is wanted, unless that is the fixed one.
    """

    takes = TAKES["velocity"]
    seen_from: Rotation | None = None

    def _sampler(self, points: Reals) -> Sampler:
        given = self._in_fixed_frame(points)
        if not self.seen_from:
            return given
        carried = self.seen_from.at(points)
        return lambda t: given(t) - carried(t)

    def _in_fixed_frame(self, points: Reals) -> Sampler:
        return super()._sampler(points)

    def change_along(self, shift: Reals, t: float) -> Reals:
        """Return how its value at the face's points changes over a distance."""
        points = self.face.points.reshape(-1, self.face.dim)
        return self._sampler(points + shift)(t) - self.sample(t)

    def place(
        self, nodes: Indices, x: Reals, held: NDArray[np.bool_], slip: constraints.Slip | None
    ) -> None:
        self._nodes, self._x = nodes, x

    @cached_property
    def _at_nodes(self) -> Sampler:
        return self._sampler(self._x)

    def set_velocity(self, t: float, g: Reals) -> None:
        g[self._nodes] = self._at_nodes(t)

    def flow(self, t: float) -> tuple[Reals, Reals]:
        shares = self.sample(t).reshape(self.face.normals.shape) * self.face.weights[..., None]
        return np.einsum("fqi,fqi->fq", shares, self.face.normals), shares


class TurningWall(Velocity):
    """u = Ω × x. Its ``value`` is the angular speed.

    Attributes:
        rotation: The case's.
    """

    takes = TAKES["turning_wall"]
    rotation: Rotation

    def _in_fixed_frame(self, points: Reals) -> Sampler:
        return self.rotation.at(points)


class FlowRate(Wall):
    """The profile of developed flow, scaled to a given inflow.

    With a kinematic ``viscosity`` among the options, it is Womersley's up to the time ``end``.

    Attributes:
        surroundings: If they are given before ``place``, the profile is turbulent.
        eddies: Its nodes then, and Spalart and Allmaras's variable there.
    """

    surroundings: Surroundings | None = None
    eddies: tuple[Indices, Reals]
    takes = TAKES["flow_rate"]
    two_sided = False

    def place(
        self, nodes: Indices, x: Reals, held: NDArray[np.bool_], slip: constraints.Slip | None
    ) -> None:
        from stokes_gen._flow.boundaries.profile import developed_profile
        from stokes_gen._flow.boundaries.turbulent import turbulent_profile
        from stokes_gen._flow.boundaries.womersley import Amplitudes

        assert self.value is not None
        pulsing = self.moves and "viscosity" in self.options
        profile_for = partial(developed_profile, self.face, held, slip, self.value.key, pulsing)
        if around := self.surroundings:
            rate = max(abs(self.sample(t).item()) for t in around.times)
            profile, values = turbulent_profile(self.face, held, around, rate, profile_for)
            self.eddies = profile.nodes, values
        else:
            profile = profile_for()
        self._profile, self._lag = profile, None
        if profile.rates.size:
            rates = self.options["viscosity"] * profile.rates
            self._lag = Amplitudes(self.value, rates, self.options["end"])
        if profile.warp:
            self.notices.append(
                f"leaves its plane by {100 * profile.warp:.2g}% of its radius. The fluid crosses "
                "it along its mean normal, at exactly the flow rate given"
            )

    def set_velocity(self, t: float, g: Reals) -> None:
        g[self._profile.nodes] = self.sample(t) * self._profile.steady
        if self._lag:
            g[self._profile.nodes] += self._profile.modes @ self._lag(t)

    def flow(self, t: float) -> tuple[Reals, Reals]:
        inflow = self.sample(t) * (self.face.V.mesh.comm.rank == 0)
        return -inflow, inflow


class Open(Boundary, ABC):
    """A boundary that the fluid may cross, under a given load.

    Attributes:
        outlet: If true, the load equals μ ∂u/∂n − p n, which lets parallel flow pass undisturbed,
            and inflow is damped. If false, it equals the whole traction 2μ ε(u) n − p n.
        hydrostatic: Whether the fluid's weight adds to its pressure, from the face's centre on.
    """

    outlet = True
    hydrostatic = False
    two_sided = False

    @abstractmethod
    def load(self, t: float) -> tuple[Reals, Reals | float]:
        """Return the pressure and the shear, a row for each point. It must not communicate."""


class Pressure(Open):
    """A given pressure. ``outflow`` is this with no value, which is zero."""

    takes = TAKES["pressure"]

    def load(self, t: float) -> tuple[Reals, Reals | float]:
        return self.sample(t), 0.0


class Resistance(Open):
    """A pressure that follows the outflow. It is an unknown of ``circuits``, and so no load."""

    takes = TAKES["resistance"]
    hydrostatic = True

    def load(self, t: float) -> tuple[Reals, Reals | float]:
        return np.zeros((self.face.weights.size, 1)), 0.0


class Windkessel(Resistance):
    """The same, with a capacitor and a second resistance behind the first."""

    takes = TAKES["windkessel"]


class Traction(Open):
    """A given force for each unit of area."""

    takes = TAKES["traction"]
    outlet = False

    def load(self, t: float) -> tuple[Reals, Reals | float]:
        traction, normals = self.sample(t), self.face.normals.reshape(-1, self.face.dim)
        pressure = -(traction * normals).sum(axis=1, keepdims=True)
        return pressure, traction + pressure * normals
