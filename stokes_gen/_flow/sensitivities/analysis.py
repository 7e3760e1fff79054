"""The derivatives that the key ``sensitivities`` asks for, from one adjoint for each quantity."""

import math
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

import mesh_gen
from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.accuracy.estimate import formula_slopes
from stokes_gen._flow.accuracy.functionals import has_functional
from stokes_gen._flow.analyses import Analysis
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.case.parameters import OF_MESH, SHAPE, spelt, uses, varied
from stokes_gen._flow.sensitivities.hadamard import ShapeGradients
from stokes_gen._flow.sensitivities.lagrangian import Lagrangian
from stokes_gen._flow.sensitivities.motion import node_velocities
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Indices, Reals, Vector
from stokes_gen._results.fields.shape_gradient import on_walls, write_shape_gradients

_PARAMETERS, _WALLS = "sensitivities.parameters", "sensitivities.walls"

_SHAPE_STEP = 1e-4
"""The share of a parameter, or of 1, by which the geometry is built to either side."""

_STILL = 1e-9
"""A boundary that then moves by less than this share of the domain's size stands still."""

_ROUGH = 0.1
"""A field gets a notice if its integral misses by this share of its magnitude's."""


def check(flow: SteadyFlow) -> None:
    """Refuse before the solve what cannot be differentiated. Collective."""
    case, data = flow.case, flow.equations.data
    assert case.sensitivities
    for name in case.sensitivities.parameters:
        changed = uses(case, name, _PARAMETERS, flow.domain.parameters)
        start = f"{case.source}: {_PARAMETERS}: {name}"
        if SHAPE in changed and not flow.domain.has_geometry:
            raise InputError(
                f"{start} shapes the mesh, but the adapted mesh of a restart has no geometry. Run "
                "the case without restart"
            )
        if SHAPE not in changed and (found := changed & OF_MESH):
            raise InputError(
                f"{start} is used under {min(found)}, which has no derivative. A parameter may "
                "change the shape only as a constant of a .geo file"
            )
    given = [data.assignment.parts[n] for n, e in data.objects.items() if _sticks(e)]
    for name in case.sensitivities.walls:
        facets = data.facets(name, _WALLS)
        others = np.setdiff1d(facets, np.concatenate([facets[:0], *given]))
        if not data.comm.allreduce(facets.size) or data.comm.allreduce(others.size):
            raise InputError(
                f"{case.source}: {_WALLS}: {name} is not all wall. Only a boundary with wall or a "
                "given velocity has a shape gradient"
            )


def analyse(flow: SteadyFlow, progress: Progress | None) -> Analysis:
    """Return the derivatives of a solved flow's quantities. Collective."""
    case, coefficients = flow.case, flow.system.coefficients
    assert case.sensitivities
    asked = {
        "parameters": [spelt(case, name, _PARAMETERS) for name in case.sensitivities.parameters],
        "walls": case.sensitivities.walls,
    }
    results: dict[str, Any] = {
        quantity: {kind: dict.fromkeys(names, math.nan) for kind, names in asked.items() if names}
        for quantity in case.quantities
    }
    found, names = Analysis(results), [n for n in case.quantities if _differentiable(flow, n)]
    try:
        lagrangian = Lagrangian(flow, names, progress) if names else None
        for kind, derivatives in (("parameters", _in_parameter), ("walls", _in_wall)):
            for name in asked[kind] if lagrangian else ():
                assert lagrangian
                if progress:
                    progress("", 0.0)  # This is a chance to stop.
                for quantity, x in zip(names, derivatives(lagrangian, name).tolist(), strict=True):
                    results[quantity][kind][name] = x
        if lagrangian and case.sensitivities.walls:
            _add_fields(found, flow, lagrangian)
    finally:
        flow.system.update(coefficients)
        flow.cubic = None
    said = lagrangian.notices if lagrangian else []
    flow.notices += [each for each in said if each not in flow.notices]
    return found


def _sticks(boundary: kinds.Boundary) -> bool:
    return isinstance(boundary, kinds.Wall) and not isinstance(boundary, kinds.FlowRate)


def _differentiable(flow: SteadyFlow, name: str) -> bool:
    """Return whether a quantity is, and otherwise give a notice."""
    quantity = flow.case.quantities[name]
    if not all(has_functional(path) for path, _ in quantity.reads):
        why = "no adjoint is known for what it measures"
    else:
        values = np.array(flow.measurements.latest(quantity.reads))
        if np.isfinite(formula_slopes(quantity, values)).all():
            return True
        why = "its formula has no derivative at these values"
    flow.notices.append(f"{name} has no sensitivities: {why}")
    return False


