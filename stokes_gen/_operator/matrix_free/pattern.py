"""The sparsity of a matrix that the cells add up to."""

import numpy as np
import scipy.sparse

from stokes_gen._operator.kernels.library import arrange, sorted_by
from stokes_gen._operator.spaces import Indices


def cell_pattern(
    rows: Indices, columns: Indices, shape: tuple[int, int]
) -> tuple[scipy.sparse.csr_array, Indices]:
    """Return the pattern, whose values number its entries, and each cell's entries in it.

    Args:
        rows: Each cell's nodes of the test functions; shape (cells, m).
        columns: Those of the trial functions; shape (cells, n).
    """
    places = np.empty((*rows.shape, columns.shape[1]), np.int32)
    starts, indices = cell_graph(rows, columns, shape, places)
    numbers = np.arange(indices.size, dtype=np.int32)
    return scipy.sparse.csr_array((numbers, indices, starts), shape), places


def cell_graph(
    rows: Indices, columns: Indices, shape: tuple[int, int], places: Indices | None = None
) -> tuple[Indices, Indices]:
    """Return that pattern's row starts and sorted columns, and fill ``places`` if it is given."""
    rows, columns = (np.ascontiguousarray(each, np.int32) for each in (rows, columns))
    uses, firsts = sorted_by(rows, shape[0])
    starts = np.empty(shape[0] + 1, np.int32)
    indices = np.empty(rows.size * columns.shape[1] + 1, np.int32)
    given = shape[0], rows.shape[1], firsts, uses, columns.shape[1], columns
    arrange("find_pattern", *given, np.zeros(shape[1], np.int32), starts, indices, places)
    return starts, indices[: starts[-1]].copy()
