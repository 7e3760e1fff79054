"""The viscous term μE, or in its gradient form μL_V."""

from dataclasses import dataclass
from typing import Literal

import ufl
from ufl.core.expr import Expr

from stokes_gen._operator.forms.expression import change, symbol
from stokes_gen._operator.forms.point import Law, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.pores import PoreLaw
from stokes_gen._operator.terms.revolved import gradient_form

type Stress = Literal["symmetric", "gradient"]

VISCOSITY, STRESS_CORRECTION = "viscosity", "stress correction"


def laplace_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of L_V, and of the pressure's L_Q."""
    return ufl.inner(ufl.grad(u), ufl.grad(v))


def stress_form(u: Expr, symmetric: bool) -> Expr:
    """Return the σ(u) of ``Viscous``."""
    gradient = gradient_form(u)
    return gradient + gradient.T if symmetric else gradient


@dataclass(frozen=True)
class Viscous(Term):
    """μ σ(u):∇v, where σ(u) is 2ε(u) = ∇u + ∇uᵀ if symmetric, and otherwise ∇u.

    For a uniform μ the two give the same equations, but different natural conditions:
    μσ(u)n − pn = 0.
    """

    stokes = True
    viscosity: Law
    symmetric: bool

    def degree(self, k: int) -> int:
        return 2 * k - 2

    def _stress(self, at: Point) -> Tensor:
        return at.u.strain if self.symmetric else at.u.grad

    def integrand(self, at: Point) -> Tensor:
        return inner(self.viscosity.value(at) * self._stress(at), at.v.grad)

    def force(self, at: Point) -> Tensor:
        """Return −div μσ(u) for a solenoidal u."""
        mu = self.viscosity
        return -mu.value(at) * at.u.laplacian - self._stress(at) @ mu.grad(at)


@dataclass(frozen=True)
class StressCorrection(Term):
    """Nothing, but with the derivative S:∇v times the change of the squared shear rate.

    It lets Newton's method replace the stress in the derivative of a viscosity law, by the tensor S
    of the data. S is zero at a solution. In pores, a vector s·v does the same for the drag.
    """

    smoothed = True
    viscosity: Law

    def integrand(self, at: Point) -> Tensor:
        shear = change(self.viscosity.shear(at))
        stress = inner(shear * at.symmetric_tensor(STRESS_CORRECTION), at.v.grad)
        if not isinstance(self.viscosity, PoreLaw):
            return stress
        drag = sum(symbol(("point", (STRESS_CORRECTION, i))) * v for i, v in enumerate(at.v.value))
        return stress + shear * drag
