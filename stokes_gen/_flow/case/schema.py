"""The keys of a case and what each may hold. docs/case-file.md describes them."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from stokes_gen._common.errors import InputError
from stokes_gen._flow import extensions
from stokes_gen._flow.case import materials
from stokes_gen._flow.case.averaged import with_eddies
from stokes_gen._flow.case.conditions import condition
from stokes_gen._flow.case.formula import RESERVED, SHEAR_RATE, Formula
from stokes_gen._flow.case.geometry import with_geometry
from stokes_gen._flow.case.model import Case, Layers, Line, MeshSource, Output, Time, Written
from stokes_gen._flow.case.quantities import with_accuracy, with_quantities
from stokes_gen._flow.case.rotation import with_rotation
from stokes_gen._flow.case.sensitivities import read_sensitivities
from stokes_gen._flow.case.stability import read_stability
from stokes_gen._flow.case.tables import ROUNDING, Table, read_columns
from stokes_gen._flow.case.turbulence import read_turbulence
from stokes_gen._flow.case.values import Entry
from stokes_gen._flow.case.viewpoint import Viewpoint, read_viewpoint
from stokes_gen._flow.keys import CASE_KEYS, keyword

SOLVER_KEYS = ("method", "element", "rtol", "max_iterations")

_POINTS, _MOST_POINTS = 200, 100_000
"""A line's points: by default enough for a smooth curve, and at most what is quick to locate."""

_OF_FIELDS = (
    "wall_shear",
    "mean_wall_shear",
    "tawss",
    "osi",
    "mean_velocity",
    "mean_pressure",
    "distance",
    "relative_velocity",
    *(f"reynolds_stress_{pair}" for pair in ("xx", "xy", "xz", "yy", "yz", "zz")),
)
_OF_TURBULENCE = ("eddy_viscosity", "y_plus")

_TOLERANCES = 1e-12, 0.1
"""Below this range a step's error estimate is rounding, and above it no longer an estimate."""

_GROWTH, _MOST_LAYERS = 1.2, 100
"""The usual growth of layers, and more of them than any wall needs."""

_STEP_PARTS = 1000
"""Double precision must resolve so many parts of a step at the end of the run."""


def build_case(data: Mapping[str, Any], source: str = "case", folder: Path = Path()) -> Case:
    """Check a mapping with the keys of a case file, and return the case.

    In the place of a formula or of a whole vector there may be a function f(x) or f(x, t), where x
    has the shape (3, n); a flow rate may be a function of t.

    Args:
        data: The keys and their values.
        source: The name that messages start with.
        folder: Where a relative path to the mesh starts.

    Raises:
        InputError: If a key or a value is wrong. ``combinations`` judges their pairs.
    """
    root = Entry(data, source, (), {})
    top = root.section((*CASE_KEYS, *SOLVER_KEYS), required=("mu",))
    if "periodic" not in top:
        root.section((*CASE_KEYS, *SOLVER_KEYS), required=("boundaries",))

    def named(key: str) -> dict[str, Entry]:
        return top[key].named() if key in top else {}

    for name, entry in named("parameters").items():
        root.constants[_name_for_formulas(name, entry, "parameter")] = entry.number()
    parameters = {name: root.constants[name.lower()] for name in named("parameters")}
    written = {key: each.copied() for key, each in top.items()}
    written["parameters"] = {name: each.value for name, each in named("parameters").items()}
    for name, entry in named("tables").items():
        key = _name_for_formulas(name, entry, "table")
        root.tables[key] = _table(key, entry, folder)
    rho = root.constants["rho"] = top["rho"].positive() if "rho" in top else 1.0
    turbulence = read_turbulence(top["turbulence"]) if "turbulence" in top else None
    fields = _OF_FIELDS + _OF_TURBULENCE * bool(turbulence)
    names = materials.scalar_names(named("scalars"), [*root.constants, *root.tables, *fields])
    top = {key: replace(entry, scalars=names) for key, entry in top.items()}
    mu, variables = materials.viscosity(top["mu"]), (*"xyzt", *names)
    if isinstance(mu, float):
        root.constants["mu"] = mu

    stokes = "equations" in top and top["equations"].choice(("navier_stokes", "stokes")) == "stokes"

    def boundaries(key: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.name() for each in top[key].items())) if key in top else ()

    case = Case(
        source=source,
        mesh=_mesh(top["mesh"], folder) if "mesh" in top else None,
        equations="stokes" if stokes else "navier_stokes",
        mu=mu if isinstance(mu, float) else math.nan,
        viscosity=None if isinstance(mu, float) else mu,
        rho=rho,
        time=_time(top["time"]) if "time" in top else None,
        boundaries={name: condition(entry) for name, entry in named("boundaries").items()},
        initial=top["initial"].vector("xyzt") if "initial" in top else None,
        force=top["force"].vector(variables) if "force" in top else None,
        where={name: _selection(name, entry) for name, entry in named("where").items()},
        forces=boundaries("forces"),
        tables=root.tables,
        torques={name: _point(entry) for name, entry in named("torques").items()},
        wall_shear=boundaries("wall_shear"),
        averages=_averages(top["averages"]) if "averages" in top else None,
        lines={name: _line(name, entry) for name, entry in named("lines").items()},
        probes={name: _point(entry) for name, entry in named("probes").items()},
        output=_output(top["output"]) if "output" in top else Output(),
        solver=_solver(top),
        permeability=materials.spread(top["permeability"], variables)
        if "permeability" in top
        else None,
        extensions={
            key: materials.spread(top[key], (*variables, SHEAR_RATE))
            for key in extensions.KEYS
            if key in top
        },
        scalars={name: materials.scalar(entry) for name, entry in named("scalars").items()},
        periodic=_periodic(top["periodic"]) if "periodic" in top else (),
        stabilisation=top["stabilisation"].choice(("auto", "none", "streamline"))
        if "stabilisation" in top
        else "auto",
        view=read_viewpoint(top["view"]) if "view" in top else Viewpoint(),
        max_dofs=top["max_dofs"].positive() if "max_dofs" in top else None,
        stability=read_stability(top["stability"]) if "stability" in top else None,
        disturbance=top["disturbance"].number() if "disturbance" in top else 0.0,
        turbulence=turbulence,
        parameters=parameters,
        written=Written(written, folder.absolute()),
        sensitivities=read_sensitivities(top["sensitivities"], parameters)
        if "sensitivities" in top
        else None,
    )
    case = with_rotation(case, top.get("rotation"), top.get("geometry"), boundaries("solids"))
    case = materials.with_solids(case, boundaries("solids"))
    case = with_accuracy(with_quantities(case, named("quantities")), top.get("accuracy"))
    case = with_eddies(case)
    return with_geometry(replace(case, notices=_notices(case)), top.get("geometry"))


