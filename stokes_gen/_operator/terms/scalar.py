"""The equation of a carried and diffused scalar T, which lives on the velocity's nodes."""

from dataclasses import dataclass

import numpy as np

from stokes_gen._operator.forms.expression import positive, sqrt
from stokes_gen._operator.forms.point import Field, Jet, Law, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.terms.convection import convected
from stokes_gen._operator.terms.eddy import PRANDTL, EddyViscosity
from stokes_gen._operator.terms.frame import FRAME, relative
from stokes_gen._operator.terms.mass import time_derivative

_TINY = 1e-150
"""A squared rate below this counts as rest, so that its reciprocal's powers stay finite."""


def conductivity_key(field: Field) -> tuple[str]:
    """Return the key of a scalar's conductivity in the data."""
    return (f"conductivity of {field.name}",)


def capacity_key(field: Field) -> str:
    """Return that of its capacity's mean around each owned node."""
    return f"nodal capacity of {field.name}"


@dataclass(frozen=True)
class ScalarTransport(Term):
    """(R + c (T − ΠT) div u) v + κ ∇T·∇v + δ (R − κ ΔT) u·∇v, where R = c (∂T/∂t + u·∇T) − s.

    Π interpolates linearly. The discrete velocity is solenoidal only against the pressure's space,
    and the term with Π makes up for that: the scalar is conserved exactly, and a constant stays
    constant.

    Attributes:
        capacity: c; None stands for 1.
        damped: Whether to add ``_compression``.
        turning: Whether some cells turn. u is then relative to them.
        eddies: A turbulence model's viscosity, which adds c νₜ/Pr to κ.
    """

    field: Field
    conductivity: Law
    capacity: Law | None
    source: Law | None
    in_time: bool
    damped: bool
    turning: bool = False
    eddies: EddyViscosity | None = None

    def integrand(self, at: Point) -> Tensor:
        T, v, u = at.field(self.field), at.test(self.field), relative(at, at.u.value, self.turning)
        kappa, c = self.conductivity.value(at), self.capacity.value(at) if self.capacity else 1
        share = c / at.number(PRANDTL)
        kappa += share * self.eddies.kinematic(at) if self.eddies else 0
        R = c * (time_derivative(at, self.field, self.in_time) + convected(T, u))
        R -= self.source.value(at) if self.source else 0
        galerkin = (R + c * T.excess * at.u.div) * v.value + inner(kappa * T.grad, v.grad)
        unresolved, delta = _streamline_factor(at, u, kappa / c)
        galerkin += c * unresolved * _compression(at, T, v) if self.damped else 0
        R -= inner(self.conductivity.grad(at), T.grad) if self.conductivity.arguments else 0
        R -= inner(share * self.eddies.kinematic_grad(at), T.grad) if self.eddies else 0
        return galerkin + delta * (R - kappa * T.laplacian) * convected(v, u)


def _compression(at: Point, T: Jet, v: Jet) -> Tensor:
    """Return what takes out the ∫ T² that the discrete velocity's divergence creates.

    The convection creates −½ ∫ div u ((T − ΠT)² + Π(T²) − (ΠT)²), and the last two terms are on
    average a sum over the cell's edges. Only where the fluid seems to shrink is that a gain. The
    divergence is an error of the element's order, so this term is two orders smaller still.
    """
    shrinking, d = -at.u.div, at.cell_dim
    spread = inner(T.along_edges, v.along_edges) / ((d + 1) * (d + 2))
    return shrinking * positive(shrinking) / 2 * (T.excess * v.excess + spread)


def _streamline_factor(at: Point, u: Tensor, diffusivity: Tensor) -> tuple[Tensor, Tensor]:
    """Return (1 − s²)², which is smooth and zero wherever the mesh resolves the scalar, and δ.

    Here s is the reciprocal of the cell Péclet number. δ is the first over twice the rate at which
    u crosses the nodes.
    """
    G = at.degree**2 * at.metric
    squared_rate = inner(u, G @ u)
    diffusive = 2 * diffusivity * np.trace(G) / at.cell_dim
    needed = positive(squared_rate - diffusive * diffusive - _TINY)
    safe = needed * squared_rate + (1 - needed)
    left = 1 - needed * diffusive * diffusive / safe
    unresolved = needed * left * left
    return unresolved, unresolved / (2 * sqrt(safe))


@dataclass(frozen=True)
class ScalarExchange(Term):
    """(h T − q) v on a face, through which the supply q less h T diffuses inwards."""

    field: Field
    boundary: str
    supply: Law
    transfer: Law | None

    @property
    def face(self) -> str:
        return self.boundary

    def integrand(self, at: Point) -> Tensor:
        loss = self.transfer.value(at) * at.field(self.field).value if self.transfer else 0
        return (loss - self.supply.value(at)) * at.test(self.field).value


@dataclass(frozen=True)
class ScalarBackflow(Term):
    """c max(−u·n, 0) (T − b) v on a face, so that whatever enters there brings the value b.

    Without it, an inflow adds ½ c |u·n| T² to the balance of ½ ∫ c T², and T grows by itself. With
    it, the inflow adds ½ c |u·n| (b² − (T − b)²), which is at most what b brings.
    """

    field: Field
    boundary: str
    capacity: Law
    entering: Law
    turning: bool = False

    @property
    def face(self) -> str:
        return self.boundary

    def integrand(self, at: Point) -> Tensor:
        inflow = -inner(at.u.value - at.field(FRAME).value * self.turning, at.normal)
        excess = at.field(self.field).value - self.entering.value(at)
        carried = self.capacity.value(at) * inflow * positive(inflow)
        return carried * excess * at.test(self.field).value
