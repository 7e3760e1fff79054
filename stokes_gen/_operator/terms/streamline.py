"""The streamline and grad-div terms, which damp the wiggles of a mesh that is too coarse.

They are δ R·(ρ u·∇v) + γ div u div v, where R = ρ u·∇u − μΔu + ∇p − f. Both vanish for the exact
solution, so the element keeps its order.
"""

import ufl
from ufl.core.expr import Expr

from stokes_gen._operator.terms.divergence import grad_div_form


def cell_metric(mesh: ufl.Mesh) -> Expr:
    """Return G, which is I/h² on a regular cell with edges h, and follows a cell's stretch."""
    inverse = ufl.JacobianInverse(mesh)
    slopes = [inverse[a, :] for a in range(inverse.ufl_shape[0])]
    return sum(ufl.outer(each, each) for each in (*slopes, sum(slopes[1:], slopes[0]))) / 2


def streamline_factors(momentum: Expr, mu: Expr, G: Expr) -> tuple[Expr, Expr]:
    """Return δ and γ, given ρu and the metric of the velocity's nodes."""
    squared_rate = ufl.dot(momentum, G * momentum)
    delta = 1 / ufl.sqrt(4 * squared_rate + (12 * mu * ufl.tr(G)) ** 2)
    return delta, delta * squared_rate / (4 * ufl.tr(G))


def streamline_form(momentum: Expr, mu: Expr, G: Expr, u: Expr, v: Expr) -> Expr:
    """Return the symmetric part of the terms' derivative, for a preconditioner."""
    delta, gamma = streamline_factors(momentum, mu, G)
    along = ufl.inner(ufl.grad(u) * momentum, ufl.grad(v) * momentum)
    return delta * along + gamma * grad_div_form(u, v)
