"""Bodies of revolution: a sphere, von Kármán's disc, and a nozzle beside its run in 3D."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from mpi4py import MPI
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

from stokes_gen import Flow
from stokes_gen._operator.faces import Face, cells_and_sides
from validation import shapes
from validation.benchmarks import Array, run_example
from validation.steady import CASES, velocities
from validation.table import Range, Row

IN_SPACE = {"mesh": CASES / "nozzle_3d.geo", "geometry": None, "probes.throat": [4, 0, 0]}
"""What makes the example of a nozzle one in 3D."""

HALF_SHELL = """
DefineConstant[radius = 1, size = 0.1]; centre = 0; Point(1) = {0, 0, 0};
Point(2) = {-4, 0, 0}; Point(3) = {-radius, 0, 0}; Point(4) = {0, radius, 0};
Point(5) = {radius, 0, 0}; Point(6) = {4, 0, 0}; Point(7) = {0, 4, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Line(4) = {5, 6};
Circle(5) = {6, 1, 7}; Circle(6) = {7, 1, 2}; Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Physical Curve("body") = {2, 3}; Physical Curve("outer") = {5, 6}; Physical Surface("fluid") = {1};
"""
SPINNING: dict[str, Any] = {
    "geometry": "axisymmetric",
    "equations": "stokes",
    "mu": 1,
    "boundaries": {"outer": {"velocity": [1, 0, "y"]}, "body": "wall"},
    "torques": {"body": [0, 0]},
    "quantities": {"drag": "force_x(body)", "torque": "torque_x(body)"},
}
"""A sphere at rest, in one of the radius 4 that moves past it and turns."""

_RADIAL_SLOPE, _SWIRL_SLOPE = 0.51023262, -0.61592201
"""Von Kármán's F'(0) and G'(0)."""


def sphere() -> Iterator[Row]:
    """The drag coefficient, and the length of the eddy behind the sphere."""
    for reynolds, drag, length in ((100, 1.0895, 0.87), (200, 0.771, 1.44)):
        flow = run_example("sphere", **{"parameters.reynolds": reynolds})
        force = flow.measurements.columns()["forces/sphere"][-1, 0]
        yield Row(f"drag, Re {reynolds}", 8 / math.pi * force, drag, 0.005)
        end = brentq(lambda x, flow=flow: velocities(flow, [(x, 0)])[0, 0], 0.7, 3, xtol=1e-4)
        yield Row(f"length of the wake, Re {reynolds}", end - 0.5, length, 0.02)


def _similarity_solution(x: Array) -> Array:
    """Return H, r F and r G for Ω = ν = 1, where the distance from the disc is x[0]."""

    def slopes(_: Array, f: Array) -> Array:
        H, F, G, dF, dG = f
        return np.array([-2 * F, dF, dG, F * F - G * G + H * dF, 2 * F * G + H * dG])

    def ends(near: Array, far: Array) -> Array:
        return np.array([near[0], near[1], near[2] - 1, far[1], far[2]])

    z = np.linspace(0, 30, 300)
    guess = np.array([np.exp(-z) - 1, 0 * z, np.exp(-z), 0 * z, -np.exp(-z)])
    H, F, G = solve_bvp(slopes, ends, z, guess, tol=1e-9, max_nodes=10**5).sol(x[0])[:3]
    return np.array([H, x[1] * F, x[1] * G])


def disc() -> Iterator[Row]:
    """A disc at Ω R²/ν = 400, from rest, with the similarity solution on the outer boundary."""
    radius, inside = 20.0, np.array([[1.0], [10.0]])
    mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, radius]], (32, 40))
    mesh.geometry.x[:, 0] = 8 * np.expm1(2 * mesh.geometry.x[:, 0]) / np.expm1(2)
    boundaries = {"disc": {"velocity": [0, 0, "y"]}, "default": {"velocity": _similarity_solution}}
    case: dict[str, Any] = {"geometry": "axisymmetric", "mu": 1, "boundaries": boundaries}
    case |= {"where": {"disc": "x == 0"}, "torques": {"disc": [0, 0]}, "wall_shear": ["disc"]}
    flow = Flow(mesh, case | {"probes": {"inside": inside[:, 0].tolist()}})
    flow.run()
    swirl = flow.history["torques/disc"][-1, 0] / (math.pi / 2 * radius**4)
    yield Row("G'(0), from the torque", swirl, _SWIRL_SLOPE, 1e-3)
    slope = flow.history["wall_shear/disc"][-1] / (2 / 3 * radius)
    yield Row("F'(0), from the mean shear", math.sqrt(slope**2 - swirl**2), _RADIAL_SLOPE, 1e-3)
    found, exact = flow.history["probes/inside/velocity"][-1], _similarity_solution(inside)[:, 0]
    for name, ours, theirs in zip(("axial", "radial", "swirling"), found, exact, strict=True):
        yield Row(f"{name} velocity at (1, 10)", ours, theirs, 1e-3)


