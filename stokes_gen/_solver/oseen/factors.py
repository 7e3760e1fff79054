"""LU factors of a matrix of blocks: exact for a small one, and incomplete for a smoother."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.factorisation import definite_factors
from stokes_gen._solver.fast.sparse import Rows, row_numbers, with_ghosts
from stokes_gen._solver.oseen.blocks import BlockMatrix, pattern_of, with_ghost_rows

_OVERLAP = 3
"""The layers of other ranks' nodes that incomplete factors cover. Without them, a border that cuts
across thin cells spoils the smoother."""

_FILL = {2: 2, 3: 1}
"""By dimension, how often the pattern grows by the product of its two triangles."""

_COMPENSATION = 0.5
"""The share of what is dropped that goes to the diagonal. Without it, or with less fill, the
factors are unstable under strong convection."""


class Factors:
    """Construction and all methods are collective.

    Args:
        exact: Whether every rank factorises the whole matrix. Otherwise each factorises the part
            around its own nodes, with little fill.
        banded: Whether the nodes must first be put into an order with a narrow band.
    """

    def __init__(self, matrix: BlockMatrix, exact: bool, banded: bool = False) -> None:
        kernels, comm, graph = matrix.kernels, matrix.comm, matrix.graph
        self._matrix, before = matrix, comm.exscan(graph.nnz) or 0
        numbers = np.arange(before, before + graph.nnz, dtype=float)
        rows = numbered = scipy.sparse.csr_array(
            (numbers, graph.indices, graph.indptr), graph.shape
        )
        mine, ghosts = np.arange(matrix.first, matrix.first + matrix.owned), np.zeros(0, int)
        for _ in range(1 if exact else _OVERLAP):
            if comm.size > 1:
                ghosts = np.setdiff1d(np.arange(matrix.size) if exact else rows.indices, mine)
            self._nodes = Halo(comm, matrix.owned, ghosts)
            rows = with_ghost_rows(comm, self._nodes, numbered)
        # Ghost rows ascend, and so do the numbers of their blocks.
        self._blocks = Halo(comm, graph.nnz, rows.data[graph.nnz :].astype(int))
        sources = scipy.sparse.csr_array(
            (np.arange(2, rows.nnz + 2), rows.indices, rows.indptr), rows.shape
        )
        order = np.arange(rows.shape[0])
        if comm.size > 1:
            sources = sources[:, np.append(mine, ghosts)]
        if exact:
            order, filled = _fill(sources)
            sources = sources[order][:, order].maximum(filled)
        elif ghosts.size or (banded and order.size):
            order = reverse_cuthill_mckee(sources, symmetric_mode=True)
            sources = sources[order][:, order]
        for _ in range(0 if exact else _FILL[kernels.cell_dim]):
            stored = sources > 0
            sources = sources.maximum(
                scipy.sparse.tril(stored, format="csr") @ scipy.sparse.triu(stored, format="csr")
            )
        sources.sort_indices()
        self._diagonal = np.flatnonzero(sources.indices == row_numbers(sources)).astype(np.int32)
        self._values = kernels.zeros((sources.nnz, kernels.dim + 1, 4))
        self._struct = kernels.struct(
            "Factors",
            pattern=pattern_of(kernels, sources),
            diagonal=self._diagonal,
            order=order.astype(np.int32),
            sources=(sources.data - 2).astype(np.int32),
            marks=np.full(order.size, -1, np.int32),
            blocks=self._values,
            work=kernels.zeros((order.size, 4)),
        )

    def renew(self, compensation: float = _COMPENSATION) -> bool:
        """Factorise the matrix's present values, and return whether this rank's pivots served."""
        values = self._extended(self._blocks, self._matrix.values[: self._blocks.owned])
        self._matrix.kernels.bind("factorise_blocks", self._struct, values, compensation)()
        return bool(np.isfinite(self._values.take(self._diagonal, axis=0)).all())

    def solve(self, b: Array) -> Array:
        """Return (LU)⁻¹b."""
        extended = self._extended(self._nodes, b)
        x = np.empty_like(extended)
        self._matrix.kernels.bind("solve_blocks", self._struct, extended, x)()
        return x[: len(b)]

    def _extended(self, halo: Halo, owned: Array) -> Array:
        return owned if self._matrix.comm.size == 1 else with_ghosts(halo, owned)


def _fill(rows: Rows) -> tuple[Array, Rows]:
    """Return an order of the nodes that makes little fill, and the factors' pattern in it."""
    dominant = scipy.sparse.diags_array(np.diff(rows.indptr) + 1e-3) - (rows > 0).astype(float)
    factors = definite_factors(dominant, "the coarse level's graph")
    return np.argsort(factors.perm_c), scipy.sparse.csr_array(factors.L + factors.U) != 0
