"""The connected pieces of a mesh. With solids there are several, each with its pressure level."""

import numpy as np
import scipy.sparse
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Indices, Vector, originals, sum_at_nodes

type Marks = NDArray[np.bool_]


def components(links: NDArray[np.integer], size: int) -> tuple[int, Indices]:
    """Return the number of a graph's connected parts, and that of each vertex."""
    graph = scipy.sparse.coo_matrix((np.ones(len(links), bool), tuple(links.T)), (size, size))
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return count, labels


def connected(space: fem.FunctionSpace) -> tuple[int, Indices]:
    """Return the number of the mesh's pieces, and that of each node but images. Collective."""
    index_map, cells = space.dofmap.index_map, originals(space, space.dofmap.list)
    owned, comm = index_map.size_local, space.mesh.comm
    links = np.column_stack([cells[:, :1].repeat(cells.shape[1]), cells.ravel()])
    count, mine = components(links, owned + index_map.num_ghosts)
    counts = comm.allgather(count)
    mine = mine + sum(counts[: comm.rank])
    # A ghost joins this rank's piece to the one in which its owner sees it.
    theirs = la.vector(index_map)
    theirs.array[:] = mine
    theirs.scatter_forward()
    joints = np.unique(np.column_stack([mine, theirs.array.astype(int)])[owned:], axis=0)
    count, merged = components(np.concatenate(comm.allgather(joints)), sum(counts))
    return count, merged[mine]


class Pieces:
    """Those of a mesh whose solids are cut loose. Construction and all methods are collective.

    Args:
        solid: Whether each owned cell is.

    Attributes:
        count: How many pieces the fluid has. All solids together have that number for theirs.
        cells: The piece of each owned cell.
        solid_cells: Whether each of those is solid.
    """

    def __init__(self, V: fem.FunctionSpace, solid: Marks) -> None:
        self._comm, self.solid_cells = V.mesh.comm, solid
        count, nodes = connected(V)
        cells = nodes[originals(V, V.dofmap.list[: solid.size, 0])]
        fluid = total(self._comm, np.bincount(cells, ~solid, count)) > 0
        self.count = int(fluid.sum())
        self.cells: Indices = np.where(fluid, np.cumsum(fluid) - 1, self.count)[cells]

    def of_nodes(self, space: fem.FunctionSpace) -> Indices:
        """Return the piece of each of a space's local nodes."""
        values = np.column_stack([self.cells, np.ones(self.cells.size)])[:, None]
        sums = sum_at_nodes(space, space.dofmap.list[: self.cells.size], values)
        return np.rint(sums[:, 0] / sums[:, 1]).astype(np.int32)

    def sums(self, pieces: Indices, values: Vector) -> Vector:
        """Return the sum of all ranks' values in each piece, the solids' last."""
        return total(self._comm, np.bincount(pieces, values, self.count + 1))


class Levels:
    """The pressures that the equations leave open: a closed piece's constant, and all in a solid.

    Construction and all methods are collective.

    Args:
        weights: The integrals of the owned pressure basis functions.
        closed: Whether nothing can flow out of each of the fluid's pieces.

    Attributes:
        solid: Whether each owned pressure node is in a solid.
        anchors: Those, and one vertex of each closed piece. Giving them fixes all levels.
    """

    def __init__(
        self, pieces: Pieces, Q: fem.FunctionSpace, weights: Vector, closed: Marks
    ) -> None:
        self._pieces, self._weights, self.closed = pieces, weights, closed
        self._nodes = nodes = pieces.of_nodes(Q)[: weights.size]
        self.solid = nodes == pieces.count
        self._reciprocals = np.append(closed, False) / np.maximum(
            pieces.sums(nodes, weights), np.finfo(float).tiny
        )
        corners = np.unique(originals(Q, Q.dofmap.list[:, : Q.mesh.topology.dim + 1]))
        corners, start = corners[corners < nodes.size], Q.dofmap.index_map.local_range[0]
        first = np.full(pieces.count + 1, Q.dofmap.index_map.size_global)
        np.minimum.at(first, nodes[corners], start + corners)
        Q.mesh.comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        self.anchors = self.solid | np.isin(start + np.arange(nodes.size), first[:-1][closed])

    def remove_net_fluxes(self, G: Vector) -> float:
        """Make each closed piece's divergence rows sum to zero, and return what all summed to."""
        nets = self._pieces.sums(self._nodes, G)
        G -= (nets * self._reciprocals)[self._nodes] * self._weights
        G[self.solid] = 0
        return float(nets[:-1] @ self.closed)

    def remove_means(self, p: Vector) -> None:
        """Give each closed piece's pressure the mean zero, and a solid's the value zero."""
        p -= (self._pieces.sums(self._nodes, self._weights * p) * self._reciprocals)[self._nodes]
        p[self.solid] = 0
