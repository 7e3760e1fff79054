"""The one table of what a flow refuses, ignores or reroutes. It needs neither a mesh nor DOLFINx.

A pair that no rule names runs as it was asked. Running this module prints the tables of
docs/combinations.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

from stokes_gen._common.errors import InputError
from stokes_gen._flow import features as f
from stokes_gen._flow.case.model import Case
from stokes_gen._solver.catalogue import listing


class Rule(NamedTuple):
    """What the user is told if a run has both of two features.

    Attributes:
        message: ``{first}`` stands for the first one's name, and ``{method}`` for the method's.
    """

    first: f.Feature
    second: f.Feature | f.Methods
    message: str


_NEEDS_COUPLING = (
    "{first} needs a coupled method. method={method} is of order 2, with explicit convection and "
    "a step that is fixed or follows the CFL number."
)
_NO_SUCH_TERMS = "{first} needs a coupled method. method={method} has no such terms."
_CANNOT_TAKE = "method '{method}' cannot take {first}; choose " + " or ".join(f.GENERAL.names)
_PLAIN_FLUID = "{first} is made for a fluid with one viscosity, and without pores"
_MEAN_FLOW = (
    "{first} gives a mean flow, whose modes are not sought. Leave stability and disturbance out."
)
_STEP_IS_FIXED = "{first} is ignored, because time.step is fixed"
_NO_CONVECTION = "{first} is ignored, because the Stokes equations have no convection"
_NOT_AVERAGED = "nothing is averaged, since the run has no time after averages.start"

REFUSALS = (
    Rule(f.FORMULA_OF_TIME, f.STEADY, "depends on t, but the flow is steady. Set time.end."),
    Rule(f.QUANTITY_OF_TIME, f.STEADY, "needs a flow in time. Set time.end."),
    Rule(
        f.ACCURACY,
        f.IN_TIME,
        "accuracy: a mesh is refined only for a steady flow. Refine it with time=steady, and run "
        "in time on the mesh that is saved, with accuracy=none.",
    ),
    Rule(
        f.ACCURACY,
        f.NO_QUANTITIES,
        "accuracy: say which numbers are to be accurate, as in quantities: {{drag: force_x(wall)}}",
    ),
    Rule(
        f.SENSITIVITIES,
        f.IN_TIME,
        "sensitivities: only a steady flow has them, and this one runs in time. Set time=steady, "
        "or sensitivities=none.",
    ),
    Rule(
        f.SENSITIVITIES,
        f.NO_QUANTITIES,
        "sensitivities: say which numbers to differentiate, as in quantities: "
        "{{drag: force_x(wall)}}",
    ),
    Rule(
        f.STABILITY,
        f.IN_TIME,
        "stability: only a steady flow has eigenvalues, but this one runs in time. Set "
        "time=steady, or stability=none, or add a steady run's leading mode by disturbance=1e-3.",
    ),
    Rule(
        f.FLOATING_SCALAR,
        f.STEADY,
        "nothing fixes its level, so a steady state is not unique. Give a boundary a value, a "
        "transfer or a backflow, or run in time.",
    ),
    Rule(
        f.TOLERANCE_IN_USE,
        f.CFL,
        "time.cfl: a step follows either this or time.tolerance; set one of them to null",
    ),
    Rule(f.TURBULENCE, f.STOKES, "{first} needs equations: navier_stokes"),
    Rule(f.SPALART_ALLMARAS, f.MATERIAL, _PLAIN_FLUID),
    Rule(
        f.SPALART_ALLMARAS,
        f.STEADY_BUOYANCY,
        "{first} finds no steady flow that buoyancy drives. Run in time, with time.end.",
    ),
    Rule(f.SPALART_ALLMARAS, f.STABILITY, _MEAN_FLOW),
    Rule(f.SPALART_ALLMARAS, f.DISTURBANCE, _MEAN_FLOW),
    Rule(f.WOMERSLEY, f.SPALART_ALLMARAS, "Womersley's profile is that of a laminar flow"),
    Rule(f.WALE, f.STEADY, "{first} follows the large eddies in time. Set time.end."),
    Rule(
        f.WALE,
        f.AXISYMMETRIC,
        "{first} needs a mesh in 3D, since eddies are not the same all around an axis",
    ),
    Rule(
        f.WOMERSLEY_WITHOUT_MU,
        f.VARYING_MU,
        "Womersley's profile needs one viscosity: add mu beside profile",
    ),
    Rule(
        f.STEADY,
        f.SPLITTING,
        "method={method} is a time-stepping scheme. Choose a coupled method for a steady flow, or "
        "give time.end.",
    ),
    Rule(f.BUOYANCY, f.SPLITTING, _NEEDS_COUPLING),
    Rule(f.CIRCUIT, f.SPLITTING, _NEEDS_COUPLING),
    Rule(f.OTHER_ORDER, f.SPLITTING, _NEEDS_COUPLING),
    Rule(f.IMPLICIT, f.SPLITTING, _NEEDS_COUPLING),
    Rule(f.TOLERANCE_IN_USE, f.SPLITTING, _NEEDS_COUPLING),
    Rule(f.STREAMLINE_IN_USE, f.SPLITTING, _NO_SUCH_TERMS),
    Rule(f.EXTENSION, f.SPLITTING, _NO_SUCH_TERMS),
    Rule(f.ROTATION, f.SPLITTING, _NO_SUCH_TERMS),
    Rule(
        f.ROTATION,
        f.PORE_LAW,
        "the shear rate in the pores of a turning medium is not modelled. Give a mu that does not "
        "depend on it",
    ),
    Rule(f.MATERIAL, f.STOKES_ONLY, _CANNOT_TAKE),
    Rule(f.AXISYMMETRIC, f.STOKES_ONLY, _CANNOT_TAKE),
    Rule(f.SOLIDS, f.STOKES_ONLY, _CANNOT_TAKE),
    Rule(f.TURBULENCE, f.STOKES_ONLY, _CANNOT_TAKE),
    Rule(f.CHANGING_EXTENSION, f.PUBLISHED, _CANNOT_TAKE),
)
"""The first that applies ends the run."""

ON_SECTORS = (
    Rule(
        f.PERIODIC,
        f.AXISYMMETRIC,
        "periodic: in a half plane, faces can only be shifted along the axis",
    ),
    Rule(
        f.PERIODIC,
        f.STOKES_ONLY,
        "method '{method}' cannot take periodic faces that are rotations of each other; choose "
        "fast or direct",
    ),
)
"""The same, if some periodic faces are rotations of each other."""

NOTICES = (
    Rule(f.TOLERANCE, f.FIXED_STEP, _STEP_IS_FIXED),
    Rule(f.CFL, f.FIXED_STEP, _STEP_IS_FIXED),
    Rule(f.MAX_STEP, f.FIXED_STEP, _STEP_IS_FIXED),
    Rule(f.STREAMLINE, f.STOKES, _NO_CONVECTION),
    Rule(f.CONVECTION, f.STOKES, _NO_CONVECTION),
    Rule(f.INTERVAL, f.STEADY, "{first} is ignored, because a steady flow has one set of fields"),
    Rule(f.VIEW_TIME, f.STEADY, "{first} is ignored, because a steady flow has one set of fields"),
    Rule(f.CHECKPOINTS, f.STEADY, "{first} is ignored, because a steady flow has one checkpoint"),
    Rule(
        f.WALL_SENSITIVITIES,
        f.SPALART_ALLMARAS,
        "{first} gives each wall's derivative, but no field of the shape gradient: that would lack "
        "the change of the distance to the walls",
    ),
    Rule(f.DISTURBANCE, f.STEADY, "{first} is ignored, because only a run in time starts with one"),
    Rule(f.AVERAGES, f.STEADY, _NOT_AVERAGED),
    Rule(f.AVERAGES, f.ENDS_BEFORE_AVERAGES, _NOT_AVERAGED),
    Rule(f.MAX_DOFS, f.NO_ACCURACY, "{first} is ignored, because only accuracy refines the mesh"),
    Rule(
        f.TURNING_REGIONS,
        f.IN_TIME,
        "with {first} the rotor keeps its position among the standing parts, so the run does not "
        "show the blades passing them",
    ),
    Rule(
        f.TURNING_REGIONS,
        f.STABILITY,
        "with {first} a disturbance is followed in two frames at once, so only modes that are "
        "round about the axis are right. Let all regions turn, or none",
    ),
    Rule(
        f.ROTATION,
        f.STOKES,
        "the Stokes equations have no Coriolis or centrifugal force, so {first} only turns walls, "
        "porous media and what carries the scalars",
    ),
    Rule(f.WOMERSLEY, f.STEADY, "{first} is ignored, because a steady flow does not pulse"),
    Rule(f.WINDKESSEL, f.STEADY, "in a steady flow, {first} is the resistance proximal + distal"),
    Rule(f.FUNCTION_OF_TIME, f.STEADY, "the flow is steady, so the function is taken at t = 0"),
    Rule(
        f.IN_TIME,
        f.SPLITTING,
        "method={method} needs a pressure to start from, so a first step from t = 0 is coupled, "
        "and method=fast solves it",
    ),
    Rule(
        f.DEFAULT_STEP,
        f.SPLITTING,
        "method={method} does not estimate its error, so the step follows the CFL number",
    ),
    Rule(
        f.NOT_STOKES_PROBLEM,
        f.PUBLISHED,
        "method={method} solves only Stokes problems, so here it preconditions the GMRES "
        "iteration of each Newton step",
    ),
    Rule(
        f.MAY_BE_IMPLICIT,
        f.PUBLISHED,
        "method={method} solves only Stokes problems, so in a step with implicit convection it "
        "preconditions a GMRES iteration",
    ),
)
"""Each that applies is reported, and the run goes on."""


def check(case: Case, method: str) -> list[str]:
    """Return a notice for each thing that the run will ignore, or do in another way than asked.

    Raises:
        InputError: If the method is unknown, or the table refuses a combination.
    """
    listing(method)
    _refuse(case, method)
    found = _applying(NOTICES, case, method)
    return [f"{key}: {message}" if key else message for key, message in found]


def check_keys(case: Case) -> None:
    """Refuse a case that no method can run."""
    _refuse(case, None)


def check_sector(case: Case, method: str) -> None:
    """Refuse what cannot work once the mesh has shown that some periodic faces are turned."""
    for key, message in _applying(ON_SECTORS, case, method):
        raise InputError(f"{key or case.source}: {message}")


def markdown(rules: tuple[Rule, ...]) -> str:
    """Return some rules as a table of the manual."""
    rows = [
        f"| {first.name} | {second.name} | {message.format(first=first.name, method='…')} |"
        for first, second, message in rules
    ]
    return "\n".join(["| This | With this | Message |", "|---|---|---|", *rows])


def _refuse(case: Case, method: str | None) -> None:
    for key, message in _applying(REFUSALS, case, method):
        raise InputError(f"{key or case.source}: {message}")


def _applying(rules: tuple[Rule, ...], case: Case, method: str | None) -> Iterator[tuple[str, str]]:
    """Yield the key, if the first feature names one, and the message of each rule that applies."""
    for first, second, message in rules:
        applies = method in second.names if isinstance(second, f.Methods) else second.find(case)
        if applies and (found := first.find(case)):
            key = found if isinstance(found, str) else ""
            yield key, message.format(first=first.name.replace("`", ""), method=method)


if __name__ == "__main__":
    print(markdown(REFUSALS), markdown(NOTICES), sep="\n\n")
