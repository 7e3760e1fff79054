"""What Newton's method adds to A where the viscosity depends on the shear rate.

A change u of the flow w changes that rate in proportion to s = ε(w):∇u. The stress then gains s
times a symmetric tensor, and a porous medium's drag gains s times a multiple of w.
"""

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from stokes_gen._operator.coefficients import PointValues
from stokes_gen._operator.spaces import Reals


class Tangent(NamedTuple):
    """The term's data. ``stress`` and ``drag`` are multiples of the number μ.

    Attributes:
        stress: That tensor; shape (d, d, points, cells).
        drag: That multiple.
        means: Each cell's mean of ``stress`` ⊗ ε(w); shape (cells, d, d, d, d).
        outflow: The blocks that the outflow's term gains, or None.
        stiffening: The most by which the term multiplies the viscous one; at least 1.
    """

    stress: Reals
    drag: PointValues
    means: Reals
    outflow: Reals | None
    stiffening: float


def tangent_form(stress: Expr, drag: Expr, w: Expr, u: Expr, v: Expr) -> Expr:
    """Return the term's integrand, without μ."""
    change = ufl.inner(ufl.sym(ufl.grad(w)), ufl.grad(u))
    return change * (ufl.inner(stress, ufl.grad(v)) + drag * ufl.inner(w, v))
