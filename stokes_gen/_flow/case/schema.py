"""The keys of a case and what each may hold. docs/case-file.md describes them."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief, suggestion
from stokes_gen._flow.boundaries import KINDS
from stokes_gen._flow.case import materials
from stokes_gen._flow.case.formula import RESERVED, Formula
from stokes_gen._flow.case.model import Case, Condition, MeshSource, Output, Time
from stokes_gen._flow.case.values import Entry, keyword

CASE_KEYS = (
    *("mesh", "equations", "parameters", "mu", "rho", "initial", "force"),
    *("where", "boundaries", "time", "forces", "probes", "output", "stabilisation"),
    *("permeability", "scalars", "periodic"),
)
"""The keys that describe the flow. A file may also hold those that choose the solver."""

SOLVER_KEYS = ("method", "element", "rtol", "max_iterations")


def build_case(data: Mapping[str, Any], source: str = "case", folder: Path = Path()) -> Case:
    """Check a mapping with the keys of a case file, and return the case.

    In the place of a formula or of a whole vector there may be a function f(x) or f(x, t), where x
    has the shape (3, n); a flow rate may be a function of t.

    Args:
        data: The keys and their values.
        source: The name that messages start with.
        folder: Where a relative path to the mesh starts.

    Raises:
        InputError: Anything that can be refused without seeing the mesh.
    """
    root = Entry(data, source, (), {})
    top = root.section((*CASE_KEYS, *SOLVER_KEYS), required=("mu",))
    if "periodic" not in top:
        root.section((*CASE_KEYS, *SOLVER_KEYS), required=("boundaries",))

    def named(key: str) -> dict[str, Entry]:
        return top[key].named() if key in top else {}

    for name, entry in named("parameters").items():
        if not re.fullmatch(r"[A-Za-z_][A-Za-z_0-9]*", name):
            entry.fail("a parameter's name has only the letters a to z, digits and _")
        if name.lower() in RESERVED | {"mu", "rho"}:
            entry.fail("formulas already use this name; choose another")
        root.constants[name.lower()] = entry.number()
    rho = root.constants["rho"] = top["rho"].positive() if "rho" in top else 1.0
    names = materials.scalar_names(named("scalars"), list(root.constants))
    top = {key: replace(entry, scalars=names) for key, entry in top.items()}
    mu, variables = materials.viscosity(top["mu"]), (*"xyzt", *names)
    if isinstance(mu, float):
        root.constants["mu"] = mu

    stokes = "equations" in top and top["equations"].choice(("navier_stokes", "stokes")) == "stokes"
    forces = [each.name() for each in top["forces"].items()] if "forces" in top else []
    case = Case(
        source=source,
        mesh=_mesh(top["mesh"], folder) if "mesh" in top else None,
        equations="stokes" if stokes else "navier_stokes",
        mu=mu if isinstance(mu, float) else math.nan,
        viscosity=None if isinstance(mu, float) else mu,
        rho=rho,
        time=_time(top["time"]) if "time" in top else None,
        boundaries={name: _condition(entry) for name, entry in named("boundaries").items()},
        initial=top["initial"].vector("xyzt") if "initial" in top else None,
        force=top["force"].vector(variables) if "force" in top else None,
        where={name: _selection(name, entry) for name, entry in named("where").items()},
        forces=tuple(dict.fromkeys(forces)),
        probes={name: _point(entry) for name, entry in named("probes").items()},
        output=_output(top["output"]) if "output" in top else Output(),
        solver=_solver(top),
        permeability=materials.spread(top["permeability"], variables)
        if "permeability" in top
        else None,
        scalars={name: materials.scalar(entry) for name, entry in named("scalars").items()},
        periodic=_periodic(top["periodic"]) if "periodic" in top else (),
        streamline="stabilisation" in top
        and top["stabilisation"].choice(("none", "streamline")) == "streamline",
    )
    if case.streamline and case.time and not stokes:
        top["stabilisation"].fail(
            "streamline needs `time: steady`; a flow in time has no such terms"
        )
    if case.streamline and not stokes and (case.material or case.buoyant):
        top["stabilisation"].fail(
            "streamline needs a constant mu, no permeability, and no scalar in the force"
        )
    for field in case.data if case.time is None else []:
        if any(isinstance(part, Formula) and part.moves for part in field.parts):
            raise InputError(f"{field.key}: depends on t, but the flow is steady. Set time.end.")
    return case


def check_dimension(case: Case, dim: int) -> None:
    """Refuse a vector whose length is not the mesh's dimension."""
    fields = [*case.data, *filter(None, [case.initial])]
    lengths = {field.key: len(field.parts) for field in fields if len(field.parts) > 1}
    lengths |= {f"{case.source}: probes.{name}": len(at) for name, at in case.probes.items()}
    for key, length in lengths.items():
        if length != dim:
            raise InputError(f"{key}: has {length} components, but the mesh is {dim}D")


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
            ("file", "tags", "refine", "regions", "size", "scale"), required=("file",)
        )
    regions = [each.name() for each in keys["regions"].items()] if "regions" in keys else []
    return MeshSource(
        file=_path(keys["file"], folder),
        tags=_path(keys["tags"], folder) if "tags" in keys else None,
        refine=keys["refine"].integer(0) if "refine" in keys else 0,
        regions=tuple(regions) or None,
        **{key: keys[key].positive() for key in ("size", "scale") if key in keys},
    )


