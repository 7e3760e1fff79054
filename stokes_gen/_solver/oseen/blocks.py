"""Distributed sparse matrices of blocks, whose pattern is fixed while their values change.

A vector has a row of four reals for each node; blocks.h has the formats.
"""

from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI

from stokes_gen._operator.kernels.library import Kernels, run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.sparse import Rows, localize, row_numbers, with_ghosts


def pattern_of(kernels: Kernels, rows: Rows) -> Any:
    """Return the ``Pattern`` of blocks.h."""
    starts, columns = (each.astype(np.int32, copy=False) for each in (rows.indptr, rows.indices))
    return kernels.struct("Pattern", rows=rows.shape[0], starts=starts, columns=columns)


def _ones(rows: Rows) -> Rows:
    return scipy.sparse.csr_array((np.ones(rows.nnz, bool), rows.indices, rows.indptr), rows.shape)


class BlockMatrix:
    """A square matrix to which each rank adds some entries, also in other ranks' rows.

    Construction and all methods are collective.

    Args:
        owned: How many nodes this rank owns.
        rows: The global row of each entry that it adds to. No entry comes twice.
        columns: The global column.

    Attributes:
        places: The block that takes each of those entries.
        values: The blocks of the owned rows, then those that are meant for other ranks.
        spare: The last block, which takes whatever has no place in the matrix.
        graph: The owned rows, with global columns.
        local: The same with local columns, whose ghosts ``halo`` fetches.
        diagonal: The block on each row's diagonal.
    """

    def __init__(
        self, kernels: Kernels, comm: MPI.Intracomm, owned: int, rows: Array, columns: Array
    ) -> None:
        self.kernels, self.comm, self.owned = kernels, comm, owned
        starts = np.cumsum([0, *comm.allgather(owned)])
        self.size, self.first = int(starts[-1]), int(starts[comm.rank])
        keys = rows.astype(np.int64) * self.size + columns
        order = np.argsort(keys, kind="stable")
        asked = comm.alltoall(
            np.split(keys[order], np.searchsorted(keys[order], starts[1:-1] * self.size))
        )
        own = np.unique(np.concatenate(asked)) if comm.size > 1 else asked[0]
        before = comm.exscan(own.size) or 0
        found = np.concatenate(
            comm.alltoall([before + np.searchsorted(own, each) for each in asked])
        )
        foreign = (found < before) | (found >= before + own.size)
        self.places = np.empty(keys.size, np.int32)
        self.places[order] = np.where(foreign, own.size + np.cumsum(foreign) - 1, found - before)
        entries = Halo(comm, own.size, found[foreign])
        self.values, self.spare = (
            kernels.zeros((entries.size + 1, kernels.dim + 1, 4)),
            entries.size,
        )
        self._summing = entries.reverse(self.values.reshape(-1), 4 * (kernels.dim + 1))

        row_starts = np.searchsorted(own, np.arange(self.first, self.first + owned + 1) * self.size)
        csr = (
            np.ones(own.size, bool),
            (own % self.size).astype(np.int32),
            row_starts.astype(np.int32),
        )
        self.graph = scipy.sparse.csr_array(csr, (owned, self.size))
        self.local, self.halo = localize(comm, self.graph, owned)
        self.diagonal = np.flatnonzero(self.local.indices == row_numbers(self.local))
        self.pattern = pattern_of(kernels, self.local)
        self._x = kernels.zeros((self.halo.size, 4))
        self._fetch = self.halo.forward(self._x.reshape(-1), 4)

    def sum_over_ranks(self) -> None:
        """Finish the owned rows, after every rank has added its part."""
        run(self._summing)

    def residual(self, b: Array, x: Array) -> Array:
        """Return b − A x."""
        if self._fetch:
            self._x[: self.owned], x = x, self._x
            run(self._fetch)
        r = np.empty_like(b)
        self.kernels.bind("block_residual", self.pattern, self.values, b, x, r)()
        return r


