"""The convection N(w) u by a wind w. Flows apply it beside the operator, not as a part of A."""

import ufl
from ufl.core.expr import Expr


def convection_form(w: Expr, u: Expr, v: Expr) -> Expr:
    """Return the integrand of N(w) u = w·∇u."""
    return ufl.inner(ufl.dot(ufl.grad(u), w), v)