def _path(entry: Entry, folder: Path) -> Path:
    name = os.fspath(entry.value) if isinstance(entry.value, os.PathLike) else entry.value
    if not isinstance(name, str) or not name.strip() or re.search(r"[\0\ud800-\udc7f]", name):
        entry.expected("the path of a mesh file")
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
    if time.tolerance and not 1e-12 <= time.tolerance <= 0.1:
        keys["tolerance"].expected("a relative error between 1e-12 and 0.1")
    if time.tolerance and time.cfl and not time.step:
        keys["cfl"].fail("a step follows either this or time.tolerance; set one of them to null")
    for key in ("step", "max_step"):
        if key in keys and time.end + getattr(time, key) / 1000 == time.end:
            keys[key].fail(f"too small to advance a time of {time.end:g} in double precision")
    return time


def _output(entry: Entry) -> Output:
    keys = entry.section(("interval", "checkpoint_seconds"))
    return Output(**{key: each.positive() for key, each in keys.items()})


def _condition(entry: Entry) -> Condition:
    bare = {name: Condition(name) for name, kind in KINDS.items() if kind.takes == "nothing"}
    bare["outflow"], valued = Condition("pressure"), [name for name in KINDS if name not in bare]
    shown = (
        f"{{{name}: {'[...]' if KINDS[name].takes == 'vector' else 'VALUE'}}}" for name in valued
    )
    forms = f"{', '.join(bare)}, or one of {', '.join(shown)}"
    if isinstance(entry.value, str):
        if keyword(entry.value) in bare:
            return bare[keyword(entry.value)]
        if keyword(entry.value) in ("noslip", "no_slip"):  # Its nearest name is its opposite.
            entry.fail(f"{brief(entry.value)} is unknown. Did you mean wall?")
        if keyword(entry.value.partition(":")[0]) not in valued:
            entry.fail(
                f"{brief(entry.value)} is unknown. {suggestion(entry.value, [*bare, *valued])}"
            )
    if not isinstance(entry.value, Mapping) or any(keyword(key) in bare for key in entry.value):
        entry.expected(forms)
    keys = entry.section(valued)
    if len(keys) != 1:
        entry.expected(forms)
    ((name, value),) = keys.items()
    if KINDS[name].takes == "total":
        if callable(total := value.value):
            value = replace(value, value=lambda x, t: total(t))
        return Condition(name, value.scalar("t"))
    return Condition(
        name, (value.vector if KINDS[name].takes == "vector" else value.scalar)("xyzt")
    )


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
