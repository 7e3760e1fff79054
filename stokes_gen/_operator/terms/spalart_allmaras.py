"""Spalart and Allmaras's model in its negative form (Allmaras, Johnson and Spalart, ICCFD7-1902).

Its variable ñ is a scalar like any other, and these are the laws of its ``ScalarTransport``. A
kernel computes all branches and then chooses, so each branch is kept finite where it is not chosen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stokes_gen._operator.forms.expression import cbrt, change, exp, frozen, positive, sqrt, symbol
from stokes_gen._operator.forms.point import Field, Law, Point, Tensor, inner
from stokes_gen._operator.terms.eddy import EddyViscosity
from stokes_gen._operator.terms.mass import RATE, RHO
from stokes_gen._operator.terms.viscous import VISCOSITY

WALL_DISTANCE = ("wall distance",)
"""Data at the points."""

EDDY_TIME = "eddy time"
"""A number. A step in pseudo-time gives ñ the further inertia of Ω times this."""

KAPPA, SIGMA, CB1, CB2, CV1 = 0.41, 2 / 3, 0.1355, 0.622, 7.1
CW1, CW2, CW3 = CB1 / KAPPA**2 + (1 + CB2) / SIGMA, 0.3, 2.0
CT3, CT4, C2, C3, CN1, R_LIMIT = 1.2, 0.5, 0.7, 0.9, 16.0, 10.0

_STILL = 1e-6
"""The vorticity counts as at least this share of ν/d², so that its derivative stays finite."""


def damping(chi: Any) -> Any:
    """Return fv1, the eddy viscosity over ñ, given χ = ñ/ν ≥ 0 as numbers or as an expression."""
    cube = chi * chi * chi
    return cube / (cube + CV1**3)


def _nu(at: Point) -> Tensor:
    return at.number(VISCOSITY) / at.number(RHO)


def _either(chosen: Tensor, first: Tensor, second: Tensor) -> Tensor:
    return chosen * first + (1 - chosen) * second


@dataclass(frozen=True, kw_only=True)
class Viscosity(EddyViscosity):
    """νt = ñ fv1, and zero where ñ is negative."""

    in_coefficients = True
    field: Field

    def arguments_at(self, at: Point) -> Tensor:
        return np.array([at.field(self.field).value])

    def slopes_at(self, at: Point) -> Tensor:
        return at.field(self.field).grad[None]

    def of(self, at: Point, arguments: Tensor) -> Tensor:
        n = arguments[0] * positive(arguments[0])
        return n * damping(n / _nu(at))


@dataclass(frozen=True, kw_only=True)
class Diffusivity(Law):
    """(ν + ñ fn)/σ, where fn is 1 unless ñ is negative."""

    field: Field

    def value(self, at: Point, *by: str) -> Tensor:
        return (_nu(at) + at.field(self.field).value * self._factors(at)[0]) / SIGMA

    def grad(self, at: Point) -> Tensor:
        return self._factors(at)[1] / SIGMA * at.field(self.field).grad

    def _factors(self, at: Point) -> tuple[Tensor, Tensor]:
        """Return fn, and the derivative of ñ fn in ñ."""
        n = at.field(self.field).value
        chi = n * positive(-n) / _nu(at)
        cube = chi * chi * chi
        below = 1 / (CN1 - cube)
        fn = (CN1 + cube) * below
        return fn, fn + 6 * CN1 * cube * below * below


@dataclass(frozen=True, kw_only=True)
class Source(Law):
    """Production less destruction, and cb2 |∇ñ|²/σ. In a turning frame Ω is the fixed frame's."""

    field: Field

    def value(self, at: Point, *by: str) -> Tensor:
        jet, nu, d = at.field(self.field), _nu(at), symbol(("point", WALL_DISTANCE))
        spin, near = at.u.grad - at.u.grad.T, 1 / (d * d)
        least = _STILL * nu * near
        omega = sqrt(inner(spin, spin) / 2 + least * least)
        n, below = jet.value * positive(jet.value), jet.value * positive(-jet.value)
        negative = CB1 * (1 - CT3) * omega * below + CW1 * near * below * below
        inertia = frozen(at.number(RATE) * at.number(EDDY_TIME) * omega) * change(jet.value)
        spreading = CB2 / SIGMA * inner(jet.grad, jet.grad)
        return _gain(n, nu, omega, near) + negative + spreading - inertia


def _gain(n: Tensor, nu: Tensor, omega: Tensor, near: Tensor) -> Tensor:
    """Return production less destruction for ñ ≥ 0, where ``near`` is 1/d²."""
    chi, rate = n / nu, n * near / KAPPA**2
    s = rate * (1 - chi / (1 + chi * damping(chi)))
    low = positive(-C2 * omega - s)
    limited = omega * (C2**2 * omega + C3 * s) / _either(low, (C3 - 2 * C2) * omega - s, 1)
    S = omega + _either(low, limited, s)
    high = positive(rate - R_LIMIT * S)
    r = _either(high, R_LIMIT, rate / _either(high, 1, S))
    g = r + CW2 * (_sixth(r) - r)
    fw = g * cbrt(sqrt((1 + CW3**6) / (_sixth(g) + CW3**6)))
    ft2 = CT3 * exp(-CT4 * chi * chi)
    return CB1 * (1 - ft2) * S * n - (CW1 * fw - CB1 / KAPPA**2 * ft2) * n * n * near


def _sixth(x: Tensor) -> Tensor:
    cube = x * x * x
    return cube * cube
