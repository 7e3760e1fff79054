"""The two terms of an open boundary that feeds the flow. ``physics.feeding`` gives their data."""

from dataclasses import dataclass

from stokes_gen._operator.forms.expression import positive, sqrt
from stokes_gen._operator.forms.point import Law, Point, Tensor, inner
from stokes_gen._operator.forms.term import Data, NodalTerm, Term
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.terms.convection import Convection, convected

FEEDING = "feeding"
"""Data on the cells: 1 on those that touch such a boundary, and 0 on the others."""

BACK_PRESSURE = "back pressure"
"""Data: the momentum rows of the pressure by which such boundaries hold the inflow back."""

RESOLVED = 4
"""Up to this Reynolds number of the nodes' spacing, viscosity alone keeps an inflow stable."""

_STRENGTH = 2
"""The added viscosity over ρ|w|ℓ. A channel's inflow is stable from half of this to eight times."""


@dataclass(frozen=True)
class InflowDiffusion(Term):
    """A viscosity of max(2ρ|w|ℓ − 8μ, 0) along w, where ℓ is the spacing of the nodes along w.

    Nothing gives the velocity that enters, so the plain equations take it from downstream, and its
    wiggles grow by a factor for each node that the fluid crosses. This term ties the first cells'
    velocity to what enters. It only takes energy out, and vanishes for parallel flow.
    """

    switch = FEEDING
    smoothed = True
    convection: Convection
    viscosity: Law

    def degree(self, k: int) -> int:
        return self.convection.degree(k)

    def integrand(self, at: Point) -> Tensor:
        m, limit = at.within(self.convection.momentum(at)), RESOLVED * self.viscosity.value(at)
        square, squared_rate = inner(m, m), at.degree**2 * inner(m, at.metric @ m)
        needed = positive(square * square - limit * limit * squared_rate)
        square, squared_rate = (needed * each + (1 - needed) for each in (square, squared_rate))
        delta = _STRENGTH * at.on_cell(FEEDING) * needed * (1 / sqrt(squared_rate) - limit / square)
        return inner(delta * convected(at.u, m), convected(at.v, m))


@dataclass(frozen=True)
class BackPressure(NodalTerm):
    """−∫ P n·v, with one P for each boundary. Its whole derivative is of low rank."""

    switch = BACK_PRESSURE

    def add(self, data: Data, rows: Vector) -> None:
        rows += data[BACK_PRESSURE]

    def derivative(self, data: Data, picard: bool) -> None:
        return None
