"""The divergence B, whose transpose is the pressure's gradient. It has no diagonal."""

import ufl
from ufl.core.expr import Expr


def divergence_form(u: Expr, q: Expr) -> Expr:
    """Return the integrand of B."""
    return q * ufl.div(u)


def grad_div_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of D, which penalises the divergence."""
    return ufl.div(u) * ufl.div(v)
