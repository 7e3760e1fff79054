"""The model of large eddies, on the Taylor–Green vortex at a Reynolds number of 1600."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import mesh_gen
from stokes_gen._flow.case import read_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.unsteady import UnsteadyFlow
from validation.benchmarks import Array
from validation.table import Range, Row

PEAK, PEAK_TIME = 0.0128575, 8.97
"""The greatest −dE/dt of the High-Order CFD Workshop's spectral run on 512³ points."""

_CUBES, _END = 32, 11
"""So many cubes along each edge have 64³ velocity nodes."""


def vortex(cubes: int, **overrides: Any) -> UnsteadyFlow:
    """Return the example before its start. Its steps follow the CFL number without a model too."""
    keys = {"parameters.cubes": cubes, "time.cfl": 0.25} | overrides
    case = read_case("taylor_green_3d", keys)
    assert case.mesh
    return UnsteadyFlow(
        case, mesh_gen.read(case.mesh.file, parameters=case.parameters), SolverOptions()
    )


def losses(**overrides: Any) -> tuple[Array, Array]:
    """Return the middle of each step, and the mean −dE/dt in it."""
    flow = vortex(_CUBES, **{"time.end": _END} | overrides)
    flow.start()
    flow.finish()
    t, energy = (flow.measurements.columns()[name] for name in ("time", "kinetic_energy"))
    return (t[1:] + t[:-1]) / 2, -np.diff(energy) / np.diff(t) / math.tau**3


def taylor_green() -> Iterator[Row | Range]:
    """The peak of the loss of energy, with the model."""
    t, loss = losses()
    yield Row("greatest loss of energy", loss.max(), PEAK, 0.1)
    yield Row("its time", t[loss.argmax()], PEAK_TIME, 0.15)
    yield Range("least loss, over the greatest", loss.min() / loss.max(), (0, 0.1))


def without_model() -> Iterator[Range]:
    """The same without it. This shows that the mesh alone does not give the peak."""
    t, loss = losses(turbulence="none", **{"time.end": 7})
    yield Range("greatest loss, over the reference", loss.max() / PEAK, (1.1, 3))
    yield Range("its time", t[loss.argmax()], (4, 6.5))
