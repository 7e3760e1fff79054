"""Error against time on the cavity at a Reynolds number of 1000, for every solver that is there."""

import json
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI

import mesh_gen
from benchmarks import foam_cavity, newton
from benchmarks.curves import draw
from benchmarks.tables import markdown
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.timing import Stopwatch
from stokes_gen._flow.case import Case, read_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from validation.steady import velocities

PLACES = [(0.5, 0.1717), (0.1578, 0.5), (0.9092, 0.5)]
_EXTREMA = np.array([-0.3885698, 0.3769447, -0.5270771])
"""Botella and Peyret's u, v and v at those places."""

_TARGETS = (3e-3, 1e-3)
_CELLS = {"P2P1": (3, 2.5, 2, 1.5, 1), "P3P2": (6, 5, 4, 3, 2)}
_NGSOLVE_CELLS = {3: (5, 4, 3, 2), 4: (8, 6, 5, 4), 5: (12, 9, 7, 5), 6: (16, 12, 9)}
"""By element or order, the factors on the example's cell size."""

_STAGES = (0, 0.2, 0.4, 0.7)

type Result = tuple[str, float, Any]
"""A solver's name, its seconds, and its three velocities."""


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return a call's seconds, compilation aside, and its result."""
    watch = Stopwatch(MPI.COMM_WORLD)
    result = function(*arguments)
    return watch.lap(), result


def ours(case: Case, domain: mesh_gen.Domain) -> tuple[float, Any]:
    """Return the default solver's seconds, and its flow."""

    def solve() -> SteadyFlow:
        flow = SteadyFlow(case, domain, SolverOptions(**dict[str, Any](case.solver)))
        if not (outcome := flow.solve()).converged:
            raise ConvergenceError(outcome.reason)
        return flow

    return timed(solve)


def with_cells_of(geometry: Path, factor: float, folder: Path) -> Path:
    """Return a copy of a .geo file whose cells are so many times as large."""
    copy = folder / f"{geometry.stem}_{factor}.geo"
    copy.write_text(f"{geometry.read_text()}\nMesh.MeshSizeFactor = {factor};\n")
    return copy


def _results(folder: Path, ngsolve: str | None, foam: Path | None) -> Iterator[Result]:
    example = read_case("cavity")
    assert example.mesh is not None
    geometry = example.mesh.file

    def thrice(solve: Callable[[], tuple[float, Any]]) -> tuple[float, Any]:
        runs = [solve() for _ in range(3)]
        return statistics.median(seconds for seconds, _ in runs), runs[-1][1]

    def elements(element: str, factor: float) -> Iterator[Result]:
        case = replace(example, solver={"element": element})
        domain = mesh_gen.read(with_cells_of(geometry, factor, folder))
        seconds, flow = thrice(lambda: ours(case, domain))
        yield f"stokes-gen, {element}", seconds, velocities(flow, PLACES)
        seconds, (u, _) = thrice(lambda: timed(newton.solve, case, domain, _STAGES))
        flow.state.x[: u.size] = u
        yield f"DOLFINx with MUMPS, {element}", seconds, velocities(flow, PLACES)

    for element, factors in _CELLS.items():
        for factor in factors:
            yield from elements(element, factor)
    for order, sizes in _NGSOLVE_CELLS.items() if ngsolve else ():
        for factor in sizes:
            linear = fem.functionspace(
                mesh_gen.read(with_cells_of(geometry, factor, folder)).mesh, ("Lagrange", 1)
            )
            job = {
                "points": linear.tabulate_dof_coordinates().tolist(),
                "cells": linear.dofmap.list.tolist(),
                "order": order,
                "stages": _STAGES,
                "places": PLACES,
            }
            command = [str(ngsolve), "-P", str(Path(__file__).with_name("ngsolve_cavity.py"))]
            done = subprocess.run(
                command, input=json.dumps(job), text=True, stdout=subprocess.PIPE, check=True
            )
            seconds, found = json.loads(done.stdout.splitlines()[-1])
            yield f"NGSolve, order {order}", seconds, found
    if foam:
        yield from foam_cavity.cavity(foam, folder, PLACES)


def compare(folder: Path, plot: Path, ngsolve: str | None, foam: Path | None) -> str:
    """Draw the curves, and return a table of the least times within each target."""
    for name, option, given in (
        ("NGSolve", "--ngsolve", ngsolve),
        ("OpenFOAM", "--openfoam", foam),
    ):
        if not given:
            print(f"benchmark: {name} takes no part; see {option}", file=sys.stderr)
    curves: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for name, seconds, found in _results(folder, ngsolve, foam):
        values = np.array(found)[[0, 1, 2], [0, 1, 1]]
        curves[name].append((seconds, float(np.abs(values / _EXTREMA - 1).max())))

    draw(plot, curves, "Error of the extrema", _TARGETS)

    def soonest(points: list[tuple[float, float]], target: float) -> str:
        """Count only a result that is not followed by a worse one: an error may pass through 0."""
        times = [t for k, (t, _) in enumerate(points) if all(e <= target for _, e in points[k:])]
        return f"{min(times):.3g}" if times else "not reached"

    rows = [
        [name, *(soonest(points, target) for target in _TARGETS)] for name, points in curves.items()
    ]
    return (
        markdown(["Solver", *(f"Within {target:.1%}, s" for target in _TARGETS)], rows)
        + f"\n\nThe curves are in {plot}."
    )
