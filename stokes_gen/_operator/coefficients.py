"""The numbers that the equations depend on, as one object that every layer passes on whole."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest

type PointValues = NDArray[np.float64]
"""A value at each quadrature point of each owned cell; shape (points, cells)."""


@dataclass(frozen=True, eq=False)
class Fields:
    """How the coefficients vary in space.

    Attributes:
        viscosity: The viscosity, as a multiple of the number μ.
        resistance: What is added to 1/τ, such as a porous medium's drag; or None.
        outflow: That multiple of μ at the points of the system's outflow face.
    """

    viscosity: PointValues
    resistance: PointValues | None = None
    outflow: NDArray[np.float64] | float = 1.0


class Coefficients(Mapping[str, float]):
    """Each term's coefficient, by the term's key. It never changes; ``changed`` makes another.

    ``mu`` and ``tau`` are always there. A further term joins the equations when its key is. With
    ``fields``, ``mu`` is a typical viscosity.
    """

    def __init__(
        self, mu: float = 1.0, tau: float = math.inf, fields: Fields | None = None, **others: float
    ) -> None:
        self.mu, self.tau, self.fields = mu, tau, fields
        self._values = {"mu": mu, "tau": tau, **others}

    def changed(self, **values: float) -> "Coefficients":
        """Return these coefficients with some numbers replaced."""
        return Coefficients(fields=self.fields, **self._values | values)

    def with_fields(self, mu: float, fields: Fields) -> "Coefficients":
        """Return them with another viscosity and resistance."""
        return Coefficients(fields=fields, **self._values | {"mu": mu})

    def distance(self, other: "Coefficients", comm: MPI.Comm) -> float:
        """Return the largest factor between the two viscosities, or drags, anywhere. Collective."""
        mine, theirs = self.fields, other.fields
        ratios = [np.array(self.mu / other.mu)]
        if mine and theirs and mine is not theirs:
            ratios = [ratios[0] * mine.viscosity / theirs.viscosity]
            if mine.resistance is not None and theirs.resistance is not None:
                least = 1 / self.tau + 1e-300
                with np.errstate(over="ignore", divide="ignore"):
                    ratios.append((mine.resistance + least) / (theirs.resistance + least))
        with np.errstate(over="ignore", divide="ignore"):
            return largest(comm, max(max(r.max(initial=1), 1 / r.min(initial=1)) for r in ratios))

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Coefficients) and self.fields is other.fields
        return same and super().__eq__(other)

    def __getitem__(self, key: str) -> float:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def typical(viscosity: PointValues, comm: MPI.Comm) -> float:
    """Return the geometric mean of the least and the greatest value. Collective."""
    least = -largest(comm, -viscosity.min(initial=math.inf))
    return math.sqrt(least) * math.sqrt(largest(comm, viscosity.max(initial=0)))
