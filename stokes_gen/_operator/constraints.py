"""What the velocity may not do: fixed components, and slip along walls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray


@dataclass(frozen=True)
class Slip:
    """Velocity nodes that move only along a face or an edge, where u·n = 0.

    Attributes:
        nodes: Local numbers of owned nodes, each once.
        projectors: For each, the orthogonal projector onto its free directions; shape (n, d, d).
        leaks: On a curved wall, the outflow that each one's free motion makes; see ``terms.leak``.
    """

    nodes: NDArray[np.int32]
    projectors: NDArray[np.float64]
    leaks: NDArray[np.float64] | None = None


class Constraints:
    """The orthogonal projector Π onto the velocities that are free, on this rank's own nodes.

    A node with a fixed component does not slip: the given velocity wins.

    Attributes:
        fixed: Whether each component of each owned node is given; shape (nodes, d).
        fixed_rows: Those components' places in a vector.
        slip: The slipping nodes, possibly none on this rank.
        slips: Whether any rank has one.
        partly_free: The owned nodes that slip, or have some components fixed but not all.
    """

    def __init__(
        self, V: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC], slip: Slip | None
    ) -> None:
        self.bcs = list(bcs)
        d, owned = V.dofmap.index_map_bs, V.dofmap.index_map.size_local
        marks = la.vector(V.dofmap.index_map, d)
        for bc in self.bcs:
            marks.array[bc.dof_indices()[0]] = 1
        self._local_size = marks.array.size
        self.fixed = marks.array[: owned * d].reshape(owned, d) > 0
        self.fixed_rows = np.flatnonzero(self.fixed)

        slip = slip or Slip(np.zeros(0, np.int32), np.zeros((0, d, d)))
        free = ~self.fixed[slip.nodes].any(axis=1)
        leaks = None if slip.leaks is None else slip.leaks[free]
        self.slip = Slip(slip.nodes[free], slip.projectors[free], leaks)
        self.slips = bool(V.mesh.comm.allreduce(self.slip.nodes.size))
        nodes, counts = np.unique(self.fixed_rows // d, return_counts=True)
        self.partly_free = np.union1d(nodes[counts < d], self.slip.nodes)

    def project(self, x: NDArray[np.float64]) -> None:
        """Apply Π in place to a vector that starts with the owned velocities."""
        x[self.fixed_rows] = 0
        if self.slip.nodes.size:
            u = x[: self.fixed.size].reshape(self.fixed.shape)
            nodes = self.slip.nodes
            u[nodes] = np.einsum("nij,nj->ni", self.slip.projectors, u[nodes])

    def projectors(self, nodes: NDArray[np.integer]) -> NDArray[np.float64]:
        """Return the d × d blocks of Π at some owned nodes."""
        blocks = ~self.fixed[nodes, :, None] * np.eye(self.fixed.shape[1])
        _, here, there = np.intersect1d(nodes, self.slip.nodes, return_indices=True)
        blocks[here] = self.slip.projectors[there]
        return blocks

    def values(self, bcs: Sequence[fem.DirichletBC] | None = None) -> NDArray[np.float64]:
        """Return the owned velocities that hold the current boundary values, and zero elsewhere.

        Args:
            bcs: Other conditions than its own, on the same nodes.
        """
        g = np.zeros(self._local_size)
        for bc in bcs or self.bcs:
            bc.set(g)
        return g[: self.fixed.size]
