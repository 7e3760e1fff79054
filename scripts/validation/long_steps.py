"""What long steps promise: they stay bounded, ignore tiny cells, and follow their tolerance."""

import itertools
import math
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import create_rectangle, create_unit_square
from mpi4py import MPI

from stokes_gen._flow.interface import Flow
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from validation.benchmarks import Array, example, run_example, shedding
from validation.exact import time_errors
from validation.steady import CASES
from validation.table import Range, Row

_SPECK = str(CASES / "speck.yaml")

_GAIN = (3, 30)
"""An error in proportion to the tolerance would gain 10. This allows a factor of three about it."""


def bounded() -> Iterator[Row | Range]:
    """Twenty periods of shedding, and a leaving vortex, at a CFL number of 10."""
    start = shedding(2.0).checkpoint()
    energy = start.history["kinetic_energy"][-1]
    for order in (2, 4):
        keys = {"time.end": 9, "time.step": 0.02, "time.order": order}
        flow = UnsteadyFlow(*example("cylinder_2d2", **keys), SolverOptions())
        flow.restore(start)
        flow.finish()
        series = {
            name: each[start.step + 20 : -2] for name, each in flow.measurements.columns().items()
        }
        yield Range(f"cylinder, order {order}: least CFL number", series["cfl"].min(), (10, 20))
        greatest = series["kinetic_energy"].max() / energy
        yield Row(f"cylinder, order {order}: greatest energy, relative", greatest, 1, 0.05)
    for order in (2, 4):
        energies = leaving_vortex(order)["kinetic_energy"]
        yield Row(
            f"vortex, order {order}: greatest energy, relative",
            energies.max() / energies[0],
            1,
            0.05,
        )


def leaving_vortex(order: int, cells: int = 32) -> dict[str, Any]:
    """Return the history of a vortex that is three times as fast as its stream."""
    swirl = "47*exp(-((x - 1.4)^2 + (y - 0.5)^2)/0.15^2)"
    case = {
        "mu": 2e-3,
        "where": {"inlet": "x == 0", "outlet": "x == 2"},
        "initial": [f"1 - (y - 0.5)*{swirl}", f"(x - 1.4)*{swirl}"],
        "boundaries": {"inlet": {"velocity": [1, 0]}, "outlet": "outflow", "default": "slip"},
        "time": {"end": 2, "step": 1.6 / cells, "order": order},
    }
    flow = Flow(create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], (2 * cells, cells)), case)
    flow.run()
    return flow.history


def tiny_cells() -> Iterator[Row | Range]:
    """The steps with a few cells that are a hundred times smaller, against those without."""
    with tempfile.TemporaryDirectory() as folder:
        even = Path(folder, "even.geo")
        even.write_text(f"finer = 1;\n{(CASES / 'speck.geo').read_text()}")
        usual = run_example(_SPECK, **{"mesh.file": str(even)}).clock.steps
    specked = run_example(_SPECK)
    yield Range("steps, relative to those without", specked.clock.steps / usual, (0, 2))


def tolerances() -> Iterator[Row | Range]:
    """The factors by which the error falls with each tenfold tighter tolerance."""
    square = create_unit_square(MPI.COMM_WORLD, 6, 6)

    def known(tolerance: float) -> float:
        return time_errors(square, {"end": 4, "tolerance": tolerance, "max_step": 1})[0]

    yield from _gains("known solution", known, 3, _GAIN)
    yield from _gains("cylinder 2D-3", _distance("cylinder_2d3", 5.8, 1e-3), 4, _GAIN)
    # Where stability sets the step, a tighter tolerance need not gain, but it must never lose.
    uneven = _gains("swaying stream", _distance(_SPECK, 6, 2.5e-3), 3, (1, _GAIN[1]))
    yield from uneven
    mean = statistics.geometric_mean(each.ours for each in uneven)
    yield Range("swaying stream: geometric mean of the gains", mean, _GAIN)


def _distance(name: str, end: float, step: float) -> Callable[[float], float]:
    """Return the last velocity's distance from that of short steps, for any tolerance."""

    def last(**time: float) -> Array:
        flow = run_example(name, **{f"time.{key}": each for key, each in time.items()})
        return np.asarray(flow.system.split(flow.state.x)[0])

    reference = last(end=end, step=step, order=4)

    def distance(tolerance: float) -> float:
        error = last(end=end, tolerance=tolerance, max_step=1) - reference
        return math.sqrt(MPI.COMM_WORLD.allreduce(error @ error))

    return distance


def _gains(
    name: str, error: Callable[[float], float], first: int, limits: tuple[float, float]
) -> list[Range]:
    errors = [error(10.0**-k) for k in range(first, first + 5)]
    return [
        Range(f"{name}: gain at 1e-{k}", before / after, limits)
        for k, (before, after) in enumerate(itertools.pairwise(errors), first + 1)
    ]
