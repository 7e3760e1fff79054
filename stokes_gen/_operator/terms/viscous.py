"""The viscous term μE, or in its gradient form μL_V."""

from typing import Literal

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from stokes_gen._operator.terms.term import Moments, Term

type Stress = Literal["symmetric", "gradient"]


def laplace_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of L_V, and of the pressure's L_Q."""
    return ufl.inner(ufl.grad(u), ufl.grad(v))


class Viscous(Term):
    """∫ μ σ(u):∇v, where σ(u) is 2ε(u) = ∇u + ∇uᵀ if symmetric, and otherwise ∇u.

    The two give the same equations, but different natural conditions: μσ(u)n − pn = 0.
    """

    key = "mu"
    derivatives = 1

    def __init__(self, stress: Stress) -> None:
        self.symmetric = stress == "symmetric"

    def stress(self, u: Expr) -> Expr:
        """Return σ(u)."""
        return ufl.grad(u) + ufl.grad(u).T if self.symmetric else ufl.grad(u)

    def integrand(self, u: Expr, v: Expr) -> Expr:
        return ufl.inner(self.stress(u), ufl.grad(v))

    def decoupled(self, u: Expr, v: Expr, kappa: float) -> Expr:
        return (kappa if self.symmetric else 1) * laplace_form(u, v)

    def diagonal(self, moments: Moments) -> NDArray[np.float64]:
        return moments.slopes.sum(axis=1, keepdims=True) + self.symmetric * moments.slopes
