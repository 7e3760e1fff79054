"""What a case file says, checked and typed. Nothing here needs a mesh or DOLFINx."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stokes_gen._flow.case.fields import Field, Sampler
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.quantity import Quantity, Tolerance, names_below
from stokes_gen._flow.case.sensitivities import Sensitivities
from stokes_gen._flow.case.stability import Stability
from stokes_gen._flow.case.tables import Table
from stokes_gen._flow.case.turbulence import SPALART_ALLMARAS, WALE, Turbulence
from stokes_gen._flow.case.viewpoint import Viewpoint
from stokes_gen._flow.case.vocabulary import TAKES

SOLIDS = "solids"
"""As a boundary's name it stands for all faces at which the fluid touches a solid."""

NU_TILDE = "nu_tilde"
"""The scalar that Spalart and Allmaras's model adds, after the case's own."""


@dataclass(frozen=True)
class Layers:
    """Thin cells along the walls.

    Attributes:
        first: The thickness of those at the wall, in the unit of the mesh's file.
        growth: The ratio of each layer's thickness to that of the one before.
    """

    first: float
    count: int
    growth: float


@dataclass(frozen=True)
class MeshSource:
    """The mesh's file, a second one with its facet tags, and the cells to keep (None: all)."""

    file: Path
    tags: Path | None = None
    refine: int = 0
    regions: tuple[str, ...] | None = None
    size: float | None = None
    scale: float | None = None
    layers: Layers | Literal["auto"] | None = None


@dataclass(frozen=True)
class Time:
    """The interval from 0 to ``end``. A ``step`` of None is automatic.

    The others are None where the defaults hold.
    """

    end: float
    step: float | None = None
    cfl: float | None = None
    max_step: float | None = None
    tolerance: float | None = None
    order: int | None = None
    convection: str | None = None


@dataclass(frozen=True)
class Output:
    """Simulated time between fields (None: only the last), and wall time between checkpoints."""

    interval: float | None = None
    checkpoint_seconds: float = 60.0


