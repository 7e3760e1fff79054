"""What keeps the ranks in step: shared failures, and sums and maxima over all of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks what any rank raises in the block, which must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = np.array([comm.size if failure is None else comm.rank])
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    if first[0] < comm.size:
        shared = comm.bcast(failure, root=int(first[0]))
        raise failure if comm.rank == first[0] and failure else shared


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Return the value of ``work`` on rank 0, and None on the others. Its failure is shared."""
    with together(comm):
        return work() if comm.rank == 0 else None


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Return on every rank what ``work`` returns on rank 0, or raise what it raises."""
    value: T = comm.bcast(on_root(comm, work))
    return value


def total(comm: MPI.Comm, mine: ArrayLike) -> NDArray[np.float64]:
    """Return the sum of each rank's array. It uses a buffer: pickling would slow a time step."""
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
