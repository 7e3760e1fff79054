"""The derivatives that the key ``sensitivities`` asks for, from one adjoint for each quantity."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import total
from stokes_gen._flow.accuracy.estimate import formula_slopes
from stokes_gen._flow.accuracy.functionals import has_functional
from stokes_gen._flow.analyses import Analysis
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.case.parameters import OF_MESH, SHAPE, spelt, uses
from stokes_gen._flow.sensitivities.hadamard import ShapeGradients
from stokes_gen._flow.sensitivities.lagrangian import Lagrangian
from stokes_gen._flow.sensitivities.shapes import Motions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.spaces import Indices, Vector
from stokes_gen._results.fields.shape_gradient import on_walls, write_shape_gradients

_PARAMETERS, _WALLS = "sensitivities.parameters", "sensitivities.walls"

_ROUGH, _ROUNDING = 0.1, 1e-9
"""A field gets a notice if its integral misses by the first share of its magnitude's."""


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
    asked: dict[str, Sequence[str]] = {
        "parameters": [spelt(case, name, _PARAMETERS) for name in case.sensitivities.parameters],
        "walls": case.sensitivities.walls,
    }
    results: dict[str, Any] = {
        quantity: {kind: dict.fromkeys(names, math.nan) for kind, names in asked.items() if names}
        for quantity in case.quantities
    }
    found, names = Analysis(results), [n for n in case.quantities if _differentiable(flow, n)]
    if not names:
        return found
    failures: list[str] = []
    try:
        lagrangian = Lagrangian(flow, names, progress)
        for kind, name, slopes in _derivatives(lagrangian, asked, failures):
            for quantity, slope in zip(names, slopes.tolist(), strict=True):
                results[quantity][kind][name] = slope
            if progress:
                progress("", 0.0)  # This is a chance to stop.
        if case.sensitivities.walls and not case.averaged:
            _add_fields(found, flow, lagrangian)
    finally:
        flow.system.update(coefficients)
        flow.cubic = None
    flow.notices += [each for each in lagrangian.notices if each not in flow.notices]
    found.failure = "; ".join(f"sensitivities: {each}" for each in failures)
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


def _derivatives(
    lagrangian: Lagrangian, asked: Mapping[str, Sequence[str]], failures: list[str]
) -> Iterator[tuple[str, str, Vector]]:
    """Yield the kind, the name and the quantities' derivatives of all that has any."""
    motions = Motions(lagrangian.level.flow, asked["parameters"])
    for name in asked["parameters"]:
        try:
            velocity, slopes = motions.of_parameter(name), lagrangian.in_parameter(name)
            slopes = slopes if velocity is None else slopes + lagrangian.in_motion(velocity)
        except (InputError, OutOfRangeError) as error:
            failures.append(f"{name} has no derivative: {str(error).rstrip('.')}")
        else:
            yield "parameters", name, slopes
    for name in asked["walls"]:
        yield "walls", name, lagrangian.in_motion(motions.of_wall(name))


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
            if abs(integral - exact) > _ROUGH * size + _ROUNDING * abs(exact):
                lagrangian.notices.append(
                    f"the picture and the field of {name}'s shape gradient on {wall} are only a "
                    f"rough guide: they add up to {integral:.3g}, and the derivative is {exact:.3g}"
                )
    found.fields = fields
    found.write = partial(write_shape_gradients, flow.fields()[0], fields, sides)
