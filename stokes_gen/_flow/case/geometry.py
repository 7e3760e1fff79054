"""The key ``geometry``, and whether a case's vectors and points suit its mesh."""

from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.fields import Callback, Field
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.rotation import check_plane
from stokes_gen._flow.case.values import Entry
from stokes_gen._flow.case.vocabulary import TAKES

_WAVENUMBERS = 0, 1, 2
"""Those that ``stability`` tries by default. Wakes and jets lose their symmetry to 1 or 2."""

_RADIAL_FORCE = (
    "force: in an axisymmetric flow its second component pulls along the radius, all around the "
    "axis. Gravity must act along x"
)


def with_geometry(case: Case, entry: Entry | None) -> Case:
    """Return a case with what ``geometry`` says. Rotation or a third component makes a swirl."""
    if entry is None or entry.choice(("plane", "axisymmetric")) == "plane":
        if case.stability and case.stability.wavenumbers:
            raise InputError(
                f"{case.source}: stability.wavenumbers: they count waves around the axis, and so "
                "need geometry: axisymmetric"
            )
        return case
    if case.stability and not case.stability.wavenumbers:
        case = replace(case, stability=replace(case.stability, wavenumbers=_WAVENUMBERS))
    radial = case.force.parts[1:2] if case.force else ()
    pulls = radial and (own := Field("", radial)).is_uniform and not own.is_zero
    case = replace(case, axisymmetric=True, notices=(*case.notices, *[_RADIAL_FORCE] * bool(pulls)))
    swirls = case.rotation or any(_components(each) == 3 for each in case.vectors)
    return with_swirl(case) if swirls else case


def with_swirl(case: Case) -> Case:
    """Return an axisymmetric case in which every vector has a third component, by default zero."""
    boundaries = {
        label: replace(each, value=_padded(each.value)) if TAKES[each.kind] == "vector" else each
        for label, each in case.boundaries.items()
    }
    force, initial = _padded(case.force), _padded(case.initial)
    return replace(case, swirl=True, force=force, initial=initial, boundaries=boundaries)


def _padded(vector: Field | None) -> Field | None:
    if vector is None or _components(vector) != 2:
        return vector
    if len(vector.parts) == 2:
        return replace(vector, parts=(*vector.parts, Formula("0", (0.0,))))
    (given,) = vector.parts
    assert isinstance(given, Callback)

    @wraps(given.function)  # Its signature says whether it takes the time.
    def function(*arguments: Any) -> list[Any]:
        return [*given.function(*arguments), 0.0]

    return replace(vector, parts=(Callback(function),))


def _components(vector: Field) -> int:
    """A caller's function shows it by what it returns: for no point, or else for any one."""
    if isinstance(function := vector.parts[0], Callback) and len(vector.parts) == 1:
        for x in (np.zeros((3, 0)), np.array([[0.0], [1.0], [0.0]])):
            with suppress(Exception), np.errstate(all="ignore"):  # It may know only its own domain.
                return len(function.bind(x)(0.0))
    return len(vector.parts)


def check_dimension(case: Case, dim: int) -> None:
    """Refuse a vector or a point that does not suit the mesh's dimension."""
    if case.axisymmetric and dim != 2:
        raise InputError(f"{case.source}: geometry: axisymmetric needs a 2D mesh, but this is 3D")
    if case.rotation and dim == 2 and not case.axisymmetric:
        check_plane(case.rotation)
    lengths = {each.key: len(each.parts) for each in case.vectors if len(each.parts) > 1}
    lengths = {} if case.axisymmetric else lengths
    lengths |= {f"{case.source}: probes.{name}": len(at) for name, at in case.probes.items()}
    points = {
        f"torques.{n}": at[:dim] if not any(at[dim:]) else at for n, at in case.torques.items()
    }
    for name, line in case.lines.items():
        points |= {f"lines.{name}.from": line.start, f"lines.{name}.to": line.end}
    lengths |= {f"{case.source}: {key}": len(at) for key, at in points.items()}
    for key, length in lengths.items():
        if length != dim:
            raise InputError(f"{key}: has {length} components, but the mesh is {dim}D")
    for quantity in case.quantities.values():
        for column, (path, component) in quantity.measurements.items():
            if reason := _why_not(case, dim, path.startswith("torques/"), component):
                raise InputError(
                    f"{quantity.key}: there is no {column.partition(':')[0]}, {reason}"
                )


def _why_not(case: Case, dim: int, torque: bool, component: int | None) -> str:
    """Return why a measurement lacks a component, or "" if it has it."""
    if not case.axisymmetric:
        return "since the mesh is 2D" * (dim == 2 and (component == 2) != torque)
    if torque:
        return "since a body of revolution has only a torque_x, about its axis" * bool(component)
    return "since the flow has no swirl" * (component == 2 and not case.swirl)
