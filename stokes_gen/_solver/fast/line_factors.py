"""The factors of many small independent blocks, laid out for ``relax_lines`` of api.h."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee

from stokes_gen._common.ranks import together
from stokes_gen._operator.kernels.library import Kernels, Step, Steps
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.factorisation import definite_factors
from stokes_gen._solver.fast.sparse import Rows, rows_of

_IN_TURNS = 16
"""Without lanes, so many lines take turns. The processor then has work while a row waits."""

_PADDING = 4
"""Lines share a register's lanes if their bands then hold at most this many times A's entries."""


class Factors:
    """L D Lᵀ of some lines' blocks. Construction is collective.

    Thin lines are eliminated along their length, one in each lane. Sheets would fill their bands,
    so they are eliminated by least degree, one row at a time.

    Args:
        nodes: Their global numbers.
        line: Each one's line.
        rows: Where their components are in the vectors.
        free: Whether each component may change.
    """

    def __init__(
        self, kernels: Kernels, A: PETSc.Mat, nodes: Array, line: Array, rows: Array, free: Array
    ) -> None:
        self._kernels, self._count = kernels, nodes.size
        entries, line = entries_of(nodes, kernels.dim), line.repeat(kernels.dim)
        order = np.argsort(entries)
        chosen = PETSc.IS().createGeneral(entries[order].astype(PETSc.IntType), PETSc.COMM_SELF)
        blocks = rows_of(A.createSubMatrices(chosen)[0]).tocoo()
        with together(A.comm.tompi4py()):
            if nodes.size:
                self._factorise(blocks, order, line, rows, free)

    def _factorise(
        self, blocks: scipy.sparse.coo_array, order: Array, line: Array, rows: Array, free: Array
    ) -> None:
        kernels = self._kernels
        blocks.data *= line[order][blocks.row] == line[order][blocks.col]
        blocks.eliminate_zeros()
        along = reverse_cuthill_mckee(blocks := blocks.tocsr(), symmetric_mode=True)
        blocks, order = blocks[along][:, along], order[along]
        self._lanes = lanes = kernels.lanes if _banded(blocks, line[order], kernels.lanes) else 1

        # Without pivoting, U = D Lᵀ.
        ordering = "NATURAL" if lanes > 1 else "MMD_AT_PLUS_A"
        factors = definite_factors(blocks, "the lines across stretched cells", ordering)
        order = order[np.argsort(factors.perm_c)]
        slot, lane = _places(line[order], lanes if lanes > 1 else _IN_TURNS)
        if lanes == 1:
            slot, lane = np.argsort(np.argsort(slot * _IN_TURNS + lane)), 0 * lane
        self._count = count = int(slot.max()) + 1

        L = scipy.sparse.tril(factors.L, -1, format="coo")
        pattern, entry = np.unique(slot[L.row] * count + slot[L.col], return_inverse=True)
        values, inverse_D = kernels.zeros((pattern.size, lanes)), kernels.zeros((count, lanes))
        values[entry, lane[L.row]] = L.data
        inverse_D[slot, lane] = free[order] / factors.U.diagonal()
        at = np.full((count, lanes), rows[0], np.int32)  # An idle lane adds zero there.
        at[slot, lane] = rows[order]
        starts = np.searchsorted(pattern, count * np.arange(count + 1)).astype(np.int32)
        columns = (pattern % count).astype(np.int32)
        lower = kernels.struct("Rows", starts=starts, columns=columns, values=values)
        self._arrays, self._work = (at, lower, inverse_D), kernels.zeros(count * lanes)
        self._cost = 2 * (values.nbytes + columns.nbytes) + 44 * at.size, 4 * values.size

    def steps(self, omega: float, *vectors: Array) -> Steps:
        """Return the step of ``relax_lines``, for its vectors rhs, y and x."""
        if not self._count:
            return []
        arguments = self._lanes, self._count, *self._arrays, omega, *vectors, self._work
        return [Step("lines", self._kernels.bind("relax_lines", *arguments), *self._cost)]


def _places(lines: Array, lanes: int) -> tuple[Array, Array]:
    """Return each row's slot and lane, if lines of like length lie side by side in their order."""
    by_line = np.argsort(lines, kind="stable")
    _, line, sizes = np.unique(lines, return_inverse=True, return_counts=True)
    steps = np.empty(lines.size, int)
    steps[by_line] = np.arange(lines.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    longest_first = np.argsort(-sizes, kind="stable")
    group, lane = np.divmod(np.argsort(longest_first)[line], lanes)
    lengths = sizes[longest_first[::lanes]]
    return (np.cumsum(lengths) - lengths)[group] + steps, lane


def _banded(blocks: Rows, lines: Array, lanes: int) -> bool:
    """Return whether the blocks' bands are narrow, and enough alike, to share lanes."""
    slot, _ = _places(lines, lanes)
    widths = np.zeros(slot.max() + 1, int)
    np.maximum.at(
        widths, slot, slot - np.minimum.reduceat(slot[blocks.indices], blocks.indptr[:-1])
    )
    return bool(widths.sum() * lanes <= _PADDING * blocks.nnz)
