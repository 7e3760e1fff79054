"""Each bilinear form of the problem, once. docs/method.md has the notation.

A U − Bᵀ P = F,   B U = G,   A = M_V/τ + μE
"""

from typing import Literal

import ufl
from ufl.core.expr import Expr

type Stress = Literal["symmetric", "gradient"]


def mass(u: Expr, v: Expr) -> Expr:
    """The integrand of M_V and M_Q."""
    return ufl.inner(u, v)


def laplace(u: Expr, v: Expr) -> Expr:
    """The integrand of L_V and L_Q."""
    return ufl.inner(ufl.grad(u), ufl.grad(v))


def strain(u: Expr, v: Expr) -> Expr:
    """The integrand of E, 2 ε(u):ε(v)."""
    return ufl.inner(ufl.grad(u) + ufl.grad(u).T, ufl.grad(v))


def viscous(u: Expr, v: Expr, stress: Stress) -> Expr:
    """The integrand of E, or of L_V for the gradient form; they differ in the natural condition."""
    return strain(u, v) if stress == "symmetric" else laplace(u, v)


def grad_div(u: Expr, v: Expr) -> Expr:
    """The integrand of D."""
    return ufl.div(u) * ufl.div(v)


def divergence(u: Expr, q: Expr) -> Expr:
    """The integrand of B."""
    return q * ufl.div(u)


def convection(w: Expr, u: Expr, v: Expr) -> Expr:
    """The integrand of N(w) u = w·∇u."""
    return ufl.inner(ufl.dot(ufl.grad(u), w), v)
