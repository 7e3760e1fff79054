"""Flows with a law of viscosity, a porous medium, heat or periodic faces."""

import math
from collections.abc import Iterator

import numpy as np

from validation.benchmarks import run_example
from validation.steady import velocities
from validation.table import Range, Row


def channels() -> Iterator[Row | Range]:
    """Channels, of half-width ½ under a pressure gradient of 2."""
    for n in (0.5, 1.5):
        series = run_example("power_law", **{"parameters.n": n}).measurements.columns()
        yield Row(
            f"power law, n = {n}: flow rate", series["flow_rates/outlet"][-1], n / (4 * n + 2), 1e-3
        )
    for K in (1, 1e-2, 1e-3):
        series = run_example("power_law", mu=1, permeability=K).measurements.columns()
        exact = 2 * K * (1 - 2 * math.sqrt(K) * math.tanh(0.5 / math.sqrt(K)))
        yield Row(f"Brinkman, K = {K:g}: flow rate", series["flow_rates/outlet"][-1], exact, 1e-3)
    flow = run_example("power_law", mu={"herschel_bulkley": {"yield_stress": 0.4, "k": 1}})
    middle, edge = velocities(flow, [(1, 0), (1, 0.18)])[:, 0]
    yield Row(
        "Bingham: flow rate", flow.measurements.columns()["flow_rates/outlet"][-1], 0.072, 1e-2
    )
    yield Row("Bingham: the plug's speed", middle, 0.09, 1e-2)
    yield Row("Bingham: speed near its edge, over that", edge / middle, 1, 5e-3)


def heated_cavity() -> Iterator[Row]:
    """Heated cavity."""
    for power, reference in ((4, 2.24475), (5, 4.52164), (6, 8.82513)):
        flow = run_example("heated_cavity", **{"parameters.rayleigh": 10**power})
        series = flow.measurements.columns()
        heat_in, heat_out = -series["fluxes/T/left"][-1], series["fluxes/T/right"][-1]
        yield Row(f"Ra 1e{power}: Nusselt number", heat_in, reference, 3e-3)
        yield Row(f"Ra 1e{power}: heat out over heat in, less 1", heat_out / heat_in - 1, 0, 1e-9)


def blankenbach() -> Iterator[Row]:
    """Blankenbach."""
    for name, keys, nusselt, speed in (
        ("1a", {"mu": 1}, 4.884409, 42.864947),
        ("1c", {"mu": 1, "parameters.rayleigh": 1e6}, 21.972465, 833.98977),
        ("2a", {}, 10.0660, 480.4334),
    ):
        series = run_example("blankenbach", **keys).measurements.columns()
        yield Row(f"{name}: Nusselt number", series["fluxes/T/top"][-1], nusselt, 5e-3)
        yield Row(f"{name}: mean speed", math.sqrt(2 * series["kinetic_energy"][-1]), speed, 5e-3)


def periodic() -> Iterator[Row]:
    """Periodic cells."""
    series = run_example("cylinder_array").measurements.columns()
    drag = series["forces/cylinder"][-1, 0] / 0.8 / series["flow_rates/right"][-1]
    yield Row("array of cylinders: drag", drag, 51.53, 5e-3)
    series = run_example("taylor_green").measurements.columns()
    slope = np.polyfit(series["time"], np.log(series["kinetic_energy"]), 1)[0]
    yield Row("Taylor–Green: the energy's rate of decay", -slope, 4 * 0.05, 1e-3)
