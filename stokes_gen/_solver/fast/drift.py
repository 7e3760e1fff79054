"""How far the coefficients may move before the multigrid hierarchies are built again."""

import math
from typing import NamedTuple

from stokes_gen._operator.coefficients import Coefficients

_RANGE = 2.0
"""The hierarchies serve while μτ stays within this factor of the one that they were built for."""


class Drift(NamedTuple):
    """The present A, in terms of the A₀ that was set up: A = scale (A₀ + inertia M_V)."""

    scale: float = 1.0
    inertia: float = 0.0


def drift(built: Coefficients, now: Coefficients) -> Drift | None:
    """Return how the coefficients have moved, or None if that is too far for the hierarchies."""
    scale = now.mu / built.mu
    if now.fields is not built.fields or (now.fields and scale != 1):
        return None
    tau, others = scale * now.tau, built.keys() - {"mu", "tau"}
    near = tau == built.tau or 1 / _RANGE <= tau / built.tau <= _RANGE
    if near and all(math.isclose(now[key], scale * built[key]) for key in others):
        return Drift(scale, 1 / tau - 1 / built.tau)
    return None
