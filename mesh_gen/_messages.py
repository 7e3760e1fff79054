"""Python objects of any size between ranks. Before version 4, MPI ends a message at 2 GiB."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

_PART_BYTES = 2**28


def broadcast(comm: MPI.Comm, value: Any) -> Any:
    """Return rank 0's value on all ranks. Collective."""
    if comm.size == 1:
        return value
    data = _packed(value) if comm.rank == 0 else b""
    size = comm.bcast(len(data))
    buffer = data or bytearray(size)
    for part in _parts(buffer):
        comm.Bcast(part)
    return value if comm.rank == 0 else pickle.loads(buffer)


def gather[T](comm: MPI.Comm, mine: T) -> list[T]:
    """Return every rank's value on rank 0, and an empty list on the others. Collective."""
    with _private(comm) as own:
        if own.rank == 0:
            return [mine, *(_receive(own, rank) for rank in range(1, own.size))]
        _send(own, mine, 0)
        return []


def scatter[T](comm: MPI.Comm, share: Callable[[int], T]) -> T:
    """Return ``share(rank)``, which rank 0 makes for one rank at a time. Collective."""
    with _private(comm) as own:
        if own.rank > 0:
            received: T = _receive(own, 0)
            return received
        for rank in range(1, own.size):
            _send(own, share(rank), rank)
        return share(0)


@contextmanager
def _private(comm: MPI.Comm) -> Iterator[MPI.Comm]:
    """Yield a copy of a communicator, where no message of the caller's can be taken for ours."""
    own = comm.Dup()
    yield own
    own.Free()


def _send(comm: MPI.Comm, value: object, rank: int) -> None:
    data = _packed(value)
    comm.send(len(data), rank)
    for part in _parts(data):
        comm.Send(part, rank)


def _receive(comm: MPI.Comm, rank: int) -> Any:
    buffer = bytearray(comm.recv(source=rank))
    for part in _parts(buffer):
        comm.Recv(part, rank)
    return pickle.loads(buffer)


def _packed(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _parts(data: bytes | bytearray) -> list[memoryview]:
    return [memoryview(data)[at : at + _PART_BYTES] for at in range(0, len(data), _PART_BYTES)]
