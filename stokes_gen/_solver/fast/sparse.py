"""Sparse matrices whose rows are shared out among the ranks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._operator.kernels.library import arrange, arranger, run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array

type Rows = Any
"""A rank's rows of a matrix: a SciPy CSR array, or a BSR array of d × d blocks."""


class Distributed(NamedTuple):
    """A rank's rows, whose columns are the owned nodes of a halo and then its ghosts."""

    rows: Rows
    halo: Halo

    def with_global_columns(self) -> Rows:
        """Return the rows with the columns' global numbers."""
        rows, halo = self
        labels = halo.labels.astype(rows.indices.dtype if halo.total < 2**31 else np.int64)
        return compressed(rows.data, labels.take(rows.indices), rows.indptr, halo.total)

    def to_petsc(self) -> PETSc.Mat:
        """Return a copy for PETSc. Collective."""
        rows = self.with_global_columns()
        return to_petsc(self.halo.comm, rows, self.halo.owned * block_of(rows))


type Levels = Iterable[tuple[Distributed, Distributed | None]]
"""A matrix and then its Galerkin products, each with the prolongator into it."""


def compressed(values: Array, columns: Array, starts: Array, nodes: int) -> Rows:
    """Return rows of numbers, or of blocks, whose columns are among so many nodes."""
    if values.ndim == 1:
        return scipy.sparse.csr_array((values, columns, starts), (starts.size - 1, nodes))
    shape = (starts.size - 1) * values.shape[1], nodes * values.shape[2]
    return scipy.sparse.bsr_array((values, columns, starts), shape)


def first_rows(rows: Rows, count: int) -> Rows:
    """Return so many rows of a scalar matrix, without the copy that a slice makes."""
    starts = rows.indptr[: count + 1]
    return compressed(rows.data[: starts[-1]], rows.indices[: starts[-1]], starts, rows.shape[1])


def block_of(rows: Rows) -> int:
    """Return the unknowns at each node."""
    return int(rows.data.shape[-1]) if rows.data.ndim > 1 else 1


def pointers(rows: Rows) -> Any:
    """Return the ``Compressed`` of arrange.h."""
    starts, columns = (each.astype(np.int32, copy=False) for each in (rows.indptr, rows.indices))
    values = np.ascontiguousarray(rows.data, np.float64)
    return arranger().struct("Compressed", starts=starts, columns=columns, values=values)


def from_petsc(comm: MPI.Intracomm, matrix: PETSc.Mat) -> Distributed:
    """Return a copy of PETSc's matrix. Collective."""
    return localize(comm, rows_of(matrix), matrix.local_size[1])


def rows_of(matrix: PETSc.Mat) -> Rows:
    """Return this rank's rows, with global column numbers."""
    starts, columns, values = matrix.getValuesCSR()
    return compressed(values, columns, starts, matrix.size[1])


def to_petsc(comm: MPI.Comm, rows: Rows, owned_columns: int | None = None) -> PETSc.Mat:
    """Return the matrix that all ranks' rows make; by default it is square."""
    rows = in_order(rows.tocsr())
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    width = rows.shape[0] if owned_columns is None else owned_columns
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (width, None)), csr=csr, comm=comm)


def in_order(rows: Rows) -> Rows:
    """Return rows with ascending columns. Matrices may share arrays, so none is sorted in place."""
    return rows if rows.has_sorted_indices else rows.sorted_indices()


def gathered(comm: MPI.Comm, rows: Rows) -> Rows:
    """Return all ranks' rows on every rank."""
    parts = comm.allgather((rows.data, rows.indices, np.diff(rows.indptr), [rows.shape[0]]))
    data, columns, lengths, heights = map(np.concatenate, zip(*parts, strict=True))
    starts = np.append(0, np.cumsum(lengths)).astype(columns.dtype)
    return type(rows)((data, columns, starts), (heights.sum(), rows.shape[1]))


def row_numbers(rows: Rows) -> Array:
    """Return the row of each stored entry or block."""
    return np.repeat(np.arange(rows.indptr.size - 1, dtype=np.int32), np.diff(rows.indptr))


def localize(comm: MPI.Intracomm, rows: Rows, owned: int) -> Distributed:
    """Renumber global columns as ``owned`` nodes and then ghosts. Collective."""
    columns = rows.indices - (comm.exscan(owned) or 0)
    foreign = np.flatnonzero((columns < 0) | (columns >= owned))
    ghosts, place = np.unique(rows.indices[foreign], return_inverse=True)
    columns[foreign] = owned + place
    local = compressed(rows.data, columns, rows.indptr, owned + ghosts.size)
    return Distributed(local, Halo(comm, owned, ghosts))


def rescaled(rows: Rows, left: Array, right: Array) -> Rows:
    """Return diag(left) rows diag(right), with one factor for each node."""
    values, count = np.empty(rows.data.shape), rows.indptr.size - 1
    assert left.size >= count and right.size * block_of(rows) >= rows.shape[1]
    arrange("scale_rows", count, pointers(rows), block_of(rows) ** 2, left, right, values)
    return type(rows)((values, rows.indices, rows.indptr), rows.shape)


def scaled_on_both_sides(matrix: Distributed, factors: Array) -> Distributed:
    """Return D A D, given D on the owned nodes. A zero clears a row and its column. Collective."""
    rows, halo = matrix
    return Distributed(rescaled(rows, factors, with_ghosts(halo, factors)), halo)


def with_ghosts(halo: Halo, owned: Array) -> Array:
    """Return values on the owned nodes, one row each, followed by those of the ghosts."""
    values = np.zeros((halo.size, *owned.shape[1:]), owned.dtype)
    values[: halo.owned] = owned
    run(halo.forward(values.reshape(-1), int(np.prod(owned.shape[1:]))))
    return values
