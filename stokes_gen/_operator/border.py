"""The outlets' pressures as a border of the flow's equations."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Reals, Vector


class Border(NamedTuple):
    """Makes K into [[K, Wᵀ Γ], [Λ W, I]]. Every rank holds all of the few further unknowns.

    Attributes:
        weights: W. Its product with the velocities, summed over the ranks, gives the outflows.
        columns: Γ.
        rows: Λ.
        alone: Whether no other boundary is open, so that equal loads on all of them move nothing.
    """

    comm: MPI.Comm
    weights: scipy.sparse.csr_array
    columns: Reals
    rows: Reals
    alone: bool

    def flows(self, x: Vector) -> Vector:
        """Return W u for a vector that starts with the owned velocities. Collective."""
        return total(self.comm, self.weights @ x[: self.weights.shape[1]])

    def load(self, pressures: Vector) -> Vector:
        """Return what the further unknowns add to the owned momentum rows."""
        return np.asarray((self.columns @ pressures) @ self.weights)

    def transposed(self) -> "Border":
        """Return the border of the transposed system."""
        return self._replace(columns=self.rows.T, rows=self.columns.T)
