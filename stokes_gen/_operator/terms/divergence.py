"""The divergence B, whose transpose is the pressure's gradient."""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from stokes_gen._operator.forms.point import Point, Tensor
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.revolved import gradient_form


def divergence_form(u: Expr, q: Expr) -> Expr:
    """Return the integrand of B."""
    return q * ufl.tr(gradient_form(u))


def grad_div_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of D, which penalises the divergence."""
    return ufl.div(u) * ufl.div(v)


@dataclass(frozen=True)
class Divergence(Term):
    """q div u − p div v."""

    stokes = True

    def degree(self, k: int) -> int:
        return 2 * k - 2

    def integrand(self, at: Point) -> Tensor:
        return at.q.value * at.u.div - at.p.value * at.v.div

    def force(self, at: Point) -> Tensor:
        return at.p.grad
