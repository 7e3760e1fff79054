"""Sums and products of distributed matrices. All functions are collective."""

import numpy as np

from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.sparse import (
    Distributed,
    Rows,
    block_of,
    compressed,
    pointers,
    row_numbers,
)


def galerkin(A: Distributed, P: Distributed) -> Distributed:
    """Return PᵀA P. A may have blocks, whose components all share the scalar P."""
    whole, halo = _with_ghost_rows(P, A.halo)
    owned = whole if A.halo.size == A.halo.owned else whole[: A.halo.owned]
    factors = [pointers(each) for each in (owned.T.tocsr(), A.rows, whole)]
    size, starts = block_of(A.rows) ** 2, np.empty(halo.size + 1, np.int32)
    room = A.rows.indices.size // 2 + 2 * halo.size + 1
    while True:
        columns, values = np.empty(room, np.int32), np.empty((room, *A.rows.data.shape[1:]))
        work = np.zeros(halo.size, np.int32), np.zeros((halo.size, size))
        if arrange(
            "multiply_three", halo.size, *factors, size, *work, room, starts, columns, values
        ):
            break
        room *= 2
    rows = compressed(values[: starts[-1]], columns[: starts[-1]], starts, halo.size)
    return summed(rows, halo)


def summed(rows: Rows, halo: Halo) -> Distributed:
    """Return the sum of all ranks' square matrices on their owned and ghost nodes.

    The columns of each row must ascend, and do so in the result.
    """
    if halo.comm.size == 1:
        return Distributed(rows, halo)
    labels, starts, end = halo.labels, rows.indptr, rows.indptr[halo.owned]

    def pack(ghosts: slice) -> tuple[Array, Array, Array]:
        entries = slice(starts[ghosts.start], starts[ghosts.stop])
        lengths = np.diff(starts[ghosts.start : ghosts.stop + 1])
        return lengths, labels[rows.indices[entries]], rows.data[entries]

    parts: list[tuple[Array, ...]] = [(np.zeros(0, int), labels[:0], rows.data[:0])]
    parts += [(nodes.repeat(counts), *rest) for nodes, (counts, *rest) in halo.from_ghosts(pack)]
    their_rows, their_labels, their_values = map(np.concatenate, zip(*parts, strict=True))
    wider, columns, their_columns = _widened(halo, rows.indices[:end], their_labels)

    keys = row_numbers(rows)[:end] * np.int64(wider.size) + columns
    theirs = their_rows * wider.size + their_columns
    new = np.unique(theirs[np.append(keys, -1)[np.searchsorted(keys, theirs)] != theirs])
    at = np.searchsorted(keys, new)
    values = np.insert(rows.data[:end], at, 0, axis=0)
    np.add.at(values, np.searchsorted(keys, theirs) + np.searchsorted(new, theirs), their_values)
    gained = np.searchsorted(new, np.arange(halo.owned + 1) * wider.size).astype(starts.dtype)
    columns, starts = np.insert(columns, at, new % wider.size), starts[: halo.owned + 1] + gained
    return Distributed(compressed(values, columns, starts, wider.size), wider)


def _with_ghost_rows(matrix: Distributed, of_rows: Halo) -> Distributed:
    """Return a scalar matrix with the rows of another halo's ghosts below its own."""
    rows, halo = matrix
    if halo.comm.size == 1:
        return matrix
    labels = halo.labels

    def pack(nodes: Array) -> tuple[Array, Array, Array]:
        some = rows[nodes]
        return np.diff(some.indptr), labels[some.indices], some.data

    parts = [pack(np.zeros(0, int)), *of_rows.from_owners(pack)]
    lengths, their_labels, values = map(np.concatenate, zip(*parts, strict=True))
    wider, *columns = _widened(halo, rows.indices, their_labels)
    starts = np.append(rows.indptr, rows.nnz + np.cumsum(lengths)).astype(np.int32)
    whole = compressed(np.append(rows.data, values), np.concatenate(columns), starts, wider.size)
    return Distributed(whole, wider)


def _widened(halo: Halo, columns: Array, labels: Array) -> tuple[Halo, Array, Array]:
    """Return a halo that also has some global nodes, and in it the old columns and those nodes."""
    local = labels - halo.first
    foreign = (local < 0) | (local >= halo.owned)
    ghosts = np.union1d(halo.ghosts, labels[foreign])
    local[foreign] = halo.owned + np.searchsorted(ghosts, labels[foreign])
    moved = np.append(np.arange(halo.owned), halo.owned + np.searchsorted(ghosts, halo.ghosts))
    wider = Halo(halo.comm, halo.owned, ghosts)
    return wider, moved.astype(np.int32).take(columns), local.astype(np.int32)
