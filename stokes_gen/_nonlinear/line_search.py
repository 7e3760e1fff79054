"""The line search, which damps a step by what the step itself shows of the nonlinearity."""

import math
from typing import NamedTuple

from stokes_gen._nonlinear.newton import KRYLOV_STEPS, Newton
from stokes_gen._nonlinear.problem import Iterate, Norm
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import failed

TRUSTED = 0.5
"""A step is taken in full while its correction is at most this share of it."""

_FALL = {True: 0.3, False: 1e-6}
"""By whether it is hasty, the share of the residual at which a step needs no correction."""

_SMALL = 1e-3
"""Nor does a step of this relative size, whose correction would be about its square."""

_CORRECTION = 0.1
"""The reduction of the correction's solve: only its size and its first digit matter."""


class Trial(NamedTuple):
    """What a line search has found.

    Attributes:
        step: The one to take.
        size: The full step's relative size.
        contraction: The correction's size over the step's. It is infinite if that solve failed.
        iterate: The one after ``step``, if it is known.
    """

    step: Vector
    size: float
    contraction: float
    iterate: Iterate | None = None


def line_search(newton: Newton, now: Iterate, norm: Norm, d: Vector, hasty: bool) -> Trial:
    """Search along a parabola that starts in the direction of Newton's step d. Collective.

    Let c be the correction that the same Jacobian gives after d. If the equations are quadratic,
    x + λd + λ²c removes the share λ of the residual, up to terms of third order. λ keeps the last
    term small. Unlike the residual, c weighs errors as the unknowns feel them.

    Args:
        hasty: Whether to do without c where the residual has fallen well.
    """
    full, share = newton.move(now, d)
    measure = newton.problem.step_norm(full.x)
    size, fall = measure(d), norm(full.r) / (norm.size or 1)
    if fall < _FALL[hasty] or size < _SMALL or (hasty and newton.solver.self_damping):
        return Trial(d, size, 0.0, full)
    if share < 1:
        return Trial(share * d, size, TRUSTED / share, full)
    c, linear = newton.solver.solve(full.r, norm, _CORRECTION, KRYLOV_STEPS)
    if failed(linear):
        return Trial(0 * d, size, math.inf, now)
    contraction = measure(c) / size
    damping = min(1, TRUSTED / contraction) if contraction else 1
    return Trial(damping * d + damping**2 * c, size, contraction)
