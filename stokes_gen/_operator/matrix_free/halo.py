"""Ghost exchange for plain arrays of either precision, which PETSc's own cannot add up."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import Step, Steps

_TAG = 2407


class Halo:
    """The exchange for vectors that hold a rank's owned nodes, then some ghosts.

    Ranks own consecutive ranges of the global numbers. Construction is collective; an exchange
    involves only neighbours.

    Args:
        comm: The communicator.
        owned: How many nodes this rank owns.
        ghosts: The global numbers of its ghosts, ascending.

    Attributes:
        size: The number of owned and ghost nodes.
        shared: The owned nodes that are ghosts elsewhere, with repeats.
    """

    def __init__(self, comm: MPI.Intracomm, owned: int, ghosts: NDArray[np.integer]) -> None:
        self._comm, self.owned, self.size = comm, owned, owned + ghosts.size
        starts = np.cumsum([0, *comm.allgather(owned)])
        bounds = np.searchsorted(ghosts, starts)
        owners = np.flatnonzero(np.diff(bounds)).tolist()
        self._imports = [(rank, owned + bounds[rank], owned + bounds[rank + 1]) for rank in owners]
        self._exports: list[tuple[int, NDArray[np.integer]]] = []
        if comm.size > 1:
            graph = comm.Create_dist_graph([comm.rank], [len(owners)], owners)
            askers, asked, _ = graph.Get_dist_neighbors()
            wishes = [ghosts[bounds[rank] : bounds[rank + 1]] - starts[rank] for rank in asked]
            self._exports = list(zip(askers, graph.neighbor_alltoall(wishes), strict=True))
            graph.Free()
        self.shared = np.concatenate([np.zeros(0, int), *(nodes for _, nodes in self._exports)])
        self._entries: dict[int, list[tuple[int, NDArray[np.integer]]]] = {}

    def forward(self, x: NDArray[Any], width: int) -> Steps:
        """Return the steps that copy owners' values into ghosts; a node has ``width`` entries."""
        comm, (exports, imports) = self._comm, self._routes(x, width)

        def exchange() -> None:
            requests = [comm.Irecv(ghosts, rank, _TAG) for rank, ghosts in imports]
            requests += [comm.Isend(x.take(entries), rank, _TAG) for rank, entries in exports]
            MPI.Request.Waitall(requests)

        return [Step("halo", exchange, messages=len(exports))] if exports or imports else []

    def reverse(self, x: NDArray[Any], width: int) -> Steps:
        """Return the steps that add ghosts' values to their owners'."""
        comm, (exports, imports) = self._comm, self._routes(x, width)
        inbox = [(rank, entries, np.empty(entries.size, x.dtype)) for rank, entries in exports]

        def exchange() -> None:
            requests = [comm.Irecv(values, rank, _TAG) for rank, _, values in inbox]
            requests += [comm.Isend(ghosts, rank, _TAG) for rank, ghosts in imports]
            MPI.Request.Waitall(requests)
            for _, entries, values in inbox:
                x[entries] += values

        return [Step("halo", exchange, messages=len(imports))] if exports or imports else []

    def _routes(
        self, x: NDArray[Any], width: int
    ) -> tuple[list[tuple[int, NDArray[np.integer]]], list[tuple[int, NDArray[Any]]]]:
        if width not in self._entries:
            self._entries[width] = [(rank, entries_of(n, width)) for rank, n in self._exports]
        imports = [(rank, x[begin * width : end * width]) for rank, begin, end in self._imports]
        return self._entries[width], imports


def entries_of(nodes: NDArray[np.integer], width: int, count: int = 0) -> NDArray[np.integer]:
    """Return where the entries of some nodes lie: all ``width`` of each, or the first ``count``."""
    return (nodes[:, None] * width + np.arange(count or width)).ravel()
