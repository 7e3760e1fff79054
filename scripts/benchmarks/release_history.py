"""The distance between what two runs of one flow have measured."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from benchmarks.release_trees import Run

type Series = dict[str, NDArray[np.float64]]

_OF_THE_METHOD = {"time", "cfl", "iterations", "residual", "order", "implicit", "divergence"}
"""These columns describe how a flow was computed, and not the flow."""

_SPLINE_DEGREE = 5
"""Above the highest order in time, so that interpolation errs less than the steps do."""


def largest_difference(ours: Run, theirs: Run, rho: float) -> tuple[float, str]:
    """Return the largest relative difference among the release's measurements, and its name.

    A flow in time is compared over the second half of its run, at the release's times. The first
    half is left out because a sudden start has no smooth history to interpolate. A measurement
    that we lack, or that is not finite, is infinitely far away.
    """
    times = theirs.history["time"]
    late = times >= times[-1] / 2
    wanted = {n: each[late] for n, each in theirs.history.items() if n not in _OF_THE_METHOD}
    if not math.isclose(ours.history["time"][-1], times[-1]):
        return math.inf, "time"
    scales, differences = _scales(wanted, theirs, rho), {}
    for name, values in wanted.items():
        mine = ours.history.get(name)
        if mine is None or not (np.isfinite(mine).all() and np.isfinite(values).all()):
            return math.inf, name
        if not np.array_equal(ours.history["time"], times):
            degree = min(_SPLINE_DEGREE, len(mine) - 1)
            mine = make_interp_spline(ours.history["time"], mine, degree)(times)
        distance = float(abs(mine[late] - values).max())
        differences[name] = distance and distance / (scales[_kind(name)] or 1)
    worst = max(differences, key=differences.__getitem__)
    return differences[worst], worst if differences[worst] else "none"


def _kind(name: str) -> str:
    """Return what the measurements with the same unit share."""
    first, *rest = name.split("/")
    if first == "probes":
        return "pressures" if rest[-1] == "pressure" else f"probes/{rest[-1]}"
    return f"fluxes/{rest[0]}" if first == "fluxes" else first


def _scales(series: Series, run: Run, rho: float) -> dict[str, float]:
    """Return the largest magnitude of each kind.

    All flow rates or mean pressures may be zero but for round-off, as in a closed or symmetric
    domain. Their scales are therefore at least those that the energy and the forces imply.
    """
    scales: dict[str, float] = defaultdict(float)
    for name, values in series.items():
        scales[_kind(name)] = max(scales[_kind(name)], float(abs(values).max()))
    dynamic_pressure, area = scales["kinetic_energy"] / run.volume, run.volume ** (1 - 1 / run.dim)
    scales["flow_rates"] = max(scales["flow_rates"], math.sqrt(2 * dynamic_pressure / rho) * area)
    scales["pressures"] = max(scales["pressures"], dynamic_pressure, scales["forces"] / area)
    return scales