@dataclass(frozen=True)
class Condition:
    """A keyword of ``vocabulary.TAKES`` and its value. ``outflow`` is a pressure without one."""

    kind: str
    value: Field | None = None
    options: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Rotation:
    """A turning frame.

    Attributes:
        key: The file and the key that give it; messages start with this.
        speed: The angular speed, which may depend on time.
        axis: Of unit length. It has three components in 2D too, as the ``origin`` has.
        regions: Those that turn; None for all.
    """

    key: str
    speed: Field
    axis: tuple[float, ...]
    origin: tuple[float, ...]
    regions: tuple[str, ...] | None = None

    def velocities(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return those of a solid that turns at unit speed. The last axis has the coordinates."""
        d = points.shape[-1]
        return np.asarray((points - self.origin[:d]) @ np.cross(self.axis, np.eye(3))[:d, :d])

    def at(self, points: NDArray[np.float64]) -> Sampler:
        """Return the frame's own at rows of points, as a function of time."""
        speed, unit = self.speed.at(np.zeros((1, 3)), 1), self.velocities(points)
        return lambda t: speed(t) * unit


@dataclass(frozen=True)
class Line:
    """Equally spaced points at which the last fields are sampled."""

    start: tuple[float, ...]
    end: tuple[float, ...]
    points: int


@dataclass(frozen=True)
class Property:
    """A scalar field for each region of the mesh, by its name or number, or "default" for the rest.

    Attributes:
        key: The file and the key that give it; messages start with this.
    """

    key: str
    regions: Mapping[str, Field]

    @property
    def variables(self) -> set[str]:
        """Those that its formulas use."""
        return {name for each in self.regions.values() for name in each.variables}

    @property
    def moves(self) -> bool:
        """Whether it may depend on time."""
        return any(each.moves for each in self.regions.values())

    @property
    def spatial(self) -> bool:
        """Whether it may depend on the position within a region."""
        parts = [part for each in self.regions.values() for part in each.parts]
        return not all(isinstance(e, Formula) and e.variables.isdisjoint("xyz") for e in parts)

    @property
    def varies(self) -> bool:
        """Whether it is more than one number."""
        parts = [part for each in self.regions.values() for part in each.parts]
        plain = list(self.regions) == ["default"] and isinstance(parts[0], Formula)
        return not plain or bool(self.variables)


@dataclass(frozen=True)
class ScalarCondition:
    """A scalar's value on a boundary, or its inward flux, or ``transfer`` (``ambient`` − value).

    Attributes:
        backflow: The value of whatever enters there.
        contact: On a thin wall or an interface, the jump across it over the flux through it.
    """

    value: Field | None = None
    flux: Field | None = None
    transfer: Field | None = None
    ambient: Field | None = None
    backflow: Field | None = None
    contact: Field | None = None

    @property
    def fields(self) -> list[Field]:
        """Those that it has."""
        return [each for each in vars(self).values() if each]


@dataclass(frozen=True)
class Scalar:
    """What is carried by the flow and diffuses, such as a temperature.

    Attributes:
        conductivity: A diffusivity is one, with a capacity of None, which stands for 1.
        notices: What the user should know of its keys.
    """

    key: str
    conductivity: Property
    capacity: Property | None
    source: Property | None
    initial: Field | None
    boundaries: Mapping[str, ScalarCondition]
    notices: tuple[str, ...] = ()

    @property
    def laws(self) -> list[Property]:
        """Its coefficients and its source."""
        return [each for each in (self.conductivity, self.capacity, self.source) if each]


@dataclass(frozen=True)
class Written:
    """The keys from which a case was built, and the folder at which its paths start."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()


@dataclass(frozen=True)
class Case:
    """A flow problem.

    Attributes:
        source: The file's name, or "case" for a mapping; messages start with it.
        mesh: None if a Python caller brings the mesh.
        mu: The viscosity, or NaN if ``viscosity`` says how it varies.
        time: None for a steady flow.
        boundaries: The conditions in the file's order, by name or number as text, or "default".
        where: Further boundaries, each chosen by a condition on the position.
        forces: The boundaries whose force is recorded, spelt as in the file.
        solver: Those of method, element, rtol and max_iterations that the case sets.
        notices: Whatever the reader had to assume or ignore.
        text: The case as YAML, with the overrides in it; empty for a mapping.
        axisymmetric: Whether the mesh is a half plane, with x along the axis.
        swirl: Whether the velocity then has a third component.
        wavenumber: That of the disturbances around the axis, for which its Jacobian is meant.
        stabilisation: What is added to the plain equations.
        extensions: The field of each term in ``_flow.extensions`` that the case names.
        solids: The regions in which nothing flows.
        periodic: The pairs of boundaries that are glued together.
        rotation: The turning frame, if there is one.
        torques: The boundaries whose torque is recorded, each with the point that it is about.
        wall_shear: The boundaries whose shear stress is recorded.
        averages: The time from which the fields are averaged, if they are.
        accuracy: What the mesh is to be refined for, by the names of some quantities.
        error_bars: Whether the quantities get them.
        max_dofs: The most that refining may lead to; None for what the memory allows.
        disturbance: The size of the leading mode that a run in time adds to a steady flow.
        parameters: Their values, by their names as the case spells them.
        written: What ``parameters.varied`` builds it from again.
    """

    source: str
    mesh: MeshSource | None
    equations: Literal["navier_stokes", "stokes"]
    mu: float
    rho: float
    time: Time | None
    boundaries: Mapping[str, Condition]
    initial: Field | None = None
    force: Field | None = None
    where: Mapping[str, Formula | Callable[..., Any]] = field(default_factory=dict)
    forces: tuple[str, ...] = ()
    probes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    output: Output = Output()
    solver: Mapping[str, str | float | int] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    text: str = ""
    stabilisation: Literal["auto", "none", "streamline"] = "auto"
    axisymmetric: bool = False
    swirl: bool = False
    wavenumber: int = 0
    viscosity: Property | None = None
    permeability: Property | None = None
    scalars: Mapping[str, Scalar] = field(default_factory=dict)
    solids: tuple[str, ...] = ()
    periodic: tuple[tuple[str, str], ...] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    torques: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    wall_shear: tuple[str, ...] = ()
    averages: float | None = None
    lines: Mapping[str, Line] = field(default_factory=dict)
    extensions: Mapping[str, Property] = field(default_factory=dict)
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    accuracy: Mapping[str, Tolerance] = field(default_factory=dict)
    error_bars: bool = False
    max_dofs: float | None = None
    view: Viewpoint = field(default_factory=Viewpoint)
    parameters: Mapping[str, float] = field(default_factory=dict)
    written: Written = field(default_factory=Written, compare=False, repr=False)
    sensitivities: Sensitivities | None = None
    stability: Stability | None = None
    disturbance: float = 0.0
    turbulence: Turbulence | None = None
    rotation: Rotation | None = None

    def measured(self, *groups: str) -> tuple[str, ...]:
        """Return the names below some groups of the history, as "forces", that quantities read."""
        reads = (read for each in self.quantities.values() for read in each.reads)
        return names_below(groups, reads)

    @property
    def turning_walls(self) -> list[str]:
        """The labels of the boundaries that turn with the frame."""
        return [label for label, each in self.boundaries.items() if each.kind == "turning_wall"]

    @property
    def streamline(self) -> bool:
        """Whether the momentum equation gets the streamline term."""
        return self.stabilisation in ("streamline", *["auto"] * self.averaged)

    @property
    def averaged(self) -> bool:
        """Whether its equations are Reynolds-averaged, with the scalar ``NU_TILDE``."""
        return bool(self.turbulence and self.turbulence.model == SPALART_ALLMARAS)

    @property
    def own_scalars(self) -> list[str]:
        """The names of the scalars but that one."""
        return [name for name in self.scalars if not (self.averaged and name == NU_TILDE)]

    @property
    def material(self) -> list[Property]:
        """What makes the flow's coefficients fields."""
        return [each for each in (self.viscosity, self.permeability) if each]

    @property
    def large_eddies(self) -> bool:
        """Whether its turbulence model leaves those to the mesh and the steps."""
        return bool(self.turbulence and self.turbulence.model == WALE)

    @property
    def varying(self) -> bool:
        """Whether a material or a turbulence model makes the viscosity or the drag a field."""
        return bool(self.material or self.turbulence)

    @property
    def laws(self) -> list[Property]:
        """The material, and the fields of further terms."""
        return [*self.material, *self.extensions.values()]

    @property
    def buoyant(self) -> bool:
        """Whether a scalar enters the force."""
        return bool(self.force and self.force.variables & self.scalars.keys())

    @property
    def active(self) -> bool:
        """Whether the scalars act on the flow."""
        in_laws = any(each.variables & self.scalars.keys() for each in self.laws)
        return self.buoyant or self.averaged or in_laws

    @property
    def changeable(self) -> bool:
        """Whether any of those depends on more than the position."""
        return self.averaged or any(e.moves or e.variables - set("xyz") for e in self.laws)

    @property
    def volume_fields(self) -> list[Field]:
        """The formulas of the material, and of the scalars' coefficients and sources."""
        theirs = [each for s in self.scalars.values() for each in s.laws]
        return [part for each in (*self.laws, *theirs) for part in each.regions.values()]

    @property
    def vectors(self) -> list[Field]:
        """The force, the boundaries' velocities and tractions, and the initial velocity."""
        given = [each.value for each in self.boundaries.values() if TAKES[each.kind] == "vector"]
        return [each for each in (self.force, *given, self.initial) if each]

    @property
    def data(self) -> list[Field]:
        """All fields but the initial values."""
        flow = [self.force, *(condition.value for condition in self.boundaries.values())]
        flow += [self.rotation.speed] if self.rotation else []
        conditions = [each for s in self.scalars.values() for each in s.boundaries.values()]
        given = [each for condition in conditions for each in condition.fields]
        return [*filter(None, flow), *given, *self.volume_fields]
