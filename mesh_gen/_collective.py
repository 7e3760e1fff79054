"""Work that one rank does for all, so that its failure is everybody's."""

from collections.abc import Callable

from mpi4py import MPI


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Run ``work`` on rank 0 and return its value there, None elsewhere. Collective.

    An exception from ``work`` is raised on every rank, so it must survive pickling.
    """
    value, failure = None, None
    if comm.rank == 0:
        try:
            value = work()
        except Exception as error:
            failure = error
    received = comm.bcast(failure)
    if received is not None:
        raise failure or received
    return value
