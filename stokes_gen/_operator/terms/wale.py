"""The wall-adapting local eddy viscosity of Nicoud and Ducros (1999)."""

from dataclasses import dataclass

import numpy as np

from stokes_gen._operator.forms.expression import sqrt
from stokes_gen._operator.forms.point import Field, Point, Tensor, inner
from stokes_gen._operator.terms.eddy import EddyViscosity

RESOLVED_VELOCITY = Field("resolved velocity", "vector")
"""The given velocity whose gradient the model reads. In a step it is an extrapolation."""

SQUARED_LENGTH = "squared length of the eddies"
"""Data on the cells: (Cw Δ)²."""

_TINY = 1e-30
"""Keeps a square root and its slope finite at zero, in single precision too."""


@dataclass(frozen=True)
class Wale(EddyViscosity):
    """νₜ = (Cw Δ)² (Q:Q)^(3/2) / ((S:S)^(5/2) + (Q:Q)^(5/4)).

    S is the symmetric part of g = ∇u, and Q the traceless symmetric part of g². A plane flow
    counts as one in space. Q vanishes in pure shear, and so at a wall.
    """

    def arguments_at(self, at: Point) -> Tensor:
        return at.field(RESOLVED_VELOCITY).grad

    def slopes_at(self, at: Point) -> Tensor:
        return at.field(RESOLVED_VELOCITY).hessian

    def of(self, at: Point, arguments: Tensor) -> Tensor:
        # The formula is of degree 1 in g, whose sixth power would leave single precision's range.
        size = sqrt(inner(arguments, arguments) + _TINY)
        g = np.pad(arguments * (1 / size), (0, 3 - at.dim))
        square = g @ g
        SS = _squared(g) + _TINY
        QQ = _squared(square - np.trace(square) * np.eye(3) / 3) + _TINY
        ratio = QQ * sqrt(QQ) / (SS * SS * sqrt(SS) + QQ * sqrt(sqrt(QQ)) + _TINY)
        return at.on_cell(SQUARED_LENGTH) * size * ratio


def _squared(a: Tensor) -> Tensor:
    """Return A:A for the symmetric part A of a matrix."""
    off = (a + a.T)[np.triu_indices(3, 1)]
    return inner(a.diagonal(), a.diagonal()) + inner(off, off) / 2
