"""Turning frames: Couette flow in each frame and on a sector, a stirred tank, and Ekman layers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import mesh_gen
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.case import read_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from validation.steady import CASES
from validation.table import Range, Row

RINGS, _CAN = str(CASES / "rings.yaml"), str(CASES / "can.yaml")
FRAMES: dict[str, dict[str, Any]] = {
    "fixed": {},
    "turning": {"rotation": {"speed": 1}, "boundaries.rotor": "turning_wall"},
    "mixed": {"rotation": {"speed": 1, "regions": ["inner"]}, "boundaries.rotor": "turning_wall"},
}
SECTOR = {"parameters.sixths": 1, "periodic": [["a", "b"]]}
COUETTE = -0.05 * 16 * math.pi / 3
"""The exact torque on the rotor of that case."""


def solved(name: str, keys: dict[str, Any]) -> tuple[dict[str, Any], list[int]]:
    """Return a steady flow's measurements, and the iterations of each linear solve. Collective."""
    case = read_case(name, keys)
    assert case.mesh
    domain = mesh_gen.read(case.mesh.file, refine=case.mesh.refine, parameters=case.parameters)
    flow = SteadyFlow(case, domain, SolverOptions(**dict[str, Any](case.solver)))
    counts = [0]
    outcome = flow.solve(lambda *_: counts.append(flow.linear.iterations))
    if not outcome.converged:
        raise ConvergenceError(outcome.reason)
    solves = np.diff([*counts, flow.linear.iterations])
    last = {path: series[-1] for path, series in flow.measurements.columns().items()}
    return last, solves[solves > 0].tolist()


def frames() -> Iterator[Row]:
    """Couette flow at Re = 20. The frames may differ by the mesh's error, and a sector by none."""
    for frame, keys in FRAMES.items():
        whole, sixth = (solved(RINGS, keys | each)[0]["torques/rotor"] for each in ({}, SECTOR))
        yield Row(f"torque, {frame} frame", whole, COUETTE, 1e-4)
        yield Row("six times a sector's, beside that", 6 * sixth, whole, 1e-8)


def tank() -> Iterator[Row | Range]:
    """The shipped tank's power number, which falls like 1/Re while inertia does not count."""
    products = {}
    for reynolds in (0.1, 0.3, 1, 200):
        last, solves = solved("stirred_tank", {"parameters.reynolds": reynolds})
        products[reynolds] = last["quantities/power_number"] * reynolds
        if 0.1 < reynolds <= 1:
            title = f"power number times Re, at {reynolds} beside 0.1"
            yield Row(title, products[reynolds], products[0.1], 0.01)
    title = f"Re 200 from rest, power number {products[200] / 200:.3g}: residual"
    yield Row(f"{title} after {len(solves)} solves", last["residual"], 0, 1e-10)


def ekman() -> Iterator[Row | Range]:
    """At an Ekman number of 1e-4: the shipped layer, and a can whose lid turns a little faster."""
    last, solves = solved("ekman", {})
    for axis, stress in zip("xy", last["forces/floor"], strict=False):
        yield Row(f"periodic layer: stress along {axis}", stress, 1e-4 * 0.1 / 0.01, 1e-3)
    yield _most("periodic layer", solves)
    half, solves = solved(_CAN, {"geometry": "axisymmetric", "periodic": None})
    yield _most("can, half plane", solves)
    space, solves = solved(_CAN, {"parameters.dimension": 3})
    yield _most("can, sector in 3D", solves)
    powers = 8 * space["powers/floor"], half["powers/floor"]
    yield Row("can: the floor's power, eight sectors beside the half plane", *powers, 0.01)


def _most(title: str, solves: list[int]) -> Range:
    return Range(f"{title}: most iterations in {len(solves)} solves", max(solves), (1, 100))
