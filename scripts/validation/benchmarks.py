"""The examples, against published values. docs/validation.md names the sources."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mesh_gen
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.case import Case, read_case
from stokes_gen._flow.measurements.probes import probe_rows
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._flow.unsteady import UnsteadyFlow
from validation.table import Row

type Array = NDArray[np.float64]

_PEAK_FORCE, _FINAL_DROP = 0.01, 0.005
"""Half the widths of Schäfer and Turek's intervals: for the greatest drag and lift of 2D-2, and for
the last pressure drop of 2D-3. We centre them on the later, more accurate references."""

_COARSE_LIFT = 3e-2
"""The examples' mesh leaves a shedding cylinder's greatest lift low, so it is allowed this share.
The refined runs show that the error is the mesh's."""

_PEAK_TIME = 0.033
"""A tenth of the shedding's period: a peak that is further off is out of phase."""


def example(name: str, **overrides: Any) -> tuple[Case, mesh_gen.Domain]:
    """Return an example's case and mesh. Collective."""
    case = read_case(name, overrides)
    assert case.mesh is not None
    mesh = case.mesh
    return case, mesh_gen.read(mesh.file, refine=mesh.refine, size=mesh.size, scale=mesh.scale)


def shedding(end: float, step: float | str = "auto", refine: int = 0) -> UnsteadyFlow:
    """Return cylinder 2D-2 at a time. A push across the wake has it shedding by t = 1."""
    push = [0, "exp(-((x - 0.33)^2 + (y - 0.2)^2)/0.005)"]
    keys = {"time.end": end, "time.step": step, "initial": push, "mesh.refine": refine}
    flow: UnsteadyFlow = run_example("cylinder_2d2", **keys)
    return flow


def peak(s: Array, values: Array) -> tuple[float, float]:
    """Return the place and the height of the maximum, by a parabola through three samples."""
    k = int(np.clip(values.argmax(), 1, len(values) - 2))
    a, b, c = np.polyfit(s[k - 1 : k + 2] - s[k], values[k - 1 : k + 2], 2)
    return s[k] - b / (2 * a), c - b**2 / (4 * a)


def cylinder_2d1() -> Iterator[Row]:
    """Cylinder 2D-1."""
    series = run_example("cylinder_2d1").measurements.columns()
    drag, lift = 500 * series["forces/cylinder"][-1]
    yield Row("drag", drag, 5.57953523384, 5e-4)
    yield Row("lift", lift, 0.010618948146, 1e-2)
    yield Row("pressure drop", _pressure_drop(series), 0.11752016697, 2e-3)


def cylinder_2d2() -> Iterator[Row]:
    """Cylinder 2D-2."""
    yield from _last_period(run_example("cylinder_2d2").measurements.columns(), refined=False)


def cylinder_2d2_fine() -> Iterator[Row]:
    """Cylinder 2D-2 on cells of half the size, pushed so that it settles sooner."""
    yield from _last_period(shedding(5.0, refine=1).measurements.columns(), refined=True)


def _last_period(series: dict[str, Array], refined: bool) -> Iterator[Row]:
    t, (drag, lift) = series["time"], 20 * series["forces/cylinder"].T
    before, last = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[-2:]
    begin, end = (np.interp(0, lift[k : k + 2], t[k : k + 2]) for k in (before, last))
    yield Row("Strouhal number", 0.1 / (end - begin), 0.30184, 1e-2)
    most_drag, most_lift = (peak(t[before:last], each[before:last])[1] for each in (drag, lift))
    allowed = _PEAK_FORCE / 0.98658 if refined else _COARSE_LIFT
    yield Row("maximum drag", most_drag, 3.22739, _PEAK_FORCE / 3.22739)
    yield Row("maximum lift", most_lift, 0.98658, allowed)


def cylinder_2d3() -> Iterator[Row]:
    """Cylinder 2D-3."""
    series = run_example("cylinder_2d3").measurements.columns()
    (drag_at, drag), (lift_at, lift) = (
        peak(series["time"], 20 * force) for force in series["forces/cylinder"].T
    )
    yield Row("maximum drag", drag, 2.950921575, 5e-3)
    yield Row("its time", drag_at, 3.93625, _PEAK_TIME / 3.93625)
    yield Row("maximum lift", lift, 0.47795, _COARSE_LIFT)
    yield Row("its time", lift_at, 5.693125, _PEAK_TIME / 5.693125)
    yield Row("final pressure drop", _pressure_drop(series), -0.1116, _FINAL_DROP / 0.1116)


