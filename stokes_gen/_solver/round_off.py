"""The round-off floor: a residual that rounding alone explains, and that no solver can reduce.

In a long channel the pressure is thousands of times its change over a cell. Rounding the exact
solution to double precision then leaves a residual above the usual tolerance.
"""

import math
from collections.abc import Sequence

import numpy as np

ONE_ROUNDING = float(np.finfo(float).eps)
"""A tolerance below this cannot be meant, so a linear solve does not take the floor for it."""

ADVICE = "rounding errors allow no smaller residual here, so raise rtol"
"""Why such a solve has failed. It is true only of a residual that is ``at_floor``."""

_FLOOR = 16 * ONE_ROUNDING
"""The residual of a rounded solution, as a share of the terms that are summed in it, with room."""

_AT_MOST = 1e-2
"""A larger share of the right side is no answer: a singular system's junk also cancels."""


def at_floor(left: Sequence[float], terms: Sequence[float], rtol: float) -> bool:
    """Return whether some equations' residual is at the floor.

    The whole must be within a few roundings of the terms that cancel in it. So that large terms in
    one equation hide no error in another, each must also meet the tolerance against its own.

    Args:
        left: The size of each equation's residual, relative to the right side of all.
        terms: That of the terms that are summed in it, likewise.
    """
    pairs = zip(left, terms, strict=True)
    each = all(own <= max(rtol * max(summed, 1), _FLOOR * summed) for own, summed in pairs)
    return each and math.hypot(*left) <= min(_AT_MOST, _FLOOR * math.hypot(*terms))


def notice(size: float, rtol: float) -> str:
    """Return what a solve must say if it has stopped at the floor, above its tolerance."""
    return (
        f"the residual is {size:.1e} of the right side, above the tolerance of {rtol:.1g}. It "
        "counts as converged because it is as small as rounding allows, beside the terms that "
        "cancel in it"
    )
