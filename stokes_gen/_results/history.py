"""A flow's history as a table and as a plot."""

from pathlib import Path

import numpy as np

from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import as_csv
from stokes_gen._results.painter import paint
from stokes_gen._results.record import Array, History


def write_history(folder: Path, history: History, *, plot: bool = True) -> list[Path]:
    """Write ``history.csv`` and, if there are several times, ``history.png``. Call it on one rank.

    Returns:
        The files that were written.

    Raises:
        OutputError: If one cannot be written.
    """
    table = columns(history)
    rows = zip(*(np.asarray(values).tolist() for values in table.values()), strict=True)
    paths = [folder / "history.csv"]
    write_atomically(paths[0], as_csv([table, *rows]).encode())
    if plot and len(history.time) > 1:
        paths.append(folder / "history.png")
        paint("measurements", paths[1], history)
    return paths


def columns(history: History) -> dict[str, Array]:
    """Name the columns by kind first, so that no name of a user's can collide with another."""
    table = {"time": history.time}
    for name, values in history.quantities.items():
        table[f"quantity:{name}"] = values
        if name in history.error_bars:
            table[f"error_bar:{name}"] = history.error_bars[name]
    for kind in ("force", "pressure_force", "friction_force"):
        for name, force in getattr(history, f"{kind}s").items():
            table |= {f"{kind}_{axis}:{name}": f for axis, f in zip("xyz", force.T, strict=False)}
    for name, velocity in history.probe_velocities.items():
        table |= {f"velocity_{axis}:{name}": u for axis, u in zip("xyz", velocity.T, strict=False)}
        table[f"pressure:{name}"] = history.probe_pressures[name]
    table |= {f"flow_rate:{name}": rate for name, rate in history.flow_rates.items()}
    for kind, groups in (("scalar", history.probe_scalars), ("flux", history.fluxes)):
        for scalar, series in groups.items():
            table |= {f"{kind}_{scalar}:{name}": values for name, values in series.items()}
    table |= history.scalar_measures | history.scalars
    for name, torque in history.torques.items():
        axes = zip("xyz" if torque.ndim > 1 else "z", np.atleast_2d(torque.T), strict=True)
        table |= {f"torque_{axis}:{name}": values for axis, values in axes}
    table |= {f"power:{name}": values for name, values in history.powers.items()}
    table |= {f"mean_pressure:{name}": values for name, values in history.pressures.items()}
    table |= {f"total_pressure:{name}": each for name, each in history.total_pressures.items()}
    table |= {f"wall_shear:{name}": values for name, values in history.wall_shear.items()}
    table |= {f"balance:{name}": values for name, values in history.balances.items()}
    for name, ends in history.ranges.items():
        table |= {f"least:{name}": ends[:, 0], f"greatest:{name}": ends[:, 1]}
    return table
