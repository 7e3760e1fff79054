"""The sparsity of a matrix that the cells add up to."""

import numpy as np
import scipy.sparse

from stokes_gen._operator.spaces import Indices


def cell_pattern(
    rows: Indices, columns: Indices, shape: tuple[int, int]
) -> tuple[scipy.sparse.csr_array, Indices]:
    """Return the pattern, whose values number its entries, and each cell's entries in it.

    Args:
        rows: Each cell's nodes of the test functions; shape (cells, m).
        columns: Those of the trial functions; shape (cells, n).
    """

    def incidence(nodes: Indices, size: int) -> scipy.sparse.csr_array:
        starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
        csr = np.ones(nodes.size, bool), nodes.ravel(), starts
        return scipy.sparse.csr_array(csr, (len(nodes), size))

    pattern = incidence(rows, shape[0]).T.tocsr() @ incidence(columns, shape[1])
    pattern.sort_indices()
    pattern.data = np.arange(pattern.nnz, dtype=np.int32)
    m, n = rows.shape[1], columns.shape[1]
    if not len(rows):
        return pattern, np.zeros((0, m, n), np.int32)
    pairs = rows.repeat(n, axis=1).ravel(), np.tile(columns, m).ravel()
    return pattern, pattern[pairs].reshape(-1, m, n)
