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
from stokes_gen._solver.fast.galerkin import product
from stokes_gen._solver.fast.sparse import Distributed, compressed, first_rows, with_ghosts

_TRIANGLE = 3  # vertices


def refinements(cells: Indices, halo: Halo) -> tuple[list[Distributed], Indices]:
    """Return the linear interpolations from coarser meshes, and the last one's cells. Collective.

    Triangles skip every other mesh. Fewer levels, each visited twice, then take fewer iterations
    and fewer exchanges than all of them would.

    Args:
        cells: The vertices of each owned cell.
        halo: That of the vertices, whose order the coarser meshes keep.
    """
    found = []
    while coarser := _coarsened(cells, halo):
        cells, (rows, below) = coarser
        rows = first_rows(rows, halo.owned)
        if cells.shape[1] == _TRIANGLE and (coarser := _coarsened(cells, below)):
            cells, (further, below) = coarser
            rows = product(rows, further)
        found.append(Distributed(rows, halo := below))
    return found, cells


def _coarsened(cells: Indices, halo: Halo) -> tuple[Indices, Distributed] | None:
    """Return the parents' vertices and the interpolation from them, unless there are no parents.

    That has rows for the ghosts too.
    """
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
    ends = np.where(kept, number, number.take(ends)).clip(0)
    starts, columns = (
        np.zeros(halo.size + 1, np.int32),
        np.empty(2 * halo.size - coarse.size, np.int32),
    )
    np.cumsum(2 - kept, out=starts[1:])
    columns[starts[:-1]], columns[starts[1:] - 1] = np.minimum(*ends), np.maximum(*ends)
    rows = compressed(np.where(kept, 1, 0.5).repeat(2 - kept), columns, starts, coarse.size)
    return number.take(parents), Distributed(rows, coarse)
