"""The drag of a porous medium, after Darcy and Brinkman."""

from dataclasses import dataclass

from stokes_gen._operator.forms.point import Law, Point, Tensor
from stokes_gen._operator.forms.term import Term

DRAG = "drag"


@dataclass(frozen=True)
class Drag(Term):
    """α u, where α is the viscosity over the permeability."""

    stokes = True
    coefficient: Law

    def force(self, at: Point) -> Tensor:
        return self.coefficient.value(at) * at.u.value
