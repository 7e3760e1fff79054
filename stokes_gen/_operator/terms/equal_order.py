"""What makes linear velocities stable beside linear pressures, on the coarse level."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stokes_gen._operator.forms.expression import ZERO, frozen, sqrt
from stokes_gen._operator.forms.point import VELOCITY, Point, Tensor, inner
from stokes_gen._operator.forms.term import NodalTerm, Term
from stokes_gen._operator.terms.body_force import BodyForce
from stokes_gen._operator.terms.convection import Convection, convected
from stokes_gen._operator.terms.divergence import Divergence
from stokes_gen._operator.terms.drag import Drag
from stokes_gen._operator.terms.eddy import EddyStress
from stokes_gen._operator.terms.frame import spun
from stokes_gen._operator.terms.mass import MASS, RATE
from stokes_gen._operator.terms.streamline import Streamline
from stokes_gen._operator.terms.viscous import Viscous

WALL_DRAG = "wall drag"
"""Data on the cells: a part of a, with which nearby walls hold the fluid back."""

_SHARE, _VISCOUS_LIMIT = 0.5, 24
"""T is this share of the usual factor: less costs iterations, and more costs accuracy. Where
viscosity rules, that factor is h² over the second number times μ."""


@dataclass(frozen=True)
class EqualOrder(Term):
    """(T R)·(ρ w·∇v + ∇q), where R = ρ w·∇u + ∇p − f.

    T = ½ (a I + 24 μ G)⁻¹ is the factor of streamline and pressure stabilisation, with
    a = 1/τ + α + 2ρ|w|/h. Through the metric G, each direction of a flat cell has its own size.
    A turning frame adds ρ Ω × to that matrix, as eliminating a bubble function would.
    Only R is differentiated, so that a preconditioner gains nothing that is indefinite.

    Attributes:
        others: The terms of the equations.
    """

    others: tuple[Term, ...]

    def integrand(self, at: Point) -> Tensor:
        momentum, R = np.full(at.dim, ZERO), np.full(at.dim, ZERO)
        a, mu = at.number(MASS) * at.number(RATE) + at.on_cell(WALL_DRAG), ZERO
        identity, spin = np.eye(at.dim, dtype=int), np.full((at.dim, at.dim), ZERO)
        for term in self.others:
            if isinstance(term, Convection) and term.carried == VELOCITY:
                momentum = frozen(term.momentum(at))
                R = R + replace(term, skew=False).force(at)
                spin = np.array([spun(at, e) for e in identity]).T if term.turning else spin
            elif isinstance(term, Divergence | BodyForce):
                R = R + term.force(at)
            elif isinstance(term, Viscous) or (isinstance(term, EddyStress) and not term.face):
                mu += term.viscosity.mean(at)
            elif isinstance(term, Drag):
                a += term.coefficient.mean(at)
        a += 2 * sqrt(inner(momentum, at.metric @ momentum))
        G = at.metric.copy()
        if at.geometry.revolved:  # Across a half plane a cell has no size, but the swirl a rate.
            G[2, 2] = np.trace(G) / 2
            a += 2 * at.inverse_radius * sqrt(momentum[2] * momentum[2])
        resistance, momentum = (
            a * identity + _VISCOUS_LIMIT * mu * G + spin,
            at.within(momentum),
        )
        return inner(_SHARE * _solve(frozen(resistance), R), convected(at.v, momentum) + at.q.grad)


def coarse_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Return the coarse level's terms, given the fine level's."""
    kept = tuple(each for each in terms if not isinstance(each, Streamline))
    return (*kept, EqualOrder(tuple(each for each in kept if not isinstance(each, NodalTerm))))


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    """Eliminate, since a determinant could leave the range of single precision."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        rows[k] = rows[k] * (1 / rows[k, k])
        for i in set(range(len(rows))) - {k}:
            rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, -1]
