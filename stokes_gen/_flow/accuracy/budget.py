"""How many dofs the memory holds, for a flow together with its error bars."""

from mpi4py import MPI

from stokes_gen._common.memory import (
    allowed_bytes,
    free_bytes,
    free_garbage,
    peak_memory,
    resident_memory,
)
from stokes_gen._flow.simulation import Simulation

_BYTES = {(2, False): 5e3, (2, True): 10e3, (3, False): 12e3, (3, True): 45e3}
"""For each dof of P2/P1, by the dimension and by whether stretched cells are factorised."""

_CUBIC_DOFS = {2: 2.3, 3: 3.3}
"""P3/P2 has so many times the dofs of P2/P1 on the same mesh."""

_MARGIN = 1.2
"""A finer mesh may take so much more for each dof than the last one did."""

_GARBAGE, _OF_ALL = 400e6, 0.02
"""Dropped flows may hold so many bytes, and this share of a rank's. In a user's own process, to
search for them takes as long as a small flow."""


class Budget:
    """It starts from a table, and then goes by what the rounds have taken. All is collective.

    Args:
        limit: The bytes that a machine's ranks may take in all; by default what is free.
    """

    def __init__(self, comm: MPI.Comm, limit: float | None) -> None:
        neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._comm, self._start, self._peak = comm, resident_memory(), peak_memory()
        free = limit - neighbours.allreduce(self._start) if limit else free_bytes()
        own = min(free / neighbours.size, allowed_bytes())
        self._bytes = comm.size * comm.allreduce(own, MPI.MIN)
        self._measured = 0.0
        neighbours.Free()

    def note(self, flow: Simulation) -> None:
        """Learn from a round that has just had its bars, if it has taken the most so far."""
        earlier, self._peak = self._peak, peak_memory()
        if self._comm.allreduce(self._peak > earlier, MPI.LAND):
            taken = self._comm.size * self._comm.allreduce(self._peak - self._start, MPI.MAX)
            self._measured = _MARGIN * taken / flow.system.dofs

    def release(self) -> None:
        """Free the flows that were dropped, if they may hold much."""
        free_garbage(min(_GARBAGE, _OF_ALL * self._bytes / self._comm.size))

    def most_dofs(self, flow: Simulation) -> float:
        """Return the most for a flow like this one."""
        system = flow.system
        usual = _BYTES[system.cell_dim, flow.equations.penalised]
        usual /= _CUBIC_DOFS[system.cell_dim] if system.degree == 3 else 1
        return float(self._bytes / (self._measured or usual))
