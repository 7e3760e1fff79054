"""The grad-div term, which keeps the pressure's error out of the velocity on stretched cells.

A Taylor–Hood velocity is solenoidal only against the pressure's space, so the rest of the true
pressure drives a false flow. That rest is of the order of a cell's length squared, but changes over
its height. In a boundary layer it outweighs viscosity, however fine the cells are across it.
"""

from dataclasses import dataclass

from stokes_gen._operator.forms.point import Point, Tensor
from stokes_gen._operator.forms.term import Term

GRAD_DIV = "grad-div"
"""Data on the cells: γ, which ``physics.penalty`` gives."""


@dataclass(frozen=True)
class GradDiv(Term):
    """γ div u div v."""

    switch = GRAD_DIV
    smoothed = True

    def degree(self, k: int) -> int:
        return 2 * k - 2

    def integrand(self, at: Point) -> Tensor:
        return at.on_cell(GRAD_DIV) * at.u.div * at.v.div
