"""The mass term M_V/τ, which a time step brings."""

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.terms.term import Moments, Term


def mass_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of M_V, and of the pressure's M_Q."""
    return ufl.inner(u, v)


class Mass(Term):
    """∫ u·v / τ."""

    key = "tau"

    def weight(self, coefficients: Coefficients) -> float:
        return 1 / coefficients.tau

    def integrand(self, u: Expr, v: Expr) -> Expr:
        return mass_form(u, v)

    def diagonal(self, moments: Moments) -> NDArray[np.float64]:
        return moments.squares
