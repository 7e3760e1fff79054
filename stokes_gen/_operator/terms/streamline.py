"""The streamline and grad-div terms, which damp the wiggles of a mesh that is too coarse."""

from dataclasses import dataclass

import numpy as np

from stokes_gen._operator.forms.expression import sqrt
from stokes_gen._operator.forms.point import Law, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.convection import Convection, convected

VISCOUS_LIMIT = 12
"""Where viscosity rules, 1/δ is this times μ tr G, as the optimal upwinding in 1D has it."""


@dataclass(frozen=True)
class Streamline(Term):
    """δ R·(ρ w·∇v) + γ div u div v, where R is the sum of the other terms' forces.

    Both vanish for the exact solution, and δ does not depend on the time step. So the element and
    the time scheme keep their orders.
    """

    smoothed = True
    others: tuple[Term, ...]
    convection: Convection
    viscosity: Law
    drag: Law | None = None

    def degree(self, k: int) -> int:
        return self.convection.degree(k)

    def integrand(self, at: Point) -> Tensor:
        G, momentum = at.degree**2 * at.metric, at.within(self.convection.momentum(at))
        squared_rate, size = inner(momentum, G @ momentum), np.trace(G)
        damping = VISCOUS_LIMIT * self.viscosity.value(at) * size
        damping += self.drag.value(at) if self.drag else 0
        delta = 1 / sqrt(4 * squared_rate + damping * damping)
        gamma = delta * squared_rate / (4 * size)
        R = sum(term.force(at) for term in self.others)
        return inner(delta * R, convected(at.v, momentum)) + gamma * at.u.div * at.v.div