def read_layers(entry: Entry) -> Layers | Literal["auto"] | None:
    """Return what ``mesh.layers`` says."""
    if entry.means("auto") or entry.means("none"):
        return "auto" if entry.means("auto") else None
    if not isinstance(entry.value, Mapping):
        entry.expected("auto, or a mapping such as {first: 0.02, count: 6, growth: 1.2}")
    keys = entry.section(("first", "count", "growth"), required=("first", "count"))
    if (count := keys["count"].integer(1)) > _MOST_LAYERS:
        keys["count"].expected(f"at most {_MOST_LAYERS}")
    if (growth := keys["growth"].number() if "growth" in keys else _GROWTH) < 1:
        keys["growth"].expected("a ratio of at least 1")
    return Layers(keys["first"].positive(), count, growth)


def _periodic(entry: Entry) -> tuple[tuple[str, str], ...]:
    pairs = entry.items()
    if pairs and not any(isinstance(each.value, list | tuple) for each in pairs):
        pairs = [entry]
    if any(len(each.items()) != 2 for each in pairs):
        entry.expected("pairs of boundaries, such as [[left, right]]")
    return tuple((first.name(), second.name()) for first, second in (p.items() for p in pairs))


def _mesh(entry: Entry, folder: Path) -> MeshSource:
    keys = {"file": entry}
    if isinstance(entry.value, Mapping):
        keys = entry.section(
            ("file", "tags", "refine", "regions", "size", "scale", "layers"), required=("file",)
        )
    regions = [each.name() for each in keys["regions"].items()] if "regions" in keys else []
    return MeshSource(
        file=_path(keys["file"], folder),
        tags=_path(keys["tags"], folder) if "tags" in keys else None,
        refine=keys["refine"].integer(0) if "refine" in keys else 0,
        regions=tuple(regions) or None,
        layers=read_layers(keys["layers"]) if "layers" in keys else None,
        **{key: keys[key].positive() for key in ("size", "scale") if key in keys},
    )


def _path(entry: Entry, folder: Path) -> Path:
    name = os.fspath(entry.value) if isinstance(entry.value, os.PathLike) else entry.value
    if not isinstance(name, str) or not name.strip() or re.search(r"[\0\ud800-\udc7f]", name):
        entry.expected(f"the path of a {'mesh' if entry.path[0] == 'mesh' else 'CSV'} file")
    # A path typed on Windows has backslashes.
    paths = [folder / os.path.expanduser(each) for each in (name, name.replace("\\", "/"))]
    return next(filter(os.path.exists, paths), paths[0]).absolute()


def _time(entry: Entry) -> Time | None:
    if entry.means("steady"):
        return None
    if not isinstance(entry.value, Mapping):
        entry.expected("steady, or a mapping such as {end: 8, step: auto}")
    known = ("end", "step", "cfl", "max_step", "tolerance", "order", "convection")
    keys = entry.section(known, required=("end",))
    if "step" in keys and keys["step"].means("auto"):
        del keys["step"]
    order, convection = keys.pop("order", None), keys.pop("convection", None)
    if order and order.number() not in (1, 2, 3, 4):
        order.expected("1, 2, 3 or 4")
    time = Time(
        **{key: each.positive() for key, each in keys.items()},
        order=int(order.number()) if order else None,
        convection=convection.choice(("auto", "explicit", "implicit")) if convection else None,
    )
    least, most = _TOLERANCES
    if time.tolerance and not least <= time.tolerance <= most:
        keys["tolerance"].expected(f"a relative error between {least:g} and {most:g}")
    for key in ("step", "max_step"):
        if key in keys and time.end + getattr(time, key) / _STEP_PARTS == time.end:
            keys[key].fail(f"too small to advance a time of {time.end:g} in double precision")
    return time


