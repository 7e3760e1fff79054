"""The limit of a number as the cells or the steps shrink, and whether it can be believed."""

from collections.abc import Sequence

import numpy as np

_ORDERS = 0.1, 12.0

_LEAST_ORDER = 0.8
"""Even at a sharp corner, the error of a force or a flux falls about as fast as the cell size."""

_SLACK = 1.25
"""Observed orders within this factor of each other, or of the method's highest, agree with it."""


def richardson(sizes: Sequence[float], values: Sequence[float]) -> tuple[float, float] | None:
    """Return p and f₀ of f₀ + c·hᵖ through three values at falling h, if they converge that way."""
    from scipy.optimize import brentq

    (a, b, c), (coarse, middle, fine) = np.divide(sizes, sizes[0]), values
    if middle == fine:
        return None

    def misfit(p: float) -> float:
        return float((a**p - b**p) / (b**p - c**p) - (coarse - middle) / (middle - fine))

    if not misfit(_ORDERS[0]) < 0 < misfit(_ORDERS[1]):
        return None
    order = float(brentq(misfit, *_ORDERS))
    return order, fine + (fine - middle) / float((b / c) ** order - 1)


def not_asymptotic(sizes: Sequence[float], values: Sequence[float], highest: int) -> str:
    """Return what shows that f₀ + c·hᵖ does not yet describe some values; empty if nothing does.

    Args:
        highest: The order that the method can have at best.
    """
    if not (found := richardson(sizes[-3:], values[-3:])):
        return "the differences do not shrink steadily"
    if not _LEAST_ORDER <= (order := found[0]) <= _SLACK * highest:
        return f"the order is not between 1 and {highest}"
    if len(sizes) > 3:
        if not (earlier := richardson(sizes[-4:-1], values[-4:-1])):
            return "the coarser runs show no trend"
        if not 1 / _SLACK <= earlier[0] / order <= _SLACK:
            return f"the coarser runs have the order {earlier[0]:.1f}"
    return ""
