"""The inertia ρ ∂u/∂t, which a time step turns into the mass term M_V/τ."""

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from stokes_gen._operator.forms.expression import change
from stokes_gen._operator.forms.point import VELOCITY, Field, Point, Tensor
from stokes_gen._operator.forms.term import Term

RHO = "rho"
"""The number ρ, for any term that needs it."""

MASS, RATE = "mass", "rate"
"""The number that multiplies ∂u/∂t, which is ρ or zero; and the derivative of a field's ∂/∂t in the
field itself. 1/τ is their product."""


def mass_form(u: Expr, v: Expr) -> Expr:
    """Return the integrand of M_V, and of the pressure's M_Q."""
    return ufl.inner(u, v)


def rate_field(field: Field) -> Field:
    """Return the field of the data that holds another's ∂/∂t, as the time scheme takes it."""
    return Field(f"rate of {field.name}", field.kind)


def time_derivative(at: Point, field: Field, in_time: bool) -> Tensor:
    """Return a field's ∂/∂t. In a steady flow it is zero, but pseudo-time gives it a derivative."""
    value = at.field(rate_field(field)).value * in_time
    return value + at.number(RATE) * change(at.field(field).value)


@dataclass(frozen=True)
class Inertia(Term):
    """ρ ∂u/∂t."""

    stokes = True
    in_time: bool = False

    def force(self, at: Point) -> Tensor:
        return at.number(MASS) * time_derivative(at, VELOCITY, self.in_time)
