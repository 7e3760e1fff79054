"""Ghost exchange for plain arrays of either precision, which PETSc's own cannot add up."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.sector import Images

_TAG = 2407


@dataclass(frozen=True)
class Exchange:
    """Messages that travel at the same time, so that a rank waits only once for them all.

    Every rank must have the same exchanges in the same order, even where it has nothing to send.

    Attributes:
        begins: Each posts some messages.
        ends: What is left to do once they have arrived.
    """

    begins: list[Callable[[], list[MPI.Request]]]
    ends: list[Callable[[], None]]
    messages: int

    def __call__(self) -> None:
        MPI.Request.Waitall([request for begin in self.begins for request in begin()])
        for end in self.ends:
            end()

    def steps(self) -> Steps:
        """Return it as the one step of a list."""
        return [Step("halo", self, messages=self.messages)]


def side_by_side(*lists: Steps) -> Steps:
    """Return the steps of independent lists, with the k-th exchanges of all of them as one."""
    steps: Steps = []
    queues = [deque(each) for each in lists]
    while any(queues):
        due: list[Exchange] = []
        for queue in queues:
            while queue and not isinstance(queue[0].call, Exchange):
                steps.append(queue.popleft())
            due += [cast(Exchange, queue.popleft().call)] if queue else []
        if due:
            begins = [begin for each in due for begin in each.begins]
            ends = [end for each in due for end in each.ends]
            steps += Exchange(begins, ends, sum(each.messages for each in due)).steps()
    return steps


def summed(comm: MPI.Comm, x: NDArray[Any]) -> Steps:
    """Return the steps that give every rank the sum of all ranks' x."""
    return Exchange([lambda: [comm.Iallreduce(MPI.IN_PLACE, x)]], [], 1).steps()


class Halo:
    """The exchange for vectors that hold a rank's owned nodes, then some ghosts.

    Ranks own consecutive ranges of the global numbers. Construction is collective; an exchange
    involves only neighbours.

    Args:
        comm: The communicator.
        owned: How many nodes this rank owns.
        ghosts: The global numbers of its ghosts, ascending.
        images: Any turned copies, which follow the ghosts. A node of several entries is a vector.

    Attributes:
        size: The number of owned and ghost nodes.
        first: The global number of the first owned node.
        total: The number of nodes on all ranks.
        shared: The owned nodes that are ghosts elsewhere, with repeats.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        owned: int,
        ghosts: NDArray[np.integer],
        images: Images | None = None,
    ) -> None:
        self.comm, self.owned, self.ghosts, self.size = comm, owned, ghosts, owned + ghosts.size
        self._images = images
        self.size += images.originals.size if images else 0
        starts = np.cumsum([0, *comm.allgather(owned)])
        self.first, self.total = int(starts[comm.rank]), int(starts[-1])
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
        comm, (exports, imports) = self.comm, self._routes(x, width)

        def begin() -> list[MPI.Request]:
            requests = [comm.Irecv(ghosts, rank, _TAG) for rank, ghosts in imports]
            return requests + [comm.Isend(x.take(entries), rank, _TAG) for rank, entries in exports]

        steps = Exchange([begin], [], len(exports)).steps() if comm.size > 1 else []
        return steps + self._turned(Images.fill, x, width)

    def reverse(self, x: NDArray[Any], width: int) -> Steps:
        """Return the steps that add ghosts' values to their owners'."""
        comm, (exports, imports) = self.comm, self._routes(x, width)
        inbox = [(rank, entries, np.empty(entries.size, x.dtype)) for rank, entries in exports]

        def begin() -> list[MPI.Request]:
            requests = [comm.Irecv(values, rank, _TAG) for rank, _, values in inbox]
            return requests + [comm.Isend(ghosts, rank, _TAG) for rank, ghosts in imports]

        def end() -> None:
            for _, entries, values in inbox:
                x[entries] += values

        steps = Exchange([begin], [end], len(imports)).steps() if comm.size > 1 else []
        return self._turned(Images.fold, x, width) + steps

    def _turned(self, action: Callable[..., None], x: NDArray[Any], width: int) -> Steps:
        if not (images := self._images):
            return []
        turning = images.turning((1,) * (width > 1), width).astype(x.dtype)
        rows = x[: self.size * width].reshape(-1, width)
        return [Step("halo", partial(action, images, rows, turning))]

    @property
    def labels(self) -> NDArray[np.integer]:
        """The global number of each owned and ghost node."""
        return np.append(np.arange(self.first, self.first + self.owned), self.ghosts)

    def from_owners[T](self, pack: Callable[[NDArray[np.integer]], T]) -> list[T]:
        """Return what the owners make of this rank's ghosts, in the ghosts' order. Collective.

        Args:
            pack: Takes the owned nodes that one neighbour has as ghosts.
        """
        return self._swap([(rank, pack(nodes)) for rank, nodes in self._exports], self._imports)

    def from_ghosts[T](self, pack: Callable[[slice], T]) -> list[tuple[NDArray[np.integer], T]]:
        """Return some owned nodes for each neighbour, and what it makes of them. Collective.

        Args:
            pack: Takes the ghosts that one neighbour owns.
        """
        parcels = [(rank, pack(slice(begin, end))) for rank, begin, end in self._imports]
        received = self._swap(parcels, self._exports)
        return [(nodes, each) for (_, nodes), each in zip(self._exports, received, strict=True)]

    def _swap[T](self, parcels: list[tuple[int, T]], senders: list[Any]) -> list[T]:
        requests = [self.comm.isend(parcel, rank, _TAG) for rank, parcel in parcels]
        received = [self.comm.recv(source=rank, tag=_TAG) for rank, *_ in senders]
        MPI.Request.waitall(requests)
        return received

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


def places_of(
    values: NDArray[np.integer], number: NDArray[np.integer], count: int, width: int
) -> NDArray[np.intp]:
    """Return where some values lie once their nodes have new numbers and ``width`` entries.

    Before that, each node has ``count`` values.
    """
    nodes, components = np.divmod(values, count)
    return np.asarray(number[nodes] * np.intp(width) + components)
