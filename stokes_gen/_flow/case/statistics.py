"""One number for a signal in time, which is taken to be linear between its samples."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

type Samples = NDArray[np.float64]

_HYSTERESIS = 0.5
"""A swing passes the mean by this share of the standard deviation, so that ripples do not count."""

_STILL = 1e-9
"""A signal that varies by less than this share of its size shows only the solver's noise."""


def _mean(t: Samples, f: Samples) -> float:
    return float(np.diff(t) @ (f[1:] + f[:-1]) / (2 * (t[-1] - t[0])) if t.size > 1 else f[0])


def _rms(t: Samples, f: Samples) -> float:
    return math.sqrt(_mean(t, f * f))


def _frequency(t: Samples, f: Samples) -> float:
    """Return the cycles per unit of time, between the first and the last rise through the mean."""
    swing = f - _mean(t, f)
    if not (deviation := _rms(t, swing)) > _STILL * _rms(t, f):
        return math.nan
    beyond = np.flatnonzero(abs(swing) > _HYSTERESIS * deviation)
    crests = beyond[1:][np.diff(np.sign(swing[beyond])) > 0]
    if crests.size < 2:
        return math.nan
    below = np.flatnonzero(swing <= 0)
    k = below[np.searchsorted(below, crests[[0, -1]]) - 1]
    first, last = t[k] - swing[k] * (t[k + 1] - t[k]) / (swing[k + 1] - swing[k])
    return float((crests.size - 1) / (last - first))


STATISTICS: dict[str, Callable[[Samples, Samples], float]] = {
    "mean": _mean,
    "rms": _rms,
    "greatest": lambda t, f: float(f.max()),
    "least": lambda t, f: float(f.min()),
    "frequency": _frequency,
}


def statistic(name: str, t: Samples, f: Samples, start: float) -> float:
    """Return one of ``STATISTICS`` from ``start`` on; NaN if no sample is that late.

    Before its first sample, the signal has that sample's value.
    """
    if not t.size or t[-1] < start:
        return math.nan
    later = t > start
    times, values = np.append(start, t[later]), np.append(np.interp(start, t, f), f[later])
    with np.errstate(all="ignore"):
        return STATISTICS[name](times, values)