def cylinder_2d3_fine() -> Iterator[Row]:
    """Cylinder 2D-3 on cells of half the size, until its greatest lift."""
    series = run_example(
        "cylinder_2d3", **{"mesh.refine": 1, "time.end": 5.8}
    ).measurements.columns()
    yield Row("maximum lift", 20 * series["forces/cylinder"][:, 1].max(), 0.47795, 3e-3)


def cylinder_3d1z() -> Iterator[Row]:
    """Cylinder 3D-1Z."""
    force = run_example("cylinder_3d1z").measurements.columns()["forces/cylinder"][-1]
    drag, lift, _ = 2 * force / (0.2**2 * 0.1 * 0.41)
    yield Row("drag", drag, 6.185331, 1e-2)
    yield Row("lift", lift, 0.00940135, 3e-2)


def cavity() -> Iterator[Row]:
    """Cavity, Re 1000."""
    flow = run_example("cavity")
    extrema = {
        "least u on x = 0.5": (0, 0.1717, -0.3885698),
        "greatest v on y = 0.5": (1, 0.1578, 0.3769447),
        "least v on y = 0.5": (1, 0.9092, -0.5270771),
    }
    for name, (component, near, reference) in extrema.items():
        s = near + np.linspace(-0.02, 0.02, 41)
        line = {str(at): (at, 0.5) if component else (0.5, at) for at in s}
        rows = probe_rows(flow.system, line, "cavity")
        assert flow.state
        values = flow.system.comm.allreduce(rows @ flow.state.x)[component::3]
        yield Row(name, values[np.abs(values).argmax()], reference, 1e-3)


def pipe() -> Iterator[Row]:
    """Pipe under pressure."""
    series = run_example("pipe").measurements.columns()
    radius, length, drop, mu = 1e-3, 6e-3, 0.5, 1e-3
    rate = math.pi * radius**4 * drop / (8 * mu * length)
    yield Row("flow rate", series["flow_rates/outlet"][-1], rate, 5e-3)
    yield Row("force on the wall", series["forces/pipe"][-1, 0], math.pi * radius**2 * drop, 5e-3)


def tolerance() -> Iterator[Row]:
    """Default tolerance."""
    start = shedding(1.0, 5e-4).checkpoint()

    def series(step: float, rtol: float | None) -> dict[str, Array]:
        case, domain = example(
            "cylinder_2d2", **{"time.end": 1.35, "time.step": step, "time.convection": "explicit"}
        )
        flow = UnsteadyFlow(case, domain, SolverOptions(rtol=rtol))
        flow.restore(start)
        flow.finish()
        columns = flow.measurements.columns()
        # The first steps are left out: changing the step's length makes an error of its own.
        shared = np.isin(columns["time"].round(9), (1 + 5e-4 * np.arange(40, 701)).round(9))
        return {name: values[shared] for name, values in columns.items()}

    default, tight, shorter = series(5e-4, None), series(5e-4, 1e-12), series(2.5e-4, 1e-10)
    quantities = {
        "force": "forces/cylinder",
        "front pressure": "probes/front/pressure",
        "back pressure": "probes/back/pressure",
        "kinetic energy": "kinetic_energy",
    }
    for title, name in quantities.items():
        algebraic = np.abs(default[name] - tight[name]).max()
        # Halving the step of a second-order scheme removes three quarters of its error.
        in_time = 4 / 3 * np.abs(shorter[name] - tight[name]).max()
        yield Row(f"solver's error / time step's: {title}", algebraic / in_time, 0, 0.1)


def run_example(name: str, **overrides: Any) -> Any:
    """Return a finished flow. Collective."""
    case, domain = example(name, **overrides)
    options = SolverOptions(**dict[str, Any](case.solver))
    flow: Simulation
    if case.time is None:
        flow = SteadyFlow(case, domain, options)
        if not (outcome := flow.solve()).converged:
            raise ConvergenceError(outcome.reason)
    else:
        flow = UnsteadyFlow(case, domain, options)
        flow.start()
        flow.finish()
    return flow


def _pressure_drop(series: dict[str, Array]) -> float:
    return float(series["probes/front/pressure"][-1] - series["probes/back/pressure"][-1])
