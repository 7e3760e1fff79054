"""Nodes at one place that share a scalar's value, though the mesh is cut open between them."""

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.pieces import components
from stokes_gen._operator.spaces import Vector


class Ties:
    """Groups of such nodes, each with a *leader*. Construction and all methods are collective.

    ``mean`` is the orthogonal projector onto the scalars that are continuous there. So a tie is a
    constraint like slip, and the equations are exactly those of the uncut mesh.

    Args:
        pairs: The global numbers of some nodes that are tied; shape (n, 2).

    Attributes:
        tied: Whether each owned node is in a group.
        led: Whether it is in one, but not its leader.
    """

    def __init__(self, V: fem.FunctionSpace, pairs: NDArray[np.int64]) -> None:
        comm, (first, end) = V.mesh.comm, V.dofmap.index_map.local_range
        labels, links = np.unique(np.concatenate(comm.allgather(pairs)), return_inverse=True)
        groups = components(links.reshape(-1, 2), labels.size)[1]
        mine = (labels >= first) & (labels < end)
        leaders = labels[np.unique(groups, return_index=True)[1]][groups[mine]]
        self._nodes, self._places = labels[mine] - first, leaders - first
        self._counts = np.bincount(groups)[groups[mine]]
        foreign = leaders < first  # A leader has its group's least number.
        ghosts, places = np.unique(leaders[foreign], return_inverse=True)
        self._places[foreign] = end - first + places
        halo = Halo(comm, end - first, ghosts)
        self._values = np.zeros(halo.size)
        self._forward, self._reverse = halo.forward(self._values, 1), halo.reverse(self._values, 1)
        self.tied, self.led = np.zeros((2, end - first), bool)
        self.tied[self._nodes], self.led[self._nodes] = True, self._places != self._nodes

    def gather(self, owned: Vector) -> Vector:
        """Return values with each group's sum at its leader, and zero at its other nodes."""
        self._values.fill(0)
        np.add.at(self._values, self._places, owned[self._nodes])
        run(self._reverse)
        return np.where(self.tied, self._values[: owned.size], owned)

    def spread(self, owned: Vector) -> Vector:
        """Return values with the leader's at all nodes of its group."""
        self._values[: owned.size] = owned
        run(self._forward)
        found = owned.astype(float)
        found[self._nodes] = self._values[self._places]
        return found

    def sum(self, owned: Vector) -> Vector:
        """Return values with each group's sum at all of its nodes."""
        return self.spread(self.gather(owned))

    def mean(self, owned: Vector) -> Vector:
        """Likewise return them with its mean."""
        found = self.sum(owned)
        found[self._nodes] /= self._counts
        return found
