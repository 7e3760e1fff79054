"""Flows that the elements hold exactly, so that only the solver and the time step err."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import (
    Mesh,
    create_unit_cube,
    create_unit_square,
    locate_entities_boundary,
    meshtags,
)
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._flow.interface import Flow
from validation.table import Row

type Array = NDArray[np.float64]


def largest_error(function: fem.Function, exact: Array) -> float:
    """Return the largest error at the nodes; ``exact`` has the components first. Collective."""
    mine = np.abs(function.x.array - exact.T.ravel()).max(initial=0)
    return float(function.function_space.mesh.comm.allreduce(mine, MPI.MAX))


def poiseuille_errors(
    angle: float, width: float, mu: float, rho: float, speed: float, **settings: Any
) -> tuple[float, float]:
    """Return the relative errors of velocity and pressure in a channel twice as long as wide."""
    mesh = create_unit_square(MPI.COMM_WORLD, 8, 6)
    ends = [locate_entities_boundary(mesh, 1, lambda x, at=at: x[0] == at) for at in (0, 1)]
    facets, values = np.concatenate(ends), np.repeat([1, 2], [len(end) for end in ends])
    tags = meshtags(mesh, 1, np.sort(facets), values[np.argsort(facets)].astype(np.int32))
    cosine, sine = math.cos(angle), math.sin(angle)
    along, across = axes = np.array([[cosine, sine], [-sine, cosine]])
    mesh.geometry.x[:, :2] = (mesh.geometry.x[:, :2] * [2 * width, width]) @ axes

    def velocity(x: Array) -> Array:
        s = across @ x[:2] / width
        return np.outer(along, 4 * speed * s * (1 - s))

    boundaries = {1: {"velocity": velocity}, 2: "outflow", "default": "wall"}
    case = {"mu": mu, "rho": rho, "boundaries": boundaries, "time": "steady"}
    flow = Flow(mesh, case | settings, tags)
    flow.run()
    drop = 16 * mu * speed / width
    pressure = drop * (1 - along @ _nodes(flow.p)[:2] / (2 * width))
    return (
        largest_error(flow.u, velocity(_nodes(flow.u))) / speed,
        largest_error(flow.p, pressure) / drop,
    )


def poiseuille() -> Iterator[Row]:
    """Poiseuille flow."""
    channels = {
        "turned by 37°, Re 100": (math.radians(37), 1.0, 0.01, 1.0, 1.0),
        "water, 1 mm wide, Re 100": (0.0, 1e-3, 1e-3, 1e3, 0.1),
    }
    for name, arguments in channels.items():
        for field, error in zip("up", poiseuille_errors(*arguments), strict=True):
            yield Row(f"{name}: error of {field}", error, 0, 1e-8)


def time_errors(
    mesh: Mesh, time: dict[str, Any], after: float = 0, **settings: Any
) -> tuple[float, float, Array]:
    """Return the largest errors of u and p ``after`` a time, and all times.

    On the unit square or cube, u = (a y² + b x, c − b y, b x + c) and p = a (x − y), where a, b and
    c vary in time.
    """
    mu, rho, d = 0.05, 2.0, mesh.geometry.dim

    def velocity(x: Array, t: float) -> Array:
        a, b, c = 1.5 + math.sin(3 * t), math.cos(2 * t) / 2, math.sin(t)
        return np.array([a * x[1] ** 2 + b * x[0], c - b * x[1], b * x[0] + c][:d])

    def force(x: Array, t: float) -> Array:
        a, b = 1.5 + math.sin(3 * t), math.cos(2 * t) / 2
        da, db, dc = 3 * math.cos(3 * t), -math.sin(2 * t), math.cos(t)
        u, v = velocity(x, t)[:2]
        u_rate = da * x[1] ** 2 + db * x[0] + b * u + 2 * a * x[1] * v
        v_rate = dc - db * x[1] - b * v
        w_rate = db * x[0] + dc + b * u
        return np.array([rho * u_rate + a - 2 * mu * a, rho * v_rate - a, rho * w_rate][:d])

    def compare(flow: Flow) -> None:
        pressure = (1.5 + math.sin(3 * flow.t)) * (x_p[0] - x_p[1])
        errors.append(
            [largest_error(flow.u, velocity(x_u, flow.t)), largest_error(flow.p, pressure)]
        )

    case = {"mu": mu, "rho": rho, "time": time, "force": force, "initial": velocity}
    flow = Flow(mesh, case | {"boundaries": {"default": {"velocity": velocity}}} | settings)
    x_u, x_p = _nodes(flow.u), _nodes(flow.p)
    errors: list[list[float]] = []
    flow.run(compare)
    u_error, p_error = np.array(errors)[flow.history["time"] > after].max(axis=0)
    return u_error, p_error, flow.history["time"]


def order() -> Iterator[Row]:
    """Order in time."""
    world = MPI.COMM_WORLD
    meshes = {"2D": create_unit_square(world, 6, 6), "3D": create_unit_cube(world, 3, 3, 3)}
    rules: dict[str, list[dict[str, Any]]] = {
        "fixed": [{"step": step} for step in (1 / 128, 1 / 256)],
        "varying": [{"cfl": cfl, "max_step": 1} for cfl in (0.2, 0.1)],
    }
    for (space, mesh), k, (name, pair) in itertools.product(meshes.items(), (3, 4), rules.items()):
        time = {"end": 2, "order": k, "convection": "implicit"}
        coarse, fine = (np.array(time_errors(mesh, time | rule)[:2]) for rule in pair)
        for field, found in zip("up", np.log2(coarse / fine), strict=True):
            yield Row(f"{space}, {name} steps: order of {field}", found, k, 0.1)


def _nodes(function: fem.Function) -> Array:
    return np.asarray(function.function_space.tabulate_dof_coordinates().T)
