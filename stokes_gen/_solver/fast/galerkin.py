"""Sums and products of distributed matrices. Those functions are collective that take one."""

import math

import numpy as np

from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.sparse import (
    Distributed,
    Rows,
    block_of,
    compressed,
    first_rows,
    pointers,
)


def galerkin(A: Distributed, P: Distributed) -> Distributed:
    """Return PᵀA P. A may have blocks, whose components all share the scalar P."""
    whole, halo = _with_ghost_rows(P, A.halo)
    owned = first_rows(whole, A.halo.owned)
    return summed(product(owned.T.tocsr(), product(A.rows, whole, ordered=False)), halo)


def product(left: Rows, right: Rows, ordered: bool = True) -> Rows:
    """Return the product of two local matrices, of which one may have blocks.

    Unlike SciPy's, it takes one pass, and keeps the zeros of the pattern.
    """
    shape = max(left.data.shape[1:], right.data.shape[1:])
    count, width = left.indptr.size - 1, right.shape[1] // block_of(right)
    given = count, width, pointers(left), pointers(right), math.prod(shape), block_of(left) > 1
    starts, room = np.empty(count + 1, np.int32), left.indices.size + count + width + 1
    while True:
        columns, values = np.empty(room, np.int32), np.empty((room, *shape))
        work = np.zeros(width, np.int32), np.zeros((width, *shape))
        if arrange("multiply_rows", *given, ordered, *work, room, starts, columns, values):
            return compressed(values[: starts[-1]], columns[: starts[-1]], starts, width)
        room *= 2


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

    # Only the rows that receive something are searched.
    some, starts = np.unique(their_rows), starts[: halo.owned + 1]
    lengths = starts[some + 1] - starts[some]
    entries = np.arange(lengths.sum()) + np.repeat(starts[some + 1] - lengths.cumsum(), lengths)
    keys = some.repeat(lengths) * wider.size + columns[entries]
    theirs, which = np.unique(their_rows * wider.size + their_columns, return_inverse=True)
    before, row = np.searchsorted(keys, theirs), theirs // wider.size
    new = np.append(keys, -1)[before] != theirs
    at = starts[row] + before - np.searchsorted(keys, row * wider.size)

    values = _inserted(rows.data[:end], at[new], np.zeros((new.sum(), *rows.data.shape[1:])))
    np.add.at(values, (at + np.cumsum(new) - new)[which], their_values)
    columns = _inserted(columns, at[new], (theirs[new] % wider.size).astype(np.int32))
    gained = np.cumsum(np.bincount(row[new] + 1, minlength=starts.size), dtype=starts.dtype)
    return Distributed(compressed(values, columns, starts + gained, wider.size), wider)


def _inserted(array: Array, places: Array, items: Array) -> Array:
    """Do as ``np.insert``, which is several times slower for a few ascending places."""
    places, firsts = np.unique(places, return_index=True)
    pieces = zip(np.split(array, places), [*np.split(items, firsts)[1:], items[:0]], strict=True)
    return np.concatenate([each for pair in pieces for each in pair])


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
    columns, old = columns.astype(np.int32), np.flatnonzero(columns >= halo.owned)
    columns[old] = halo.owned + np.searchsorted(ghosts, halo.ghosts)[columns[old] - halo.owned]
    return Halo(halo.comm, halo.owned, ghosts), columns, local.astype(np.int32)
