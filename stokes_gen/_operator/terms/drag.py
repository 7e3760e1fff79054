"""The drag of a porous medium, after Darcy and Brinkman."""

from dataclasses import dataclass

from stokes_gen._operator.forms.point import Law, Point, Tensor
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.frame import relative

DRAG = "drag"


@dataclass(frozen=True)
class Drag(Term):
    """α u, where α is the viscosity over the permeability. A ``turning`` medium takes u along."""

    stokes = True
    coefficient: Law
    turning: bool = False

    def force(self, at: Point) -> Tensor:
        return self.coefficient.value(at) * relative(at, at.u.value, self.turning)
