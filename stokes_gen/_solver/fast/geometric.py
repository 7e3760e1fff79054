"""Geometric multigrid: the coarser meshes from which a mesh was refined uniformly.

``mesh_gen`` keeps the 2^d children of a cell together. Child j starts at the parent's vertex j, and
its own vertex k is the middle of the parent's edge from j to k. So the order of the cells shows the
whole hierarchy, and a mesh needs to carry nothing else.
"""

import itertools

import numpy as np
from mpi4py import MPI

from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.spaces import Indices
from stokes_gen._solver.fast.sparse import Distributed, compressed, with_ghosts


def refinements(cells: Indices, halo: Halo) -> tuple[list[Distributed], Indices]:
    """Return the linear interpolation from each coarser mesh, and the last one's cells. Collective.

    Args:
        cells: The vertices of each owned cell.
        halo: That of the vertices, whose order the coarser meshes keep.
    """
    found = []
    while coarser := _coarsened(cells, halo):
        cells, P = coarser
        found.append(P)
        halo = P.halo
    return found, cells


def _coarsened(cells: Indices, halo: Halo) -> tuple[Indices, Distributed] | None:
    """Return the parents' vertices and the interpolation from them, unless there are no parents."""
    sides, comm = cells.shape[1], halo.comm
    count, edges = 2 ** (sides - 1), list(itertools.combinations(range(sides), 2))
    young = cells[: len(cells) // count * count].reshape(-1, count, sides)
    alike = young.size == cells.size and all(
        (young[:, j, k] == young[:, k, j]).all() for j, k in edges
    )
    if not comm.allreduce(alike, MPI.LAND):
        return None
    parents, corners = np.diagonal(young, axis1=1, axis2=2), np.zeros(halo.size, np.float32)
    corners[parents] = 1
    run(halo.reverse(corners, 1))
    kept = with_ghosts(halo, corners[: halo.owned] > 0)
    ends = np.full((2, halo.size), -1, np.int32)
    for j, k in edges:
        ends[:, young[:, j, k]] = parents[:, j], parents[:, k]
    own = kept[: halo.owned]
    if comm.allreduce(((ends[0, : halo.owned] < 0) & ~own).any(), MPI.LOR):
        return None  # Some other mesh had that order by chance.

    number, owned = np.cumsum(kept, dtype=np.int32) - 1, int(own.sum())
    labels = with_ghosts(halo, number[: halo.owned] + np.int64(comm.exscan(owned) or 0))
    coarse = Halo(comm, owned, labels[halo.owned :][kept[halo.owned :]])
    ends = np.where(own, number[: halo.owned], number.take(ends[:, : halo.owned]))
    starts, columns = np.zeros(own.size + 1, np.int32), np.empty(2 * own.size - owned, np.int32)
    np.cumsum(2 - own, out=starts[1:])
    columns[starts[:-1]], columns[starts[1:] - 1] = np.minimum(*ends), np.maximum(*ends)
    rows = compressed(np.where(own, 1, 0.5).repeat(2 - own), columns, starts, coarse.size)
    return number.take(parents), Distributed(rows, coarse)
