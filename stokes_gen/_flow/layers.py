"""Find a case's walls and give them layers, as thin as its Reynolds and Péclet numbers ask for."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

import mesh_gen
from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.assignment import Assignment, with_thin_walls
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.turbulent import friction_speed
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.case.geometry import check_dimension
from stokes_gen._flow.case.model import Case, Layers, Property
from stokes_gen._flow.measurements.reynolds import Reynolds
from stokes_gen._flow.measurements.y_plus import greatest_y_plus
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.regions import Spread
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Indices, taylor_hood

_FIRST, _GROWTH = 0.5, 1.5
"""The first layer's share of the length δ = L/√Re, and the growth. A laminar boundary layer is
about 5 δ thick, so that four or five layers of quadratic cells lie in it."""

_STRETCHED = 0.5
"""Layers are laid only if the first is thinner than this share of the wall's cell size."""

_OF_LIMIT, _TURBULENT_GROWTH = 0.375, 1.6
"""With a turbulence model the first layer has this share of the y⁺ that the element resolves, for
the mean friction. Where the friction is seven times that, it is still thin enough."""


def with_layers(
    case: Case,
    layers: Layers | Literal["auto"],
    read: Callable[[bool], Domain],
    element: str,
    check: Callable[[int, int], object] | None = None,
) -> Domain:
    """Return a case's domain with layers along its walls, refined and cut. Collective.

    Args:
        read: Given True, it returns the unrefined mesh that is to get layers; given False, the mesh
            for a run without any.
    """
    glued = {name.casefold() for pair in case.periodic for name in pair}
    if named := [name for name in case.where if name.casefold() in glued]:
        raise InputError(
            f"{case.source}: mesh.layers needs periodic faces that are groups of the mesh, but "
            f"{named[0]} is chosen by where"
        )
    domain = read(True)
    check_dimension(case, domain.mesh.geometry.dim)
    domain = with_thin_walls(case, domain)
    assignment = Assignment(case, domain)
    V, Q = taylor_hood(assignment.mesh, element)
    data = Conditions(case, domain, V, assignment)
    walls = data.walls
    scale, refine = (case.mesh.scale or 1, case.mesh.refine) if case.mesh else (1, 0)

    def noting(domain: Domain, *notices: str) -> Domain:
        domain = with_thin_walls(case, domain)
        domain.notices += notices
        return domain

    def boundary(facets: Indices) -> mesh_gen.Boundary:
        """Return some facets of the glued mesh as the domain's."""
        d, (cells, sides) = V.mesh.topology.dim, cells_and_sides(V.mesh, facets).T
        return domain.part(
            domain.mesh.topology.connectivity(d, d - 1).array[cells * (d + 1) + sides]
        )

    if not walls:
        return noting(read(False), "mesh.layers is ignored, since the case has no wall")
    notices, count = [], None
    if isinstance(layers, Layers):
        first, count, growth = scale * layers.first, layers.count, layers.growth
    else:
        faces = [data.objects[label].face for label in walls]
        equations = Equations(V, Q, data, case, domain)
        first, growth, why = _chosen(equations, domain, faces)
        if first > _STRETCHED * _cell_size(faces):
            return noting(read(False), f"The walls get no layers, since they need none for {why}.")
        notices.append(
            f"Chose wall layers on {', '.join(walls)} for {why}: the first is {first / scale:.3g} "
            f"thick, in the file's unit, and each is {growth} times the one before."
        )
    layered = mesh_gen.add_layers(
        domain,
        [boundary(data.boundaries[label]) for label in walls],
        first,
        count,
        growth,
        periodic=case.periodic,
        parts=[boundary(assignment.sides(name, "where")) for name in case.where],
        refine=refine,
        check=check,
    )
    return noting(layered, *notices)


def _cell_size(faces: list[Face]) -> float:
    """Return the mean edge of some faces' facets."""
    corners = np.concatenate([face.corners for face in faces])
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    length, count = total(faces[0].V.mesh.comm, [edges.sum(), edges.size])
    return float(length / count)


def _chosen(equations: Equations, domain: Domain, walls: list[Face]) -> tuple[float, float, str]:
    """Return the first layer's thickness, the growth, and the numbers that they are from.

    It follows δ of the velocity or of a scalar, whichever is less. A scalar's is L Pe^(−1/3)
    Re^(−1/6), after Lévêque, if it lies within the velocity's. Beneath a turbulent flow the length
    is ν/uτ, and for a scalar Pr^(−1/3) times that.
    """
    system, drives = equations.system, Reynolds(equations)
    speed, length, _ = drives.expected()
    length = min(length, *(drives.extents_of([face])[-1] for face in walls))
    reynolds = equations.convective * equations.rho * speed * length / system.coefficients.mu
    known = equations.data.levels | {SHEAR_RATE: speed / length}

    def values(law: Property | None) -> np.ndarray | float:
        if law is None:
            return 1.0
        spread = Spread(law, domain, system.points)
        at = spread.positions.shape[:-1]
        return spread(0.0, {name: np.full(at, value) for name, value in known.items()})

    peclet = 0.0
    for scalar in map(equations.case.scalars.__getitem__, equations.case.own_scalars):
        with np.errstate(all="ignore"):
            each = speed * length * np.divide(values(scalar.capacity), values(scalar.conductivity))
        # What does not diffuse forms no layer, and nor does a solid.
        each = np.where(equations.data.assignment.solid, 0, each)
        peclet = max(peclet, largest(system.comm, each[np.isfinite(each)].max(initial=0)))
    why = f"the Reynolds number {reynolds:.3g}" if equations.convective else "Stokes flow"
    why += f" and the Péclet number {peclet:.3g}" if peclet else ""
    reynolds = max(reynolds, 1)
    first = _FIRST * length / max(math.sqrt(reynolds), peclet ** (1 / 3) * reynolds ** (1 / 6))
    why += f", by the length {length:.3g}"
    if equations.case.turbulence and speed:
        nu, aim = speed * length / reynolds, _OF_LIMIT * greatest_y_plus(system.degree)
        aim /= max(peclet / reynolds, 1) ** (1 / 3)
        if (thin := aim * nu / friction_speed(speed, length, nu)) < first:
            return thin, _TURBULENT_GROWTH, f"y+ = {aim:.2g} at {why}"
    return first, _GROWTH, why