def nozzle() -> Iterator[Row]:
    """The half plane beside the run in 3D."""
    ours, theirs = (run_example("nozzle", **keys).measurements.columns() for keys in ({}, IN_SPACE))
    for title, path in (
        ("pressure at the inlet", "pressures/inlet"),
        ("force on the wall", "forces/wall"),
        ("mean wall shear stress", "wall_shear/wall"),
        ("speed in the throat", "probes/throat/velocity"),
        ("kinetic energy", "kinetic_energy"),
    ):
        found, reference = (np.ravel(each[path][-1])[0] for each in (ours, theirs))
        yield Row(title, found, reference, 0.005)


def iterations() -> Iterator[Range]:
    """The Krylov iterations over those of the plane flow on the same mesh, mirrored in the axis."""
    plane = {"geometry": None, "boundaries.default": "slip"}
    steps, stokes = {"time.end": 0.5, "time.step": 0.025}, {"equations": "stokes"}
    swirl = {"boundaries.inlet": {"velocity": ["(1 - y^2)/2", 0, "y*(1 - y^2)/2"]}}
    for name, title, keys, own in (
        ("sphere", "sphere, Re 100", {}, {}),
        ("sphere", "sphere, Stokes", stokes, {}),
        ("sphere", "sphere, in time", steps, {}),
        ("sphere", "spinning sphere", {}, {"boundaries.sphere": {"velocity": [0, 0, "y"]}}),
        ("nozzle", "nozzle", {}, {}),
        ("nozzle", "nozzle, refined twice", {"mesh.refine": 2}, {}),
        ("nozzle", "nozzle, P3/P2", {"element": "P3P2"}, {}),
        ("nozzle", "nozzle, Stokes", stokes, {}),
        ("nozzle", "nozzle, in time", steps, {}),
        ("nozzle", "nozzle with swirl", {}, swirl),
        ("nozzle", "nozzle with swirl, in time", steps, swirl),
    ):
        # The plane nozzle has the same speed in its outlet.
        flat = plane | ({"boundaries.inlet.flow_rate": 0.5} if name == "nozzle" else {})
        ours, theirs = (run_example(name, **keys | each).linear.iterations for each in (own, flat))
        yield Range(f"{title}: {ours} over {theirs}", ours / theirs, (0, 1.5))


def sphere_torque(radius: float) -> float:
    """Return the exact one in ``SPINNING``."""
    return 8 * math.pi * radius**3 / (1 - (radius / 4) ** 3)


def shape_gradient() -> Iterator[Row]:
    """That sphere's forces, differentiated in its radius; exactly, and by runs at Re 10."""
    heat = {"diffusivity": 0.2, "boundaries": {"outer": {"value": 0}, "body": {"value": 1}}}
    fast = SPINNING | {"equations": "navier_stokes", "mu": 0.2, "scalars": {"T": heat}}
    fast["boundaries"] = {"outer": {"velocity": [1, 0, "y/4"]}, "body": "wall"}
    fast["quantities"] = SPINNING["quantities"] | {"heat": "flux_T(body)"}
    above, below = (shapes.run(HALF_SHELL, fast, radius=each).quantities for each in (1.02, 0.98))
    by_runs = {name: (above[name] - below[name]) / 0.04 for name in above}
    exact = {"drag": shapes.slope(shapes.sphere_drag, 1), "torque": shapes.slope(sphere_torque, 1)}
    asked = {"sensitivities": {"parameters": ["radius"], "walls": ["body"]}}
    for title, keys, references in (("Stokes", SPINNING, exact), ("Re 10", fast, by_runs)):
        flow = shapes.run(HALF_SHELL, keys | asked, radius=1)
        for name, reference in references.items():
            found = flow.sensitivities[name]
            for what, value in (
                ("the wall's derivative", found["walls"]["body"]),
                ("its field's integral", over_sphere(flow.shape_gradients[name])),
                ("the parameter's", found["parameters"]["radius"]),
            ):
                yield Row(f"{title}, {name}, {what}", value, reference, 0.01)


def over_sphere(field: fem.Function) -> float:
    """Return the integral of a function over the inner sphere of ``HALF_SHELL``. Collective."""
    face = Face(field.function_space, cells_and_sides(field.function_space.mesh))
    inner = np.linalg.norm(face.points, axis=2) < 1.001
    areas = inner * face.weights * math.tau * face.points[..., 1]
    return float(face.V.mesh.comm.allreduce(np.sum(areas * face.values(field.x.array))))
