"""The preconditioner's polynomials and factors, for each kind of problem.

Each row is near the least solve time over uniform, structured and graded meshes and a range of
viscosities. The minimum is flat, so the figures are rounded.
"""

from typing import NamedTuple

from stokes_gen._fast.chebyshev import Polynomial
from stokes_gen._system import StokesSystem


class Tuning(NamedTuple):
    """One row.

    The factors mostly exceed 1, because C must invert B Ã⁻¹Bᵀ, which is smaller than B A⁻¹Bᵀ.

    Attributes:
        velocity: Smooths on the true A.
        mass: Stands in for M_Q⁻¹.
        mass_factor: Multiplies that.
        darcy: Smooths on the finest level of L_w; without one, as on any other level.
        darcy_factor: Multiplies the cycle for L_w⁻¹.
    """

    velocity: Polynomial
    mass: Polynomial
    mass_factor: float = 1
    darcy: Polynomial | None = None
    darcy_factor: float = 1


_P = Polynomial

# By dimension and the velocity's degree.
_VISCOUS = {
    (2, 2): Tuning(_P(2, 4.8, 0.97, free=1.9), _P(3, 9, 1.15), 0.92, _P(3, 8, free=1.8), 1.2),
    (2, 3): Tuning(_P(3, 7.5, free=3.2), _P(2, 4, 0.9), 1.3, _P(0, 1, free=1.6), 1.2),
    (3, 2): Tuning(_P(2, 3.6, free=2.8), _P(3, 22), 1.3, _P(2, 5, 1.1, free=1.2), 1.7),
    (3, 3): Tuning(_P(3, 16, 1.2, free=2.7), _P(2, 7, 0.9), 2.4, _P(1, 4, free=1.8), 2.8),
}
_INERTIAL = {
    (2, 2): Tuning(_P(3, 4.5, 0.95), _P(2, 4), 1.3, _P(5, 10, 1.1, free=1.8), 1.15),
    (2, 3): Tuning(_P(2, 5, 0.9), _P(2, 10), 1.2, _P(1, 5, 0.9, free=0.7), 1.1),
    (3, 2): Tuning(_P(3, 3.9, 0.93), _P(2, 4), 3, _P(3, 8, 1.05, free=2.8), 1.3),
    (3, 3): Tuning(_P(3, 3.8, 0.97), _P(2, 8), 2, _P(2, 5, free=1.2), 1.5),
}


def choose(system: StokesSystem, viscous: bool) -> Tuning:
    """Return the row for a system, given whether its velocity has a coarse correction."""
    if not system.layout.stretched:
        return (_VISCOUS if viscous else _INERTIAL)[system.dim, system.degree]
    if viscous:  # no step is free, because every step solves along the lines
        return Tuning(_P(5, 12), _P(3 if system.degree == 2 else 2, 4))
    return Tuning(_P(3, 4.4), _P(2, 4))