class Constraining:
    """Turns a matrix K into Π K Π, with a diagonal in the constrained directions. Collective.

    Args:
        projectors: Π's block at each owned node; shape (nodes, 4, 4).
    """

    def __init__(self, matrix: BlockMatrix, projectors: Array) -> None:
        self._matrix, side = matrix, matrix.kernels.dim + 1
        rows, columns = row_numbers(matrix.local), matrix.local.indices
        Pi = with_ghosts(matrix.halo, projectors.astype(matrix.kernels.dtype))
        held = np.einsum("nii->n", Pi) < 3.5
        self._touched = np.flatnonzero(held[rows] | held[columns])
        self._sides = Pi[columns[self._touched], :side, :side], Pi[rows[self._touched]]
        self._diagonal = matrix.diagonal[held[: matrix.owned]]
        self._held = (np.eye(4) - projectors[held[: matrix.owned]])[:, :side]

    def __call__(self) -> None:
        """Change the matrix's present values."""
        blocks, d = self._matrix.values, self._matrix.kernels.dim
        sizes = np.abs(blocks[self._diagonal, :d, :d]).max(axis=(1, 2), keepdims=True)
        blocks[self._touched] = self._sides[0] @ blocks[self._touched] @ self._sides[1]
        blocks[self._diagonal] += sizes * self._held


class Coarsening:
    """Pᵀ A P, for a scalar prolongator P that all components share. All methods are collective.

    Args:
        fine: A.
        P: The owned rows, with global columns.
        owned: How many of the columns this rank owns.
    """

    def __init__(self, fine: BlockMatrix, P: Rows, owned: int) -> None:
        kernels, comm = fine.kernels, fine.comm
        everywhere = with_ghost_rows(comm, fine.halo, P)
        labels, first = everywhere.indices, comm.exscan(owned) or 0
        wide, self._halo = localize(comm, everywhere.astype(kernels.dtype), owned)
        label = np.arange(first, first + self._halo.size)
        label[wide.indices] = labels
        self._up = wide[: fine.owned]
        self._down = self._up.T.tocsr()
        AP = fine.local @ _ones(wide)
        product = _ones(self._down) @ AP
        self.coarse = BlockMatrix(
            kernels, comm, owned, label[row_numbers(product)], label[product.indices]
        )

        marks, half = (
            np.empty(self._halo.size, np.int32),
            kernels.zeros((AP.nnz, kernels.dim + 1, 4)),
        )
        right, middle, left, whole = (
            pattern_of(kernels, each) for each in (wide, AP, self._down, product)
        )
        self._products = (
            kernels.bind(
                "multiply_patterns",
                fine.pattern,
                right,
                middle,
                0,
                wide.data,
                None,
                marks,
                fine.values,
                half,
            ),
            kernels.bind(
                "multiply_patterns",
                left,
                middle,
                whole,
                1,
                self._down.data,
                self.coarse.places,
                marks,
                half,
                self.coarse.values,
            ),
        )
        self._local = kernels.zeros((self._halo.size, 4))
        self._spread = self._halo.forward(self._local.reshape(-1), 4)
        self._gather = self._halo.reverse(self._local.reshape(-1), 4)

    def multiply(self) -> None:
        """Compute the coarse matrix from the fine one's present values."""
        self.coarse.values.fill(0)
        for product in self._products:
            product()
        self.coarse.sum_over_ranks()

    def restrict(self, r: Array) -> Array:
        """Return Pᵀr."""
        self._local[:] = self._down @ r
        run(self._gather)
        return self._local[: self._halo.owned].copy()

    def prolong(self, x: Array) -> Array:
        """Return P x."""
        self._local[: len(x)] = x
        run(self._spread)
        return np.asarray(self._up @ self._local)


def with_ghost_rows(comm: MPI.Comm, halo: Halo, P: Rows) -> Rows:
    """Return the owned rows, which have global columns, followed by those of a halo's ghosts."""
    if comm.size == 1:
        return P
    lengths = np.diff(P.indptr)
    table = np.full((lengths.size, comm.allreduce(lengths.max(initial=1), MPI.MAX), 2), -1.0)
    table[np.arange(table.shape[1]) < lengths[:, None]] = np.column_stack([P.indices, P.data])
    table = with_ghosts(halo, table)
    filled = table[..., 0] >= 0
    columns, values = table[filled].T
    csr = values.copy(), columns.astype(np.int32), np.append(0, np.cumsum(filled.sum(axis=1)))
    return scipy.sparse.csr_array(csr, (halo.size, P.shape[1]))
