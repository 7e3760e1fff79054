"""The convection N(w) u by a wind w: a load in a time step, and a part of A in an Oseen system."""

import ufl
from ufl.core.expr import Expr


def convection_form(w: Expr, u: Expr, v: Expr) -> Expr:
    """Return the integrand of N(w) u = w·∇u."""
    return ufl.inner(ufl.dot(ufl.grad(u), w), v)
