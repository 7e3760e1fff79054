"""One step of Newton's method, damped by what the step itself shows of the nonlinearity."""

import math
from typing import NamedTuple

from stokes_gen._flow.steady.levels import Level
from stokes_gen._operator.spaces import Vector

TRUSTED = 0.5
"""A step is taken in full while its correction is at most this share of it."""


class NewtonStep(NamedTuple):
    """What a step has found.

    Attributes:
        x: The new flow.
        size: The velocity's change in a full step, relative to the velocity.
        contraction: The correction's size over the step's. It is infinite if a solve failed.
        r: The residual of x, if it is known.
    """

    x: Vector
    size: float
    contraction: float
    r: Vector | None = None


def newton_step(
    level: Level, x: Vector, share: float, r: Vector, reduction: float, hasty: bool = False
) -> NewtonStep:
    """Step from x, whose residual is r. Collective.

    Let d be Newton's step, and c the correction that the same Jacobian gives after it. Because the
    equations are quadratic, x + λd + λ²c removes the share λ of r, up to terms of third order. λ
    keeps the last term small. Unlike the residual, c weighs errors as the velocity feels them.

    Args:
        reduction: How far to solve for the step.
        hasty: Whether to do without c where the residual has fallen well.
    """
    system, n_u = level.system, level.system.n_u
    level.linearise(x, share)
    if (d := level.solve(r, reduction)) is None:
        return NewtonStep(x, math.inf, math.inf)
    full, length = x + d, system.norm(d[:n_u])
    size, left = length / (system.norm(full[:n_u]) or 1), level.residual(full, share)
    fall = level.norm(left) / (level.norm(r) or 1)
    if fall < (0.3 if hasty else 1e-6) or size < 1e-3:
        return NewtonStep(full, size, 0.0, left)
    if (c := level.solve(left, 0.1)) is None:
        return NewtonStep(x, size, math.inf)
    contraction = system.norm(c[:n_u]) / length
    damping = min(1, TRUSTED / contraction) if contraction else 1
    return NewtonStep(x + damping * d + damping**2 * c, size, contraction)
