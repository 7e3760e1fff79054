"""The units and the orientation in which a case is written.

A case is drawn in *plain* terms: its duct is 1 high, its speed is about 1, its density is 1, and
its scalars lie between 0 and 1. So one seed gives the same flow in every frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Value = float | str
"""A number or a formula."""


class Unit(NamedTuple):
    """The powers of a length, a speed and a density."""

    length: float = 0
    speed: float = 0
    density: float = 0


LENGTH, AREA, SPEED, DENSITY = Unit(1), Unit(2), Unit(0, 1), Unit(0, 0, 1)
TIME, RATE, DIFFUSIVITY = Unit(1, -1), Unit(-1, 1), Unit(1, 1)
PRESSURE, VISCOSITY, FORCE_DENSITY = Unit(0, 2, 1), Unit(1, 1, 1), Unit(-1, 2, 1)


@dataclass(frozen=True)
class Frame:
    """Turns plain values into a case's.

    Attributes:
        scales: The plain length, speed and density, in the case's units.
        zero: The scalars' value for a plain 0.
        span: Their rise from there to a plain 1.
        rotation: Its columns are the plain axes.
        floor: The plain height of the duct's floor above an axis.
    """

    scales: tuple[float, float, float]
    zero: float
    span: float
    rotation: Array
    floor: float = 0.0

    def size(self, unit: Unit) -> float:
        """Return a plain 1 in the case's units."""
        return float(np.prod(np.power(self.scales, unit)))

    def __call__(self, value: Value, unit: Unit, factor: float = 1.0) -> Value:
        """Return a plain number or formula in the case's units."""
        size = self.size(unit) * factor
        if isinstance(value, str):
            return value if size == 1 else f"{size!r}*({value})"
        return float(value * size)

    @property
    def t(self) -> str:
        """The plain time, for formulas."""
        return f"(t/{self.size(TIME)!r})"

    @property
    def x(self) -> list[str]:
        """The plain coordinates, for formulas."""
        x = [f"({_sum(axis / self.size(LENGTH), 'xyz')})" for axis in self.rotation.T]
        return [x[0], f"({x[1]} - {self.floor})"] if self.floor else x

    def vector(self, components: Sequence[Value], unit: Unit) -> list[Value]:
        """Return a vector, of which the last components may be left out."""
        given = [*components, 0.0, 0.0][: len(self.rotation)]
        if not any(isinstance(each, str) for each in given):
            return [float(each) for each in self.size(unit) * self.rotation @ np.array(given)]
        used = [k for k, each in enumerate(given) if each]
        terms = [f"({given[k]})" for k in used]
        return [_sum(row[used] * self.size(unit), terms) for row in self.rotation]

    def points(self, plain: Array) -> Array:
        """Return positions."""
        return (
            (plain + self.floor * np.eye(len(self.rotation))[1])
            @ self.rotation.T
            * self.size(LENGTH)
        )

    def unturned(self, vectors: Array) -> Array:
        """Return rows of vectors in the plain axes. A swirl stays as it is."""
        d = len(self.rotation)
        return np.hstack([vectors[:, :d] @ self.rotation, vectors[:, d:]])

    def scalar(self, value: Value) -> Value:
        """Return a value of a scalar."""
        if isinstance(value, str):
            return f"{self.zero!r} + {self.span!r}*({value})"
        return self.zero + self.span * value

    def plain(self, scalar: str) -> str:
        """Return a scalar's plain value, for formulas."""
        return f"(({scalar} - {self.zero!r})/{self.span!r})"


def _sum(factors: Array, terms: Sequence[str]) -> str:
    pairs = zip(factors.tolist(), terms, strict=False)
    return " + ".join(f"{factor!r}*{term}" for factor, term in pairs if factor) or "0"
