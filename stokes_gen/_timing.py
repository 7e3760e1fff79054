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


class Stopwatch:
    """Times collective work as its slowest rank does, compilation aside."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        comm.Barrier()
        self._start = time.perf_counter() - _compile_seconds

    def lap(self) -> float:
        """Return the seconds since the start or the last lap. Collective."""
        seconds = time.perf_counter() - _compile_seconds - self._start
        slowest = float(self._comm.allreduce(seconds, MPI.MAX))
        self._start = time.perf_counter() - _compile_seconds
        return slowest
