"""A case with other values of its parameters, and what each of those acts on.

Formulas hold a parameter's value, not its name. So the case is read again, and whatever a key may
say then follows the parameters with no code of its own.
"""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from numbers import Real

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import suggestion
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.schema import build_case

SHAPE = "shape"
"""Stands beside a case's fields for the constants of its gmsh script."""

OF_MESH = frozenset([SHAPE, "mesh", "where"])
"""These say where the fluid and its boundaries are."""

_INERT = frozenset(
    [
        *("parameters", "written", "solver", "output", "view", "lines", "averages", "initial"),
        *("accuracy", "max_dofs", "stability", "disturbance", "sensitivities"),
    ]
)
"""These change neither a steady flow nor its quantities."""

_TRIAL = 1e-3
"""A parameter is tried at this share of its value, or of 1, to either side."""


def spelt(case: Case, name: str, key: str) -> str:
    """Return a parameter's name in the case's own letter case, given the key that names it."""
    for each in case.parameters:
        if each.lower() == str(name).lower():
            return each
    advice = suggestion(str(name), case.parameters) if case.parameters else "It has none."
    if str(name).lower() in ("mu", "rho"):
        advice = f"Name its value under parameters, and write that name for {str(name).lower()}."
    raise InputError(f"{case.source}: {key}: the case has no parameter {name}. {advice}")


def varied(case: Case, values: Mapping[str, float]) -> Case:
    """Return a case with some parameters changed, and with them those that use these.

    Raises:
        InputError: If there is no such parameter, or a key cannot take the new value.
    """
    given = dict(case.written.keys.get("parameters") or {})
    for name, value in values.items():
        own = spelt(case, name, "parameters")
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{case.source}: parameters.{own}: expected a number, not {value!r}")
        given[own] = float(value)
    new = build_case({**case.written.keys, "parameters": given}, case.source, case.written.folder)
    return dataclasses.replace(  # These are what the reader or the error bars may have changed.
        new,
        text=case.text,
        notices=case.notices,
        stabilisation=case.stabilisation,
        scalars={name: each for name, each in new.scalars.items() if name in case.scalars},
        quantities={name: each for name, each in new.quantities.items() if name in case.quantities},
    )


def differences(case: Case, other: Case, shape: Collection[str] = ()) -> set[str]:
    """Return the fields in which two variants differ, of those that matter to a steady flow.

    Args:
        shape: The parameters that have reached the mesh's script.
    """
    names = (each.name for each in dataclasses.fields(case) if each.name not in _INERT)
    found = {name for name in names if _differ(getattr(case, name), getattr(other, name))}
    moved = any(case.parameters.get(name) != other.parameters.get(name) for name in shape)
    return found | {SHAPE} if moved else found


def uses(case: Case, name: str, key: str, shape: Collection[str] = ()) -> set[str]:
    """Return the ``differences`` that a parameter makes, given the key that names it.

    Raises:
        InputError: If there is no such parameter, nothing uses it, or it cannot vary.
    """
    name, failures = spelt(case, name, key), []
    for step in (_TRIAL, -_TRIAL):
        value = case.parameters[name] + step * (abs(case.parameters[name]) or 1)
        try:
            if found := differences(case, varied(case, {name: value}), shape):
                return found
        except InputError as error:
            failures.append(str(error).removeprefix(f"{case.source}: "))
    if len(failures) > 1:
        raise InputError(f"{case.source}: {key}: {name} cannot vary, because of {failures[0]}")
    advice = "Write it in a formula"
    if case.mesh is None:
        advice += ", or pass it to a .geo script by the parameters of mesh_gen.read"
    elif case.mesh.file.suffix.lower() == ".geo":
        advice += f", or in the mesh's script as DefineConstant[{name} = ...];"
    raise InputError(
        f"{case.source}: {key}: nothing uses the parameter {name}: neither the flow nor a quantity "
        f"changes with it. {advice}"
    )


def check_fixed_mesh(case: Case, changed: Collection[str], what: str) -> None:
    """Refuse some ``differences`` if they need another mesh, given what the message starts with."""
    if found := OF_MESH.intersection(changed):
        part = "the boundaries under where" if found == {"where"} else "the mesh"
        raise InputError(
            f"{case.source}: {what} changes {part}, so each value needs a run of its own, as in a "
            "sweep"
        )


def numbers(part: object) -> list[float]:
    """Return all that a part of a case holds. Only they differ between a case's variants."""
    return [*_numbers(part)]


def _differ(part: object, other: object) -> bool:
    if part is other:
        return False
    first, second = numbers(part), numbers(other)
    return first != second and not np.array_equal(first, second, equal_nan=True)


def _numbers(part: object) -> Iterator[float]:
    if isinstance(part, Formula):
        yield from (step for step in part.program if not isinstance(step, str))
        yield from _numbers(part.tables)
    elif isinstance(part, Real):
        yield float(part)
    elif dataclasses.is_dataclass(part):
        yield from _numbers([getattr(part, each.name) for each in dataclasses.fields(part)])
    elif isinstance(part, Mapping | list | tuple):
        for each in part.values() if isinstance(part, Mapping) else part:
            yield from _numbers(each)
