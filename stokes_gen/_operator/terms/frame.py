"""A frame that turns with the angular velocity Ω, in some cells or in all.

The unknown stays the fixed frame's velocity u, in components along the turning axes. The mesh moves
at W = Ω × x, so fields are carried by u − W, and the turning of the axes adds ρ Ω × u. Nothing
jumps at the edge of a turning region, which therefore needs no term.
"""

from dataclasses import dataclass

import numpy as np

from stokes_gen._operator.forms.point import Field, Point, Tensor
from stokes_gen._operator.forms.term import Data, Term
from stokes_gen._operator.spaces import Vector

FRAME = Field("frame velocity", "vector")
"""W at the nodes of the turning cells, and zero at the others."""

TURNING = "turning"
"""Data on the cells: 1 on those that turn, and 0 on the others."""

SPIN = ("spin x", "spin y", "spin z")
"""The numbers that make up ρΩ."""

CENTRIFUGAL = Field("centrifugal pressure", "scalar")
"""The pressure of a fluid that turns as a solid with its container."""


def relative(at: Point, velocity: Tensor, turning: bool) -> Tensor:
    """Return a velocity less that of the cell, if any cell may be ``turning``."""
    return velocity - at.on_cell(TURNING) * at.field(FRAME).value if turning else velocity


def relative_nodes(velocity: Vector, data: Data) -> Vector:
    """Return the same at the owned nodes."""
    frame = data.get(FRAME.name)
    return velocity if frame is None else velocity - frame


def spun(at: Point, vector: Tensor) -> Tensor:
    """Return the cell's ρ Ω × vector."""
    (x, y, z), (a, b, c) = (at.number(each) for each in SPIN), [*vector, 0][:3]
    if len(vector) == 2:
        return at.on_cell(TURNING) * z * np.array([-b, a])
    return at.on_cell(TURNING) * np.array([y * c - z * b, z * a - x * c, x * b - y * a])


def spin_rates(data: Data) -> Vector:
    """Return ρ|Ω| on each owned cell, the rate at which the frame turns a velocity."""
    return np.asarray(np.linalg.norm([data[each] for each in SPIN]) * data[TURNING])


@dataclass(frozen=True)
class Centrifugal(Term):
    """−(P − ΠP) div v, where P is ``CENTRIFUGAL`` and Π interpolates linearly.

    A linear pressure cannot balance the centrifugal force, and the remainder would stir the fluid
    far more than a slow flow in a fast container does. This gives the pressure P's curvature, and
    leaves its values at the vertices as they are.
    """

    def degree(self, k: int) -> int:
        return 2 * k - 1

    def integrand(self, at: Point) -> Tensor:
        return -at.field(CENTRIFUGAL).excess * at.v.div