def _boundary(lagrangian: Lagrangian) -> Face:
    system = lagrangian.level.system
    return Face(system.V, cells_and_sides(system.mesh))


def _in_wall(lagrangian: Lagrangian, name: str) -> Vector:
    face, level = _boundary(lagrangian), lagrangian.level
    cells, sides = cells_and_sides(level.system.mesh, level.flow.equations.data.facets(name)).T
    width = face.dim + 1
    own = np.isin(face.cells * width + face.sides, cells * width + sides)
    return lagrangian.in_motion(node_velocities(face, -np.ones(face.weights.shape) * own[:, None]))


def _in_parameter(lagrangian: Lagrangian, name: str) -> Vector:
    flow, explicit = lagrangian.level.flow, lagrangian.in_parameter(name)
    case, shape, value = flow.case, flow.domain.parameters, flow.case.parameters[name]
    step = _SHAPE_STEP * (abs(value) or 1)
    if not shape:
        return explicit
    sides = [_shape(flow, name, each) for each in (value + step, value - step)]
    if sides[0] == sides[1]:
        return explicit
    face, seams = _boundary(lagrangian), flow.equations.data.assignment.seams.values()
    faces = [face, *(Face(flow.system.V, each) for each in seams)]
    start = f"{name} has no derivative"
    try:
        shifts = _normal_shifts(flow, faces, sides)
    except mesh_gen.MeshError as error:
        raise InputError(f"{start}: {error}") from None
    moving = [largest(flow.system.comm, abs(each).max(initial=0)) > 0 for each in shifts]
    if any(moving[1:]):
        raise InputError(f"{start}: it moves a periodic face")
    if not moving[0]:
        if uses(case, name, _PARAMETERS, shape) <= OF_MESH:
            raise InputError(f"{start}: it reaches the mesh's script, but moves no boundary")
        return explicit
    return explicit + lagrangian.in_motion(node_velocities(face, shifts[0] / (2 * step)))


def _shape(flow: SteadyFlow, name: str, value: float) -> dict[str, float]:
    """Return the script's constants for a parameter's value."""
    try:
        values = varied(flow.case, {name: value}).parameters
    except InputError:  # It is at the end of its range, which a shape's need not be.
        values = {**flow.case.parameters, name: value}
    return {key: values.get(key, own) for key, own in flow.domain.parameters.items()}


def _normal_shifts(
    flow: SteadyFlow, faces: list[Face], sides: list[dict[str, float]]
) -> list[Reals]:
    """Return how far outwards the first geometry lies from the second, at each face's points."""
    d = flow.domain.mesh.geometry.dim
    points = np.concatenate([each.points[..., :d] for each in faces])
    normals = np.concatenate([each.normals[..., :d] for each in faces])
    first, second = mesh_gen.displacements(flow.domain, points, sides)
    shifts = ((first - second) * normals).sum(axis=2)
    shifts[abs(shifts).max(axis=1) < _STILL * np.ptp(flow.domain.exterior.box, axis=0).max()] = 0
    return np.split(shifts, np.cumsum([len(each.cells) for each in faces[:-1]]))


def _add_fields(found: Analysis, flow: SteadyFlow, lagrangian: Lagrangian) -> None:
    """Give an analysis the shape gradients, and compare their integrals with its derivatives."""
    level, case = lagrangian.level, flow.case
    assert case.sensitivities
    walls = {name: level.flow.equations.data.facets(name) for name in case.sensitivities.walls}
    facets: Indices = np.unique(np.concatenate(list(walls.values())))
    level.transpose()
    gradients, fields = ShapeGradients(level, facets), dict[str, fem.Function]()
    face = gradients.face
    sides = np.column_stack([face.cells, face.sides])
    for name, adjoint in lagrangian.adjoints.items():
        nodal = gradients.of(adjoint)
        fields[name] = on_walls(flow.domain.mesh, sides, nodal[face.vertices], name)
        for wall, own in walls.items():
            shares = (face.weights * face.values(nodal))[np.isin(facets, own)]
            integral, size = total(level.system.comm, [shares.sum(), abs(shares).sum()])
            exact = found.results[name]["walls"][wall]
            if abs(integral - exact) > _ROUGH * size + _STILL * abs(exact):
                lagrangian.notices.append(
                    f"the picture and the field of {name}'s shape gradient on {wall} are only a "
                    f"rough guide: they add up to {integral:.3g}, and the derivative is {exact:.3g}"
                )
    found.fields = fields
    found.write = partial(write_shape_gradients, flow.fields()[0], fields, sides)
