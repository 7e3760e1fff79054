"""The convection ρ w·∇u of a velocity u by a convecting velocity w."""

from dataclasses import dataclass

from stokes_gen._operator.forms.expression import lagged
from stokes_gen._operator.forms.point import VELOCITY, Field, Jet, Point, Tensor
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.frame import relative, spun

CONVECTING = Field("convecting velocity", "vector")
"""A given w: a caller's wind, or the extrapolation of an explicit step."""

DENSITY, SKEW = "convected density", "skew"
"""The numbers ρ, which a continuation scales, and the share of the skew-symmetric form."""


def convected(jet: Jet, w: Tensor) -> Tensor:
    """Return w·∇ of any field or test function."""
    return jet.grad @ w


@dataclass(frozen=True)
class Convection(Term):
    """ρ (w·∇u + s ½ (div w) u). With s = 1 it is skew-symmetric, and so does no work.

    Attributes:
        convecting: w. The default makes the Navier–Stokes equations, and a given one Oseen's.
        carried: u. If that is given too, the convection is explicit.
        skew: Whether s may differ from zero.
        turning: Whether some cells turn. w is then relative to them, and ρ Ω × u is added.
    """

    smoothed = True
    convecting: Field = VELOCITY
    carried: Field = VELOCITY
    skew: bool = False
    turning: bool = False

    def degree(self, k: int) -> int:
        return 3 * k - 1

    def momentum(self, at: Point) -> Tensor:
        """Return ρw."""
        w = lagged(at.field(self.convecting).value)
        return at.number(DENSITY) * relative(at, w, self.turning)

    def force(self, at: Point) -> Tensor:
        u, spread = at.field(self.carried), lagged(at.field(self.convecting).div) * self.skew
        half = at.number(DENSITY) * at.number(SKEW) / 2
        force = convected(u, self.momentum(at)) + half * spread * u.value
        return force + spun(at, u.value) if self.turning else force
