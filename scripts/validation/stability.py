"""Eigenvalues and onsets against published values, and a run in time against its eigenvalue."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from stokes_gen import Flow
from validation.benchmarks import Array, example
from validation.steady import CASES
from validation.table import Row


def solved(name: str, **overrides: Any) -> Flow:
    """Return the flow of an example, or of a file among the cases, once it has run. Collective."""
    file = CASES / f"{name}.yaml"
    case, domain = example(str(file) if file.exists() else name, **overrides)
    flow = Flow(domain, {key: each for key, each in case.written.keys.items() if key != "mesh"})
    flow.run()
    return flow


def fitted_eigenvalue(t: Array, values: Array, guess: complex) -> complex:
    """Return the λ with which a constant plus the real part of a exp(λt) fits a signal best."""

    def misfit(parts: Array) -> Array:
        wave = np.exp(complex(*parts) * (t - t.mean()))
        basis = np.column_stack([np.ones(t.size), wave.real, wave.imag])
        return (basis @ np.linalg.lstsq(basis, values)[0] - values) / np.ptp(values)

    return complex(*least_squares(misfit, [guess.real, guess.imag], x_scale=abs(guess)).x)


def _onset(name: str, parameter: str, between: list[float]) -> tuple[float, float]:
    """Return the critical value, and the frequency there."""
    asked = {"modes": 1, "onset": {"parameter": parameter, "between": between}}
    found = solved(name, stability=asked).stability
    return found["onset"], found["eigenvalues"][0][1] / math.tau


def cylinder() -> Iterator[Row]:
    """The onset of shedding, on Sipp and Lebedev's domain."""
    reynolds, strouhal = _onset("cylinder_stability", "reynolds", [30, 60])
    yield Row("Reynolds number", reynolds, 46.6, 0.01)
    yield Row("Strouhal number", strouhal, 0.117, 0.01)


def orszag() -> Iterator[Row]:
    """The unstable wave of plane Poiseuille flow."""
    growth, angular = solved("orszag", stability={"modes": 1}).stability["eigenvalues"][0]
    yield Row(
        "error of the eigenvalue", math.hypot(growth - 0.00373967, angular - 0.23752649), 0, 1e-5
    )


def benard() -> Iterator[Row]:
    """The onset of convection between rigid walls."""
    yield Row("Rayleigh number", _onset("benard", "rayleigh", [1000, 3000])[0], 1707.762, 1e-3)


def expansion() -> Iterator[Row]:
    """The pitchfork behind a sudden expansion."""
    yield Row("Reynolds number", _onset("expansion", "reynolds", [30, 50])[0], 40.45, 0.01)


def growth() -> Iterator[Row]:
    """The cylinder at Re 60 in time, from its flow plus its leading mode."""
    steady = solved("cylinder_stability", stability={"modes": 1})
    predicted = complex(*steady.stability["eigenvalues"][0])
    flow = steady.in_time({"time": {"end": 25}, "disturbance": 1e-3})
    flow.run()
    t, across = flow.history["time"], flow.history["probes/wake/velocity"][:, 1]
    seen = fitted_eigenvalue(t, across, 0.7j)
    yield Row("growth rate", seen.real, predicted.real, 0.02)
    yield Row("angular frequency", seen.imag, predicted.imag, 0.02)
