"""Steady flows at high Reynolds numbers, from rest, against published values."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stokes_gen._flow.measurements.probes import probe_rows
from stokes_gen._flow.simulation import Simulation
from validation.benchmarks import Array, run_example
from validation.table import Row

CASES = Path(__file__).parent / "cases"


def velocities(flow: Simulation, points: Sequence[Sequence[float]]) -> Array:
    """Return the velocity at each point. Collective."""
    assert flow.state
    named = {str(k): point for k, point in enumerate(points)}
    rows = probe_rows(flow.system, named, flow.case.source)
    return np.asarray(flow.system.comm.allreduce(rows @ flow.state.x)).reshape(len(points), -1)[
        :, :-1
    ]


def cavity_5000() -> Iterator[Row]:
    """Cavity, Re 5000."""
    yield from _cavity(5000, (0.08, 0.075, 0.955), (-0.4419, 0.4426, -0.5700), 0.02)


def cavity_10000() -> Iterator[Row]:
    """Cavity, Re 10,000."""
    yield from _cavity(10_000, (0.06, 0.06, 0.97), (-0.4469, 0.4566, -0.5712), 0.03)


def _cavity(
    reynolds: int, at: Sequence[float], references: Sequence[float], allowed: float
) -> Iterator[Row]:
    flow = run_example("cavity", **{"mu": 1 / reynolds, "mesh.refine": 1})
    points = [(0.5, at[0]), (at[1], 0.5), (at[2], 0.5)]
    for k, (point, u) in enumerate(zip(points, velocities(flow, points), strict=True)):
        yield Row(f"{'uvv'[k]} at {point}", u[min(k, 1)], references[k], allowed)


def cubic_cavity() -> Iterator[Row]:
    """Cubic cavity, Re 1000."""
    series = run_example(str(CASES / "half_cube.yaml")).measurements.columns()
    for name, title, i, reference in (
        ("u_min", "least u", 0, -0.2803833),
        ("v_max", "greatest v", 1, 0.2466511),
        ("v_min", "least v", 1, -0.4350186),
    ):
        yield Row(title, series[f"probes/{name}/velocity"][-1, i], reference, 0.01)


def step(case: Path = CASES / "step.yaml") -> Iterator[Row]:
    """Step, Re 800."""
    flow = run_example(str(case))
    for name, wall, reference in (
        ("reattachment on the floor", -1, 6.10),
        ("separation from the ceiling", 1, 4.85),
        ("reattachment on the ceiling", 1, 10.48),
    ):
        x = reference * np.linspace(0.8, 1.2, 81)
        u = velocities(flow, [(each, wall * (0.5 - 1e-5)) for each in x])[:, 0]
        zeros = [
            x[k] - u[k] * (x[k + 1] - x[k]) / (u[k + 1] - u[k])
            for k in np.flatnonzero(u[:-1] * u[1:] < 0)
        ]
        yield Row(name, float(np.mean(zeros)) if zeros else np.nan, reference, 0.01)
