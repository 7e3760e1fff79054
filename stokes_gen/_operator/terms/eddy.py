"""An eddy viscosity, by which a turbulence model stands in for the eddies that it leaves out."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from stokes_gen._operator.forms.expression import frozen, tangents
from stokes_gen._operator.forms.form import POINTS
from stokes_gen._operator.forms.point import Law, Point, Tensor
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.mass import RHO
from stokes_gen._operator.terms.outflow import Outflow
from stokes_gen._operator.terms.viscous import Viscous

PRANDTL = "turbulent Prandtl number"
"""The number by which the eddy viscosity exceeds a scalar's eddy diffusivity."""


@dataclass(frozen=True)
class EddyViscosity(Law):
    """μₜ = ρνₜ. Unlike other laws it is no data: the kernels compute it from a model's formula.

    Attributes:
        in_coefficients: Whether the Stokes operator's field of viscosity includes it.
    """

    in_coefficients: ClassVar[bool] = False
    name: str = "eddy viscosity"

    def arguments_at(self, at: Point) -> Tensor:
        """Return the array of all that it depends on within a cell."""
        raise NotImplementedError

    def slopes_at(self, at: Point) -> Tensor:
        """Return the gradients of those, on a further last axis."""
        raise NotImplementedError

    def of(self, at: Point, arguments: Tensor) -> Tensor:
        """Return νₜ."""
        raise NotImplementedError

    def kinematic(self, at: Point) -> Tensor:
        """Return νₜ at a point."""
        return self.of(at, self.arguments_at(at))

    def kinematic_grad(self, at: Point) -> Tensor:
        """Return its gradient, by the chain rule."""
        value, arguments = self.kinematic(at), self.arguments_at(at).ravel()
        slopes = self.slopes_at(at).reshape(arguments.size, at.dim)
        seeds = (dict(zip(arguments, each, strict=True)) for each in slopes.T)
        return np.array([tangents([value], each)[value] for each in seeds])

    def value(self, at: Point, *by: str) -> Tensor:
        return at.number(RHO) * self.kinematic(at)

    def mean(self, at: Point) -> Tensor:
        return frozen(self.value(at))

    def grad(self, at: Point) -> Tensor:
        return at.number(RHO) * self.kinematic_grad(at)


@dataclass(frozen=True)
class Effective(Law):
    """μ + μₜ, for the terms that only need to know how viscous the flow is."""

    name: str = "effective viscosity"
    molecular: Law = field(kw_only=True)
    eddy: EddyViscosity = field(kw_only=True)

    def value(self, at: Point, *by: str) -> Tensor:
        return self.molecular.value(at) + self.eddy.value(at)


@dataclass(frozen=True)
class EddyStress(Term):
    """μₜ 2ε(u):∇v.

    Attributes:
        at_points: Whether it takes the rule of the coefficients' points. It must if they vary, so
            that the residual and the Jacobian have the same rule.
    """

    smoothed = True
    viscosity: EddyViscosity
    at_points: bool = False

    @property
    def stokes(self) -> bool:  # type: ignore[override]
        return self.viscosity.in_coefficients

    def degree(self, k: int) -> int:
        return POINTS if self.at_points or self.stokes else self._plain.degree(k)

    @property
    def _plain(self) -> Term:
        return Viscous(self.viscosity, symmetric=True)

    def integrand(self, at: Point) -> Tensor:
        return self._plain.integrand(at)

    def force(self, at: Point) -> Tensor:
        return self._plain.force(at)


@dataclass(frozen=True)
class EddyOutflow(EddyStress):
    """Its part of ``Outflow``."""

    @property
    def _plain(self) -> Term:
        return Outflow(self.viscosity)

    @property
    def face(self) -> str | None:
        return self._plain.face
