"""What long steps promise: they stay bounded, ignore tiny cells, and follow their tolerance."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import create_rectangle, create_unit_square
from mpi4py import MPI

from stokes_gen._flow.interface import Flow
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from validation.benchmarks import example, run_example, shedding
from validation.exact import time_errors
from validation.steady import CASES
from validation.table import Row

_SPECK = str(CASES / "speck.yaml")


def bounded() -> Iterator[Row]:
    """Twenty periods of shedding, and a leaving vortex, at a CFL number of 10."""
    start = shedding(2.0).checkpoint()
    energy = start.history["kinetic_energy"][-1]
    for order in (2, 4):
        keys = {"time.end": 9, "time.cfl": 12, "time.order": order}
        flow = UnsteadyFlow(*example("cylinder_2d2", **keys), SolverOptions())
        flow.restore(start)
        flow.finish()
        series = {name: each[start.step + 20 :] for name, each in flow.measurements.columns().items()}
        yield Row(f"cylinder, order {order}: mean CFL number", series["cfl"].mean(), 11, 0.1)
        greatest = series["kinetic_energy"].max() / energy
        yield Row(f"cylinder, order {order}: greatest energy, relative", greatest, 1, 0.05)
    for order in (2, 4):
        energies = leaving_vortex(order)["kinetic_energy"]
        yield Row(f"vortex, order {order}: greatest energy, relative", energies.max() / energies[0], 1, 0.05)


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


def tiny_cells() -> Iterator[Row]:
    """The steps with a few cells that are a hundred times smaller, against those without."""
    with tempfile.TemporaryDirectory() as folder:
        even = Path(folder, "even.geo")
        even.write_text(f"finer = 1;\n{(CASES / 'speck.geo').read_text()}")
        usual = run_example(_SPECK, **{"mesh.file": str(even)}).clock.steps
    specked = run_example(_SPECK)
    yield Row("steps", specked.clock.steps, usual, 1.0)
    yield Row("greatest CFL number", specked.measurements.columns()["cfl"].max(), 100)


def tolerances() -> Iterator[Row]:
    """The factors by which the error falls with each tenfold tighter tolerance."""
    asked, square = 10.0 ** -np.arange(3, 8), create_unit_square(MPI.COMM_WORLD, 6, 6)

    def last(tolerance: float) -> Any:
        keys = {"time.tolerance": tolerance, "time.max_step": 1}
        flow = run_example(_SPECK, **keys)
        return flow.system, flow.system.split(flow.state.x)[0]

    system, reference = last(1e-9)
    errors = {
        "known solution": [
            time_errors(square, {"end": 4, "tolerance": each, "max_step": 1})[0] for each in asked
        ],
        "swaying stream": [system.norm(last(each)[1] - reference) for each in asked],
    }
    for name, found in errors.items():
        for tolerance, (before, after) in zip(asked[1:], itertools.pairwise(found), strict=True):
            # From 3 to 30.
            yield Row(f"{name}: gain at {tolerance:.0e}", before / after, 16.5, 13.5 / 16.5)
