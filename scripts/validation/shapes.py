"""Shape gradients against the change of a cylinder's and a sphere's drag with the radius."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mesh_gen
from stokes_gen import Flow
from stokes_gen._operator.faces import Face, cells_and_sides
from validation.table import Row

_ALLOWED = 0.01

_CHANGE = 0.02
"""The share by which the radius differs to either side, in runs on meshes of their own."""

GRADED = """
Field[1] = MathEval;
Field[1].F = Sprintf("%g*Sqrt((x - %g)^2 + (y - %g)^2 + z^2)", size, centre, centre);
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.ElementOrder = 2;
"""
ANNULUS = """
SetFactory("OpenCASCADE"); DefineConstant[radius = 1, size = 0.2]; centre = 0;
Circle(1) = {0, 0, 0, 4}; Circle(2) = {0, 0, 0, radius};
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {1, 2};
Physical Curve("outer") = {1}; Physical Curve("body") = {2};
"""
_SHELL = """
SetFactory("OpenCASCADE"); DefineConstant[radius = 1, size = 0.22]; centre = 0;
Sphere(1) = {0, 0, 0, 4}; Sphere(2) = {0, 0, 0, radius};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
body() = Surface In BoundingBox{-2, -2, -2, 2, 2, 2}; outer() = Surface{:}; outer() -= body();
Physical Surface("body") = body(); Physical Surface("outer") = outer();
"""
_CHANNEL = """
DefineConstant[radius = 0.05]; size = 0.12; centre = 0.2;
Point(1) = {0, 0, 0}; Point(2) = {2.2, 0, 0}; Point(3) = {2.2, 0.41, 0}; Point(4) = {0, 0.41, 0};
Point(5) = {0.2, 0.2, 0}; Point(6) = {0.2 + radius, 0.2, 0}; Point(7) = {0.2 - radius, 0.2, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5, 6}; Plane Surface(1) = {1, 2};
Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2}; Physical Curve("body") = {5, 6};
Physical Curve("walls") = {1, 3}; Physical Surface("fluid") = {1};
"""
_QUARTER = """
SetFactory("OpenCASCADE"); DefineConstant[radius = 1]; size = 0.22; centre = 0;
Box(1) = {-4, 0, 0, 12, 3, 3}; Sphere(2) = {0, 0, 0, radius};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Physical Surface("body") = Surface In BoundingBox{-2, -2, -2, 2, 2, 2};
Physical Surface("inlet") = Surface In BoundingBox{-5, -1, -1, -3, 4, 4};
Physical Surface("outlet") = Surface In BoundingBox{7, -1, -1, 9, 4, 4};
Physical Volume("fluid") = {1};
"""
_ASKED = {"parameters": ["radius"], "walls": ["body"]}


def run(script: str, keys: Mapping[str, Any], **parameters: float) -> Flow:
    """Return a solved flow, whose quantities are by default the body's drag. Collective."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "body.geo")).write_text(script + GRADED)
        usual = {"quantities": {"drag": "force_x(body)"}, "parameters": parameters}
        flow = Flow(mesh_gen.read(path, parameters=parameters), usual | dict(keys))
        flow.run()
    return flow


def creeping(dim: int) -> dict[str, Any]:
    """Return the keys of Stokes flow around a body at rest, in a container that moves past it."""
    boundaries = {"outer": {"velocity": [1, 0, 0][:dim]}, "body": "wall"}
    return {"equations": "stokes", "mu": 1, "boundaries": boundaries, "sensitivities": _ASKED}


def cylinder_drag(a: float, b: float = 4) -> float:
    """Return that flow's exact drag, between circles of two radii."""
    return 4 * math.pi / (math.log(b / a) - (b * b - a * a) / (b * b + a * a))


def sphere_drag(a: float, b: float = 4) -> float:
    """Return it between spheres."""
    k = a / b
    return 6 * math.pi * a * (1 - k**5) / (1 - 9 * k / 4 + 5 * k**3 / 2 - 9 * k**5 / 4 + k**6)


def slope(function: Callable[[float], float], x: float, share: float = 1e-5) -> float:
    """Return a central difference quotient."""
    return (function(x * (1 + share)) - function(x * (1 - share))) / (2 * share * x)


def field_integral(flow: Flow, quantity: str) -> float:
    """Return that of a shape gradient over the body, which touches no other wall. Collective."""
    field = flow.shape_gradients[quantity]
    face = Face(field.function_space, cells_and_sides(field.function_space.mesh))
    whole = (field.x.array[face.nodes].all(axis=1))[:, None]
    mine = np.sum(whole * face.weights * face.values(field.x.array))
    return float(field.function_space.mesh.comm.allreduce(mine))


def _rows(title: str, flow: Flow, quantity: str, reference: float) -> Iterator[Row]:
    found = flow.sensitivities[quantity]
    yield Row(f"{title}, the wall's derivative", found["walls"]["body"], reference, _ALLOWED)
    yield Row(f"{title}, its field's integral", field_integral(flow, quantity), reference, _ALLOWED)
    yield Row(f"{title}, the parameter's", found["parameters"]["radius"], reference, _ALLOWED)


def _against_runs(title: str, script: str, keys: dict[str, Any], radius: float) -> Iterator[Row]:
    flow = run(script, keys | {"sensitivities": _ASKED}, radius=radius)
    radii = [radius * (1 + _CHANGE), radius * (1 - _CHANGE)]
    above, below = (run(script, keys, radius=each).quantities for each in radii)
    for name in above:
        reference = (above[name] - below[name]) / (radii[0] - radii[1])
        yield from _rows(f"{title}, {name}", flow, name, reference)


def cylinder() -> Iterator[Row]:
    """Shape gradient, cylinder."""
    flow = run(ANNULUS, creeping(2), radius=1)
    yield from _rows("Stokes", flow, "drag", slope(cylinder_drag, 1))
    heat = {"diffusivity": 2e-3, "boundaries": {"inlet": {"value": 0}, "body": {"value": 1}}}
    keys = {
        "mu": 1e-3,
        "boundaries": {"inlet": {"flow_rate": 0.082}, "outlet": "outflow", "default": "wall"},
        "scalars": {"T": heat},
        "quantities": {"drag": "500*force_x(body)", "heat": "flux_T(body)"},
    }
    yield from _against_runs("Re 20", _CHANNEL, keys, 0.05)


def sphere() -> Iterator[Row]:
    """Shape gradient, sphere."""
    yield from _rows("Stokes", run(_SHELL, creeping(3), radius=1), "drag", slope(sphere_drag, 1))
    boundaries = {"inlet": {"velocity": [1, 0, 0]}, "outlet": "outflow", "body": "wall"}
    keys = {"mu": 0.1, "boundaries": boundaries | {"default": "slip"}}
    yield from _against_runs("Re 20, a quarter", _QUARTER, keys, 1)
