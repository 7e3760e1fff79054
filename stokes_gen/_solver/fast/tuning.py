"""The preconditioner's polynomials and factors, for each kind of problem.

Each row is near the least solve time over uniform, structured and graded meshes and a range of
viscosities. The minimum is flat, so the figures are rounded.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.chebyshev import Polynomial

_LIMIT = 6.0
"""If μτ diag E / diag M_V is nowhere above this, A is so near M_V/τ that it needs no AMG."""


class Tuning(NamedTuple):
    """One row.

    Factors above 1 suit a rough Ã⁻¹, because B Ã⁻¹Bᵀ is then smaller than B A⁻¹Bᵀ.

    Attributes:
        viscous: Whether the velocity needs a coarse correction.
        velocity: Smooths on the true A.
        mass: Stands in for M_Q⁻¹.
        mass_factor: Multiplies that.
        darcy: Smooths on the finest level of L_w; without one, as on any other level.
        darcy_factor: Multiplies the cycle for L_w⁻¹.
    """

    viscous: bool
    velocity: Polynomial
    mass: Polynomial
    mass_factor: float = 1
    darcy: Polynomial | None = None
    darcy_factor: float = 1


_P = Polynomial

# By dimension and the velocity's degree.
_VISCOUS = {
    (2, 2): Tuning(True, _P(2, 4.8, 0.97, free=1.9), _P(3, 9, 1.15), 0.92, _P(3, 8, free=1.8), 1.2),
    (2, 3): Tuning(True, _P(3, 7.5, free=3.2), _P(2, 4, 0.9), 1.3, _P(0, 1, free=1.6), 1.2),
    (3, 2): Tuning(True, _P(2, 3.6, free=2.8), _P(3, 22), 1.3, _P(2, 5, 1.1, free=1.2), 1.7),
    (3, 3): Tuning(True, _P(3, 16, 1.2, free=2.7), _P(2, 7, 0.9), 2.4, _P(1, 4, free=1.8), 2.8),
}
_INERTIAL = {
    (2, 2): Tuning(False, _P(3, 1.8, 0.93), _P(2, 4), 1.3, _P(5, 10, 1.1, free=1.8), 1.15),
    (2, 3): Tuning(False, _P(2, 1.4, 0.85), _P(2, 10), 1.15, _P(1, 6, free=0.7), 1.1),
    (3, 2): Tuning(False, _P(3, 4, 0.93), _P(2, 4), 3.5, _P(3, 8, 1.05, free=3), 1.3),
    (3, 3): Tuning(False, _P(3, 3.8, 0.97), _P(2, 8), 2, _P(2, 5, free=1.2), 1.5),
}


def choose(system: StokesSystem, ratios: Array) -> Tuning:
    """Return the row for a system, given μτ diag E / diag M_V on the nodes. Collective."""
    comm, key = system.comm, (system.dim, system.degree)
    largest = comm.allreduce(ratios.max(initial=0), MPI.MAX)
    if system.layout.stretched:
        if largest <= _LIMIT:
            return Tuning(False, _P(3, 4.4), _P(2, 4))
        # No step is free, because each solves along the lines.
        return Tuning(True, _P(5, 12), _P(3 if system.degree == 2 else 2, 4))
    viscous, inertial = _VISCOUS[key], _INERTIAL[key]
    if largest <= _LIMIT:
        # Gradients of pressures lie high in M_V's spectrum, until viscosity moves smooth ones down.
        span = inertial.velocity.span * (1.27 if system.dim == 2 else 1.07) ** largest
        return inertial._replace(velocity=inertial.velocity._replace(span=span))
    above, nodes = comm.allreduce(np.array([np.sum(ratios > _LIMIT), ratios.size]))
    if 2 * above >= nodes:
        return viscous
    # On most of this graded mesh, L_w does the work and the polynomial alone must invert M_V.
    degree, span, top, free = viscous.velocity
    return viscous._replace(
        velocity=_P(degree + 1, 0.9 * span, top, 0.85 * free),
        darcy=inertial.darcy,
        darcy_factor=inertial.darcy_factor,
    )
