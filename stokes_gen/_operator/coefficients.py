"""The numbers that the equations depend on, as one object that every layer passes on whole."""

import math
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


@dataclass(frozen=True)
class Coefficients:
    """Those of the Stokes operator. With ``fields``, ``mu`` is a typical viscosity."""

    mu: float = 1.0
    tau: float = math.inf
    fields: Fields | None = None

    def changed(self, **values: float) -> "Coefficients":
        """Return these coefficients with some numbers replaced."""
        return Coefficients(fields=self.fields, **{"mu": self.mu, "tau": self.tau} | values)

    def least_viscosity(self, comm: MPI.Comm) -> float:
        """Return the least μ anywhere. Collective."""
        if not self.fields:
            return self.mu
        return -self.mu * largest(comm, -self.fields.viscosity.min(initial=math.inf))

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


def typical(viscosity: PointValues, comm: MPI.Comm) -> float:
    """Return the geometric mean of the least and the greatest value. Collective."""
    least = -largest(comm, -viscosity.min(initial=math.inf))
    return math.sqrt(least) * math.sqrt(largest(comm, viscosity.max(initial=0)))
