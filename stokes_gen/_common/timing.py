"""Wall time with compilation set aside."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_compile_seconds = 0.0


@contextmanager
def compiling() -> Iterator[None]:
    """Keep the time spent inside from every running stopwatch."""
    global _compile_seconds
    before, start = _compile_seconds, time.perf_counter()
    try:
        yield
    finally:
        _compile_seconds = before + time.perf_counter() - start


def clock() -> float:
    """Return the seconds on a clock that stands still during compilation."""
    return time.perf_counter() - _compile_seconds


class Stopwatch:
    """Times collective work as its slowest rank does, compilation aside."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        comm.Barrier()
        self._start = clock()

    def lap(self) -> float:
        """Return the seconds since the start or the last lap. Collective."""
        slowest = float(self._comm.allreduce(clock() - self._start, MPI.MAX))
        self._start = clock()
        return slowest
