"""The force on each unit of volume, which is buoyancy where it depends on scalars."""

from dataclasses import dataclass

from stokes_gen._operator.forms.point import Field, Point, Tensor
from stokes_gen._operator.forms.term import Term

FORCE = Field("force", "vector")
"""It is interpolated from the nodes. A Jacobian is given its slopes in the scalars there."""

WHOLE_FORCE = "whole force"
"""Data: the force before any hydrostatic weight was taken out, which is what drives the flow."""


@dataclass(frozen=True)
class BodyForce(Term):
    """−f."""

    smoothed = True

    def force(self, at: Point) -> Tensor:
        return -at.field(FORCE).value
