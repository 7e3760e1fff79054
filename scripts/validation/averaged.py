"""Spalart and Allmaras's model, against the references that docs/turbulence.md names."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import mesh_gen
from stokes_gen._flow.case import read_case
from stokes_gen._flow.layers import with_layers
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._solver.outcome import Outcome
from validation.table import Range, Row

_CASES = Path(__file__).with_name("cases")
PLATE, CHANNEL, AEROFOIL, STEP = (
    str(_CASES / f"{name}.yaml")
    for name in ("turbulent_plate", "turbulent_channel", "naca0012", "turbulent_step")
)
PIPE = "turbulent_pipe"

_RESIDUAL = 1e-8
"""What every flow must reach from rest. The default tolerance is a hundred times smaller."""

_VARIATIONS, _SEED = 20, 2027


def solved(
    name: str, keys: dict[str, Any] | None = None, **parameters: float
) -> tuple[SteadyFlow, Outcome]:
    """Return a case's flow from rest, with default settings, and with any layers. Collective."""
    case = read_case(name, {f"parameters.{n}": x for n, x in parameters.items()} | (keys or {}))
    assert case.mesh is not None
    mesh = case.mesh

    def read(for_layers: bool) -> mesh_gen.Domain:
        options: Any = {"size": mesh.size, "scale": mesh.scale, "parameters": case.parameters}
        return mesh_gen.read(mesh.file, for_layers=for_layers, **options)

    domain = with_layers(case, mesh.layers, read, "P2P1") if mesh.layers else read(False)
    flow = SteadyFlow(case, domain, SolverOptions())
    return flow, flow.solve()


def _last(flow: SteadyFlow, series: str) -> Any:
    return flow.measurements.columns()[series][-1]


def _converged(label: str, flow: SteadyFlow, outcome: Outcome) -> Row:
    size = outcome.history[-1] if outcome.converged else math.nan
    what = f"residual after {outcome.iterations} steps, {flow.system.dofs:,} dofs"
    return Row(f"{label}: {what}" if label else what, size, 0, _RESIDUAL)


def plate() -> Iterator[Row]:
    """Flat plate. The probe is so near the wall that its speed gives the shear."""
    flow, outcome = solved(PLATE)
    shear = flow.case.mu * _last(flow, "probes/wall/velocity")[0] / flow.case.probes["wall"][1]
    yield Row("skin friction at x = 0.97", 2 * shear, 2.729e-3, 5e-3)
    yield _converged("", flow, outcome)


def channel() -> Iterator[Row]:
    """Developed flow in a channel, against a solution of the model in one dimension."""
    for re_tau, bulk, centre in ((395, 17.650, 19.997), (550, 18.422, 20.730)):
        flow, outcome = solved(CHANNEL, re_tau=re_tau)
        yield Row(f"Re_τ {re_tau}: bulk U+", _last(flow, "flow_rates/right"), bulk, 2e-3)
        yield Row(
            f"Re_τ {re_tau}: centre U+", _last(flow, "probes/centre/velocity")[0], centre, 2e-3
        )
        yield _converged(f"Re_τ {re_tau}", flow, outcome)


def aerofoil() -> Iterator[Row | Range]:
    """NACA 0012, against the range of seven codes, widened by 3% in drag and by 2% in lift."""
    for angle, low, high in ((0, 0.00812, 0.00830), (10, 0.01225, 0.01245)):
        flow, outcome = solved(AEROFOIL, angle=angle)
        counts = 1e4 * _last(flow, "quantities/drag")
        yield Range(f"{angle}°: drag × 10⁴", counts, (0.97e4 * low, 1.03e4 * high))
        if angle:
            yield Range(
                f"{angle}°: lift", _last(flow, "quantities/lift"), (0.98 * 1.089, 1.02 * 1.1)
            )
        yield _converged(f"{angle}°", flow, outcome)


def step() -> Iterator[Row]:
    """Driver and Seegmiller's backward step."""
    flow, outcome = solved(STEP)
    floor = flow.lines()["floor"]
    yield Row("speed before the step", _last(flow, "probes/centre/velocity")[0], 1, 0.02)
    yield Row("reattachment", floor["x"][floor["velocity_x"] < 0].max(initial=0), 6.1, 0.05)
    yield _converged("", flow, outcome)


def _prandtl(reynolds: float) -> float:
    def excess(root: float) -> float:
        return root - 2 * math.log10(reynolds / root) + 0.8

    return float(scipy.optimize.brentq(excess, 1, 100) ** -2)


def pipe() -> Iterator[Row]:
    """A smooth pipe of thirty diameters, against Prandtl's law."""
    for power in (4, 5, 6):
        flow, outcome = solved(PIPE, speed=10**power * 1.002e-3 / (998.2 * 0.02))
        friction = _last(flow, "quantities/friction_factor")
        yield Row(f"Re 1e{power}: friction factor", friction, _prandtl(10**power), 0.06)
        yield _converged(f"Re 1e{power}", flow, outcome)


def variations(seed: int = _SEED, count: int = _VARIATIONS) -> Iterator[Row]:
    """Other speeds, angles, meshes and units. No constant was chosen with this seed's."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        name = (AEROFOIL, PLATE, AEROFOIL, PIPE, STEP)[k % 5]
        case, factor, fineness = read_case(name, {}), 5 ** rng.uniform(-1, 1), rng.uniform(0.5, 1.2)
        length, speed, density = (10 ** rng.uniform(-3, 3, 3)).tolist()
        keys = {"rho": case.rho * density, "mu": case.mu * density * length * speed}
        keys |= {"mesh.scale": length, "probes": None, "lines": None, "quantities": None}
        values = {"speed": case.parameters["speed"] * speed * factor}
        label = f"{Path(name).stem}, speed × {factor:.2g}, mesh × {fineness:.2g}"
        if name == PLATE:
            values |= {"along": 4 * round(10 * fineness), "across": round(32 * fineness)}
            values["first"] = 8e-6 / factor * 3 ** rng.uniform(-1, 1)
        else:
            values |= {"fineness": fineness} | ({"D": 0.02 * length} if name == PIPE else {})
        if name == AEROFOIL:
            values["angle"] = rng.uniform(-6, 13)
            label += f", {values['angle']:.1f}°"
        yield _converged(f"{label}, length × {length:.2g}", *solved(name, keys, **values))
