"""Distributed sparse matrices, from PETSc's form into the kernels'."""

from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array

type Rows = Any
"""A rank's rows of a matrix: a SciPy CSR array, or a BSR array of d × d blocks."""


def rows_of(matrix: PETSc.Mat, block: int = 1) -> Rows:
    """Return this rank's rows, with global column numbers. Blocks must be stored in full."""
    starts, columns, values = matrix.getValuesCSR()
    shape = starts.size - 1, matrix.size[1]
    if block == 1:
        return scipy.sparse.csr_array((values, columns, starts), shape)
    # SciPy's own conversion takes memory in proportion to the global size.
    component = np.repeat(np.arange(shape[0], dtype=np.int32) % block, np.diff(starts))
    blocks = np.stack([values[component == i].reshape(-1, block) for i in range(block)], axis=1)
    nodes = columns[component == 0][::block] // block
    return scipy.sparse.bsr_array((blocks, nodes, starts[::block] // block**2), shape)


def to_petsc(comm: MPI.Comm, rows: Rows, owned_columns: int | None = None) -> PETSc.Mat:
    """Return the matrix that all ranks' rows make; by default it is square."""
    rows = rows.tocsr()
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    width = rows.shape[0] if owned_columns is None else owned_columns
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (width, None)), csr=csr, comm=comm)


def gathered(comm: MPI.Comm, rows: Rows) -> Rows:
    """Return all ranks' rows on every rank."""
    parts = comm.allgather((rows.data, rows.indices, np.diff(rows.indptr), [rows.shape[0]]))
    data, columns, lengths, heights = map(np.concatenate, zip(*parts, strict=True))
    starts = np.append(0, np.cumsum(lengths)).astype(columns.dtype)
    return type(rows)((data, columns, starts), (heights.sum(), rows.shape[1]))


def row_numbers(rows: Rows) -> Array:
    """Return the row of each stored entry or block."""
    return np.repeat(np.arange(rows.indptr.size - 1, dtype=np.int32), np.diff(rows.indptr))


def localize(comm: MPI.Intracomm, rows: Rows, owned: int) -> tuple[Rows, Halo]:
    """Renumber the columns as ``owned`` nodes and then ghosts, and return their halo too."""
    columns = rows.indices - (comm.exscan(owned) or 0)
    foreign = np.flatnonzero((columns < 0) | (columns >= owned))
    ghosts, place = np.unique(rows.indices[foreign], return_inverse=True)
    columns[foreign] = owned + place
    block = rows.data.shape[-1] if rows.data.ndim > 1 else 1
    shape = rows.shape[0], (owned + ghosts.size) * block
    return type(rows)((rows.data, columns, rows.indptr), shape), Halo(comm, owned, ghosts)


def rescaled(rows: Rows, left: Array, right: Array) -> Rows:
    """Return diag(left) rows diag(right), with one factor for each node."""
    factors = left[row_numbers(rows)] * right[rows.indices]
    return type(rows)(((rows.data.T * factors).T, rows.indices, rows.indptr), rows.shape)


def with_ghosts(halo: Halo, owned: Array) -> Array:
    """Return values on the owned nodes, one row each, followed by those of the ghosts."""
    values = np.zeros((halo.size, *owned.shape[1:]), owned.dtype)
    values[: halo.owned] = owned
    run(halo.forward(values.reshape(-1), int(np.prod(owned.shape[1:]))))
    return values
