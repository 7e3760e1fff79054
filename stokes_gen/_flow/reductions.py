"""Sums and maxima over the ranks. They use buffers: pickling would show in the cost of a step."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray


def total(comm: MPI.Comm, mine: ArrayLike) -> NDArray[np.float64]:
    """Return the sum of each rank's array. Collective."""
    sums = np.array(mine, float, ndmin=1)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def largest(comm: MPI.Comm, mine: float) -> float:
    """Return the greatest of the ranks' numbers, of which none may be NaN. Collective."""
    if comm.size == 1:
        return mine
    value = np.array([mine], float)
    comm.Allreduce(MPI.IN_PLACE, value, MPI.MAX)
    return float(value[0])
