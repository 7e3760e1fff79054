"""A flow's history as a table and as a plot."""

import math
from pathlib import Path

import numpy as np

from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import as_csv
from stokes_gen._results.bitmap import Bitmap
from stokes_gen._results.chart import Axis, Box, Chart, Series
from stokes_gen._results.record import Array, History

_SCALARS = {
    "kinetic_energy": "Kinetic energy",
    "divergence": "Divergence, L² norm",
    "cfl": "CFL number",
    "iterations": "Iterations in each step",
}
_WIDTH, _HEIGHT, _COLUMNS = 480, 270, 3


def write_history(folder: Path, history: History, *, plot: bool = True) -> list[Path]:
    """Write ``history.csv`` and, if there are several times, ``history.png``. Call it on one rank.

    Returns:
        The files that were written.

    Raises:
        OutputError: If one cannot be written.
    """
    columns = _columns(history)
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    paths = [folder / "history.csv"]
    write_atomically(paths[0], as_csv([columns, *rows]).encode())
    if plot and len(history.time) > 1:
        paths.append(folder / "history.png")
        _plot(_charts(history)).save(paths[1])
    return paths


def _columns(history: History) -> dict[str, Array]:
    """Name the columns by kind first, so that no name of a user's can collide with another."""
    columns = {"time": history.time}
    for name, force in history.forces.items():
        columns |= {f"force_{axis}:{name}": f for axis, f in zip("xyz", force.T, strict=False)}
    for name, velocity in history.probe_velocities.items():
        columns |= {
            f"velocity_{axis}:{name}": u for axis, u in zip("xyz", velocity.T, strict=False)
        }
        columns[f"pressure:{name}"] = history.probe_pressures[name]
    columns |= {f"flow_rate:{name}": rate for name, rate in history.flow_rates.items()}
    return columns | history.scalars


def _charts(history: History) -> list[Chart]:
    def components(title: str, vectors: dict[str, Array]) -> dict[str, dict[str, Array]]:
        d = max((vector.shape[1] for vector in vectors.values()), default=0)
        return {
            f"{title}, {'xyz'[i]}": {name: vector[:, i] for name, vector in vectors.items()}
            for i in range(d)
        }

    panels = {
        **components("Force", history.forces),
        **components("Velocity at probes", history.probe_velocities),
        "Pressure at probes": history.probe_pressures,
        "Flow rate, outwards": history.flow_rates,
        **{
            title: {"": history.scalars[k]} for k, title in _SCALARS.items() if k in history.scalars
        },
    }
    charts = []
    for title, curves in panels.items():
        if not curves:
            continue
        limits = _without_start(np.array(list(curves.values()), float))
        counted = title == _SCALARS["iterations"]
        y = Axis(whole=True) if counted else Axis(limits=limits)
        note = " (start off scale)" if y.limits else ""
        series = [Series(name, history.time, values) for name, values in curves.items()]
        charts.append(Chart(title + note, Axis("time"), y, series))
    return charts


def _without_start(curves: Array) -> tuple[float, float] | None:
    """Return the range after the first steps, if an impulsive start would flatten all the rest."""
    start = min(10, curves.shape[1] // 10)
    later = curves[:, start:]
    if not np.isfinite(curves).all() or np.ptp(curves) <= 5 * np.ptp(later):
        return None
    return float(later.min()), float(later.max())


def _plot(charts: list[Chart]) -> Bitmap:
    rows = [charts[i : i + _COLUMNS] for i in range(0, len(charts), _COLUMNS)]
    heights = [_HEIGHT + max(chart.legend_height(_WIDTH) for chart in row) for row in rows]
    canvas = Bitmap(32 + _WIDTH * min(len(charts), _COLUMNS), 32 + math.ceil(sum(heights)))
    for i, row in enumerate(rows):
        for j, chart in enumerate(row):
            height = _HEIGHT - 10 + chart.legend_height(_WIDTH)
            chart.draw(canvas, Box(16 + j * _WIDTH, 16 + sum(heights[:i]), _WIDTH, height))
    return canvas
