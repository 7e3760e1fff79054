"""The preconditioner's polynomials and factors, for each kind of problem.

The numbers stand in ``tuning.json``, which ``scripts/tune`` fits and judges.
"""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.chebyshev import Polynomial
from stokes_gen._solver.fast.linear import LinearLevel

_LIMIT = 6.0
"""If μτ diag E / diag M_V is nowhere above this, A is so near M_V/τ that it needs no AMG."""

_WIDENING = {2: 1.27, 3: 1.07}
"""By dimension, the factor on the smoother's interval for each unit of that ratio."""

_REFINED = 2.2
"""Half the children of a tetrahedron are less regular than it, and they lie side by side. Their
smoother's interval is so many times as wide, which takes one more step."""

_MOSTLY_VISCOUS = 0.5
"""If this share of the nodes is above the limit, the mesh counts as viscous throughout."""

_GRADED_SPAN, _GRADED_FREE = 0.9, 0.85
"""Otherwise the smoother is made more accurate, with these factors on its span and free step."""

_FITTED_CONDITION = 100
"""The ratio of eigenvalues that a smoother of the table stands for."""

_WORST_CONDITION = 1e4
"""No smoother is widened beyond this ratio, where its degree is ten times the table's. Errors that
lie lower are few, and the Krylov method removes them for less."""

_LEAST_DEGREE, _LEAST_SPAN = 2, 2
"""A smoother is never narrowed below these, since the ratio is only an estimate."""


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


TABLE = Path(__file__).with_name("tuning.json")

ROWS: dict[str, dict[str, float]] = json.loads(TABLE.read_text())
"""By a key such as "viscous 2D P2": the kind of problem, the dimension and the degree."""


def _row(key: str) -> Tuning:
    numbers = ROWS[key]

    def polynomial(name: str) -> Polynomial:
        own: dict[str, Any] = {k.split(".")[1]: v for k, v in numbers.items() if k.startswith(name)}
        return Polynomial(**own)

    parts = polynomial("velocity."), polynomial("mass."), numbers["mass_factor"]
    return Tuning("inertial" not in key, *parts, polynomial("darcy."), numbers["darcy_factor"])


def choose(system: StokesSystem, ratios: Array, linear: LinearLevel) -> Tuning:
    """Return the row for a system. Collective.

    Args:
        ratios: μτ diag E / diag M_V on the nodes.
    """
    space = f"{system.cell_dim}D P{system.degree}"
    comm, inertial = system.comm, _row(f"inertial {space}")
    largest = comm.allreduce(ratios.max(initial=0), MPI.MAX)
    if largest <= _LIMIT:
        # Gradients of pressures lie high in M_V's spectrum, until viscosity moves smooth ones down.
        wider = _WIDENING[system.cell_dim] ** largest
        return inertial._replace(velocity=_widened(inertial.velocity, wider))
    if system.layout.anisotropic:
        return _row(f"stretched {space}")
    viscous = _row(f"viscous {space}")
    if system.cell_dim == 3 and linear.refined:
        viscous = viscous._replace(velocity=_widened(viscous.velocity, _REFINED))
    above, nodes = comm.allreduce(np.array([np.sum(ratios > _LIMIT), ratios.size]))
    if above >= _MOSTLY_VISCOUS * nodes:
        return viscous
    # On most of this graded mesh, L_w does the work and the polynomial alone must invert M_V.
    degree, span, top, free = viscous.velocity
    return viscous._replace(
        velocity=Polynomial(degree + 1, _GRADED_SPAN * span, top, _GRADED_FREE * free),
        darcy=inertial.darcy,
        darcy_factor=inertial.darcy_factor,
    )


def for_spectrum(polynomial: Polynomial, least: float, largest: float) -> Polynomial:
    """Return a smoother for these eigenvalues, given that for ``_FITTED_CONDITION``."""
    condition = largest / least if largest < _WORST_CONDITION * least else _WORST_CONDITION
    widened = _widened(polynomial, condition / _FITTED_CONDITION)
    degree, span = max(widened.degree, _LEAST_DEGREE), max(widened.span, _LEAST_SPAN)
    return widened._replace(degree=degree, span=span)


def _widened(polynomial: Polynomial, factor: float) -> Polynomial:
    """Return a polynomial that damps as well, on an interval that is so many times as wide."""
    degree = round(polynomial.degree * math.sqrt(factor))
    return polynomial._replace(degree=degree, span=polynomial.span * factor)
