"""What a case and its method may ask for: the terms in which ``combinations`` states its rules."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from stokes_gen._flow.case import turbulence
from stokes_gen._flow.case.fields import Callback, Field
from stokes_gen._flow.case.formula import SHEAR_RATE, Formula
from stokes_gen._flow.case.model import Case, Condition, Output, Time
from stokes_gen._solver.catalogue import METHODS


class Feature(NamedTuple):
    """Something that a case has or lacks.

    Attributes:
        name: How the manual and the messages call it. Keys stand in backticks.
        find: Returns a true value if the case has it. If that is text, it is the file and the key.
    """

    name: str
    find: Callable[[Case], object]


class Methods(NamedTuple):
    """Some of the methods, by their names."""

    names: tuple[str, ...]

    @property
    def name(self) -> str:
        """How the manual calls them."""
        return "`method`: " + ", ".join(f"`{each}`" for each in self.names)


def _time(name: str, find: Callable[[Time], object]) -> Feature:
    return Feature(name, lambda case: case.time is not None and bool(find(case.time)))


def _boundary(name: str, find: Callable[[Condition], bool]) -> Feature:
    def first(case: Case) -> str | None:
        labels = (label for label, each in case.boundaries.items() if find(each))
        return next((f"{case.source}: boundaries.{label}" for label in labels), None)

    return Feature(name, first)


def _model(name: str) -> Feature:
    return Feature(
        f"`turbulence: {name}`", lambda case: case.turbulence and case.turbulence.model == name
    )


def _moving(fields: Iterable[Field], kind: type[Formula | Callback]) -> str | None:
    """Return the key of the first field in which a part of that kind depends on time."""
    moving = (each for each in fields for p in each.parts if isinstance(p, kind) and p.moves)
    return next((each.key for each in moving), None)


def _floating_scalar(case: Case) -> str | None:
    shut = "wall", "turning_wall", "slip", "velocity"
    opened = any(e.kind not in shut for e in case.boundaries.values())
    for name, scalar in case.scalars.items():
        given = any(e.value or e.transfer or e.backflow for e in scalar.boundaries.values())
        anchored = given or (scalar.initial and opened)
        if not (anchored or (scalar.source and name in scalar.source.variables)):
            return scalar.key
    return None


def _convective(case: Case) -> bool:
    return case.equations == "navier_stokes"


def _implicit_convection(case: Case) -> bool:
    return _convective(case) and case.time is not None and case.time.convection != "explicit"


def _not_stokes_problem(case: Case) -> bool:
    return case.active or bool(case.extensions) or (_convective(case) and case.time is None)


SPLITTING = Methods(tuple(name for name, each in METHODS.items() if not each.coupled))
GENERAL = Methods(tuple(name for name, each in METHODS.items() if each.oseen))
STOKES_ONLY = Methods(tuple(name for name in METHODS if name not in GENERAL.names))
PUBLISHED = Methods(tuple(name for name in STOKES_ONLY.names if name not in SPLITTING.names))

STEADY = Feature("`time: steady`", lambda case: case.time is None)
IN_TIME = Feature("`time.end`", lambda case: case.time)
FIXED_STEP = _time("a fixed `time.step`", lambda time: time.step)
TOLERANCE = _time("`time.tolerance`", lambda time: time.tolerance)
CFL = _time("`time.cfl`", lambda time: time.cfl)
MAX_STEP = _time("`time.max_step`", lambda time: time.max_step)
TOLERANCE_IN_USE = _time(
    "`time.tolerance` for an automatic step", lambda time: time.tolerance and not time.step
)
DEFAULT_STEP = _time("neither `time.step` nor `time.cfl`", lambda time: not (time.step or time.cfl))
OTHER_ORDER = _time("a `time.order` other than 2", lambda time: time.order not in (None, 2))
CONVECTION = _time("`time.convection`", lambda time: time.convection)
IMPLICIT = _time("`time.convection: implicit`", lambda time: time.convection == "implicit")
MAY_BE_IMPLICIT = Feature("convection in time, unless it is `explicit`", _implicit_convection)

AXISYMMETRIC = Feature("`geometry: axisymmetric`", lambda case: case.axisymmetric)
STOKES = Feature("`equations: stokes`", lambda case: not _convective(case))
STREAMLINE = Feature("`stabilisation: streamline`", lambda case: case.streamline)
STREAMLINE_IN_USE = Feature(
    "`stabilisation: streamline` with convection",
    lambda case: case.streamline and _convective(case),
)
MATERIAL = Feature("a `mu` that varies, or a `permeability`", lambda case: case.material)
SOLIDS = Feature("`solids`", lambda case: case.solids)
VARYING_MU = Feature("a `mu` that varies", lambda case: case.viscosity)
BUOYANCY = Feature("a scalar in the `force`", lambda case: case.buoyant)
PERIODIC = Feature("`periodic`", lambda case: case.periodic)
ROTATION = Feature("`rotation`", lambda case: case.rotation and case.rotation.key)
TURNING_REGIONS = Feature(
    "`rotation.regions`", lambda case: case.rotation and case.rotation.regions
)
PORE_LAW = Feature(
    "a `permeability` and a `mu` that depends on the shear rate",
    lambda case: case.permeability and case.viscosity and SHEAR_RATE in case.viscosity.variables,
)
STEADY_BUOYANCY = Feature(
    "a scalar in a steady flow's `force`", lambda case: case.buoyant and case.time is None
)
EXTENSION = Feature("an added term", lambda case: case.extensions)
CHANGING_EXTENSION = Feature(
    "an added term that depends on more than the position",
    lambda case: case.extensions and case.changeable,
)
NOT_STOKES_PROBLEM = Feature(
    "steady convection, a scalar in the `force`, or an added term", _not_stokes_problem
)
FLOATING_SCALAR = Feature("a scalar with no value, transfer, inflow or reaction", _floating_scalar)
FORMULA_OF_TIME = Feature(
    "a formula with t, other than an `initial`", lambda case: _moving(case.data, Formula)
)
FUNCTION_OF_TIME = Feature(
    "a Python function that takes t", lambda case: _moving(case.data, Callback)
)

TURBULENCE = Feature("`turbulence`", lambda case: case.turbulence)
SPALART_ALLMARAS, WALE = _model(turbulence.SPALART_ALLMARAS), _model(turbulence.WALE)

CIRCUIT = _boundary(
    "a `resistance` or a `windkessel`", lambda each: each.kind in ("resistance", "windkessel")
)
WINDKESSEL = _boundary("a `windkessel`", lambda each: each.kind == "windkessel")
WOMERSLEY = _boundary("`profile: womersley`", lambda each: "viscosity" in each.options)
WOMERSLEY_WITHOUT_MU = _boundary(
    "`profile: womersley` without a `mu` of its own",
    lambda each: math.isnan(each.options.get("viscosity", 0)),
)

AVERAGES = Feature("`averages`", lambda case: case.averages is not None)
ENDS_BEFORE_AVERAGES = Feature(
    "a `time.end` that is not after `averages.start`",
    lambda case: case.time and case.time.end <= (case.averages or 0),
)
ACCURACY = Feature("a number for `accuracy`", lambda case: case.accuracy)
NO_ACCURACY = Feature("no number for `accuracy`", lambda case: not case.accuracy)
NO_QUANTITIES = Feature("no `quantities`", lambda case: not case.quantities)
SENSITIVITIES = Feature("`sensitivities`", lambda case: case.sensitivities)
WALL_SENSITIVITIES = Feature(
    "`sensitivities.walls`", lambda case: case.sensitivities and case.sensitivities.walls
)
STABILITY = Feature(
    "`stability` without a `disturbance`", lambda case: case.stability and not case.disturbance
)
DISTURBANCE = Feature("`disturbance`", lambda case: case.disturbance)
MAX_DOFS = Feature("`max_dofs`", lambda case: case.max_dofs)
QUANTITY_OF_TIME = Feature(
    "a quantity with t or a `frequency`",
    lambda case: next((each.key for each in case.quantities.values() if each.needs_time), None),
)
VIEW_TIME = Feature("`view.time`", lambda case: case.view.time)
INTERVAL = Feature("`output.interval`", lambda case: case.output.interval)
CHECKPOINTS = Feature(
    "`output.checkpoint_seconds`",
    lambda case: case.output.checkpoint_seconds != Output.checkpoint_seconds,
)