def _output(entry: Entry) -> Output:
    keys = entry.section(("interval", "checkpoint_seconds"))
    return Output(**{key: each.positive() for key, each in keys.items()})


def _table(name: str, entry: Entry, folder: Path) -> Table:
    keys = {"file": entry}
    if isinstance(entry.value, Mapping):
        known = ("file", "repeat", "period", "interpolation", "columns", "time", "value", "decimal")
        keys = entry.section(known, required=("file",))
    time, value = (keys[k].name() if k in keys else None for k in ("time", "value"))
    if "columns" in keys:
        if len(pair := keys["columns"].items()) != 2:
            keys["columns"].expected("two headings or numbers, such as [time, flow]")
        time, value = (each.name() for each in pair)
    file = _path(keys["file"], folder)
    decimal = keys["decimal"].choice(("point", "comma")) if "decimal" in keys else None
    try:
        (times, values), notices = read_columns(file, time, value, decimal)
    except InputError as error:
        entry.fail(str(error))
    period = span = float(times[-1] - times[0])
    if "period" in keys and (period := keys["period"].positive()) < (1 - ROUNDING) * span:
        keys["period"].expected(f"at least the {span:g} that the rows span")
    repeats = keys["repeat"].switch() if "repeat" in keys else "period" in keys
    joint = keys["interpolation"].choice(("linear", "cubic")) if "interpolation" in keys else ""
    return Table(name, file, times, values, period if repeats else None, joint == "cubic", notices)


def _line(name: str, entry: Entry) -> Line:
    if not re.fullmatch(r"\w[\w .+-]{0,60}", name):
        entry.fail("a line's name is part of a file's: use letters, digits, _ and -")
    keys = entry.section(("from", "to", "points"), required=("from", "to"))
    points = keys["points"].integer(2) if "points" in keys else _POINTS
    if points > _MOST_POINTS:
        keys["points"].expected(f"at most {_MOST_POINTS:,}")
    if (line := Line(_point(keys["from"]), _point(keys["to"]), points)).start == line.end:
        entry.fail("its two ends are the same point")
    return line


def _averages(entry: Entry) -> float | None:
    if not isinstance(entry.value, Mapping):
        return 0.0 if entry.switch() else None
    keys = entry.section(("start",))
    return keys["start"].not_negative() if keys else 0.0


def _name_for_formulas(name: str, entry: Entry, what: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z_0-9]*", name):
        entry.fail(f"a {what}'s name has only the letters a to z, digits and _")
    if name.lower() in RESERVED | {"mu", "rho", *entry.constants}:
        entry.fail("formulas already use this name; choose another")
    return name.lower()


def _notices(case: Case) -> tuple[str, ...]:
    tables = case.tables.items()
    notices = [f"tables.{name}: {each}" for name, table in tables for each in table.notices]
    for label, each in case.boundaries.items():
        formula = each.value.parts[0] if each.kind == "flow_rate" and each.value else None
        for table in formula.tables if isinstance(formula, Formula) else ():
            plain = getattr(formula, "program", ()) == ("t", f"{table.name}()")
            if plain and table.file.suffix.lower() == ".flow" and table.values.mean() < 0:
                notices.append(
                    f"the fluid leaves through {label}, since a .flow file counts inflow as "
                    f"negative. For an inlet, write -{table.name}(t)"
                )
    return tuple(notices)


def _selection(name: str, entry: Entry) -> Any:
    if keyword(name) == "default":
        entry.fail("default stands for the rest of the boundary; choose another name")
    if callable(entry.value):
        return entry.value
    formula = entry.formula("xyz", "a condition such as 'x == 0'")
    if not formula.is_condition:
        entry.expected("a condition such as 'x == 0'")
    return formula


def _point(entry: Entry) -> tuple[float, ...]:
    return tuple(each.number() for each in entry.components())


def _solver(top: Mapping[str, Entry]) -> dict[str, str | float | int]:
    solver: dict[str, str | float | int] = {}
    if "method" in top:
        solver["method"] = keyword(top["method"].name())
    if "element" in top:
        solver["element"] = top["element"].choice(("p2p1", "p3p2")).upper()
    if "rtol" in top:
        solver["rtol"] = rtol = top["rtol"].positive()
        if rtol >= 1:
            top["rtol"].expected("a number below 1")
    if "max_iterations" in top:
        solver["max_iterations"] = top["max_iterations"].integer(1)
    return solver
