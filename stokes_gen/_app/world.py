"""The ranks that an outer ``mpiexec`` or ``srun`` has started, if there are any."""

import os
from collections.abc import Callable
from typing import Any

from stokes_gen._common.errors import StokesGenError

# Launchers announce themselves by these. Without any, MPI need not be started to ask.
_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "PMIX_RANK", "PALS_RANKID")


class World:
    """All ranks of this command; just this process if no launcher started it.

    Raises:
        StokesGenError: If a launcher started several processes that do not see each other.
    """

    def __init__(self) -> None:
        counts = (os.environ.get(name, "") for name in _COUNTS)
        started = next((int(text) for text in counts if text.isdecimal()), None)
        self._comm: Any = None
        self.size, self.is_root = 1, True
        if (started or 1) > 1 or (started is None and any(name in os.environ for name in _RANKS)):
            from mpi4py import MPI

            self._comm = MPI.COMM_WORLD
            self.size, self.is_root = self._comm.size, self._comm.rank == 0
            # A shell inside an allocation has Slurm's count too, but only one task runs there.
            if started and self.size == 1 and "SLURM_PTY_PORT" not in os.environ:
                raise StokesGenError(unconnected(started))

    def share[T](self, work: Callable[[], T]) -> T:
        """Return on every rank what ``work`` returns on rank 0, or raise what it raises."""
        if self.size == 1:
            return work()
        from stokes_gen._common.ranks import from_root

        return from_root(self._comm, work)


def unconnected(ranks: int) -> str:
    """Explain ranks that each believe themselves alone."""
    return (
        f"{ranks} ranks were started, but each sees only itself: the launcher does not belong to "
        "the MPI that DOLFINx uses. Use that MPI's mpiexec or, under Slurm, set SLURM_MPI_TYPE "
        "(pmi2 for MPICH, pmix for Open MPI)."
    )
