"""Tell a residual that rounding alone explains from one that a solver has failed to reduce.

In a long channel the pressure is thousands of times its change over a cell. Rounding the exact
solution to double precision then leaves a residual above the usual tolerance.
"""

import numpy as np

from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem

EXCUSE = "the residual is"
"""How the notice starts."""

_FLOOR = 16 * np.finfo(float).eps
"""The residual of a rounded solution, as a share of the terms that are summed in it, with room."""

_AT_MOST = 1e-2
"""A larger share of the right side is no answer: a singular system's junk also cancels."""


def excuse(
    system: StokesSystem,
    x: Vector,
    r: Vector,
    scale: float,
    rtol: float,
    weights: Vector | float = 1,
) -> str | None:
    """Return a notice if the residual r of x misses ``rtol * scale`` only by rounding. Collective.

    The momentum and the continuity rows must each meet ``rtol`` against the terms that cancel in
    them, and the whole must be within a few roundings of those. ``weights`` scale the rows.
    """
    # With random signs nothing cancels, so the product has the size of its terms.
    terms = system.apply(x * np.random.default_rng(0).choice([-1.0, 1.0], x.size))
    system.constraints.project(terms)
    r, terms = weights * r, weights * terms
    for left, summed in zip(system.split(r), system.split(terms), strict=True):
        if not system.norm(left) <= rtol * max(scale, system.norm(summed)):
            return None
    if not (size := system.norm(r)) <= min(_AT_MOST * scale, _FLOOR * system.norm(terms)):
        return None
    return (
        f"{EXCUSE} {size / scale:.1e} of the right side, above the tolerance of {rtol:.1g}. "
        f"It counts as converged because it is {size / system.norm(terms):.0e} of the terms that "
        "cancel in it, which is as small as rounding allows"
    )
