"""What a summand of the velocity matrix A has to provide."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from stokes_gen._operator.coefficients import Coefficients


class Moments(NamedTuple):
    """Integrals of each owned node's basis function φ, from which diagonals are made.

    Attributes:
        squares: ∫ φ²; shape (nodes, 1).
        slopes: ∫ (∂φ/∂xᵢ)²; shape (nodes, d).
    """

    squares: NDArray[np.float64]
    slopes: NDArray[np.float64]


class Term(ABC):
    """A number, its weight, times a symmetric bilinear form over the cells that is never negative.

    A term holds no value, so new coefficients change nothing in it.

    Attributes:
        key: The name of its coefficient, which is also the argument of ``StokesSolver``.
        derivatives: How many act on u, and as many on v: 0 or 1.
        kernel: The name that its ``.h`` file gives to ``SWEEP``. The mass and the viscous term
            have none, because one faster sweep applies both along with the divergence.
    """

    key: str
    derivatives = 0
    kernel: str | None = None

    def weight(self, coefficients: Coefficients) -> float:
        """Return the number that multiplies the form."""
        return coefficients[self.key]

    @abstractmethod
    def integrand(self, u: Expr, v: Expr) -> Expr:
        """Return the form's integrand, without the weight."""

    def decoupled(self, u: Expr, v: Expr, kappa: float) -> Expr:
        """Return a like integrand that treats each component alone, for multigrid.

        u and v may be scalars. κ is the multiple of the Laplacian that stands in for the strain.
        """
        return self.integrand(u, v)

    @abstractmethod
    def diagonal(self, moments: Moments) -> NDArray[np.float64]:
        """Return the form's diagonal, without the weight; shape (nodes, d) or (nodes, 1)."""
