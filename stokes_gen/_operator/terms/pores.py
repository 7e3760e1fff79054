"""The shear rate that a law sees in a porous medium.

The fluid in the pores is sheared at about |u|/√K, however uniform the mean flow u is. With that in
the shear rate, a law's viscous stress and its drag derive from one convex potential, so the flow is
unique. Without it, a power law's drag would hang on a gradient that is nearly zero.
"""

from dataclasses import dataclass, field

from stokes_gen._operator.forms.point import SHEAR, Law, Point, Tensor, inner


@dataclass(frozen=True)
class PoreLaw(Law):
    """A law whose argument ``SHEAR`` is 2 ε:ε + |u|²/K.

    Attributes:
        resistivity: 1/K.
    """

    resistivity: Law = field(kw_only=True)

    def shear(self, at: Point) -> Tensor:
        return at.shear + self.resistivity.value(at) * inner(at.u.value, at.u.value)

    def grad(self, at: Point) -> Tensor:
        u, resistivity = at.u.value, self.resistivity
        pores = resistivity.grad(at) * inner(u, u) + 2 * resistivity.value(at) * (u @ at.u.grad)
        return super().grad(at) + self.value(at, SHEAR) * pores
