"""Products with a rank's rows of a sparse matrix, in the faster of the kernels' two formats."""

from typing import Any

import numpy as np

from stokes_gen._operator.kernels.library import (
    Kernels,
    Step,
    Steps,
    padded,
    slice_starts,
    sliced_places,
    zeros,
)
from stokes_gen._operator.kernels.tables import segment_lanes
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.sparse import Rows, row_numbers

_WINDOW_COST = 2.7
"""A column of windows takes as long as gathering this many nodes, plus one for each register."""

_NEGLIGIBLE = 1e-30
"""Smaller entries are dropped, or they would become subnormal, which is slow."""


class Sliced:
    """Local rows as the ``Sparse`` of api.h.

    Args:
        kernels: The precision.
        rows: The matrix, with local columns.
        width: The entries that the vectors have at each node.
        exact: Whether entries must keep their last four bits, which windows use for an index.
    """

    def __init__(self, kernels: Kernels, rows: Rows, width: int, exact: bool = False) -> None:
        self._kernels, blocks = kernels, rows.data.ndim > 1
        fields = None
        if not (blocks or exact):
            most = (
                slice_starts(rows.indptr, kernels.lanes)[-1]
                * kernels.lanes
                / (_WINDOW_COST + width)
            )
            fields = _windows(kernels, rows.sorted_indices(), width, most)
        fields = fields or _gathered(kernels, rows, width)
        slices = fields["starts"].size - 1
        self._struct = kernels.struct("Sparse", width=width, slices=slices, **fields)
        self._written = slices * kernels.lanes * width
        self._read = 0 if blocks else padded(rows.shape[1]) * width
        vectors = 3 * self._written * kernels.dtype.itemsize
        self._bytes = fields["indices"].nbytes + fields["values"].nbytes + vectors
        self._flops = 2 * rows.data.size * (1 if blocks else min(width, kernels.dim))

    def step(self, name: str, out: Array, c: float, x: Array, *terms: tuple[float, Array]) -> Steps:
        """Return the step for out = c M x plus up to two terms (factor, vector), if M has rows.

        The rest of the last slice is written too, as if M had rows of zeros there.
        """
        assert x.size >= self._read
        assert all(each.size >= self._written for _, each in ((c, out), *terms))
        (a, u), (b, v) = (*terms, (0, None), (0, None))[:2]
        call = self._kernels.bind("multiply_sparse", self._struct, a, u, b, v, c, x, out)
        return [Step(name, call, self._bytes, self._flops)] if self._written else []


def _gathered(kernels: Kernels, rows: Rows, width: int) -> dict[str, Any]:
    blocks = rows.data.ndim > 1
    starts, column, lane = sliced_places(rows.indptr, kernels.lanes)
    indices = zeros((starts[-1], kernels.lanes), np.int32)
    values = kernels.zeros((starts[-1], kernels.dim**2 if blocks else 1, kernels.lanes))
    indices[column, lane] = rows.indices * width
    values[column, :, lane] = rows.data.reshape(column.size, values.shape[1])
    format_ = kernels.lib.BLOCKS if blocks else kernels.lib.SCALARS
    return {"format": format_, "starts": starts, "indices": indices, "values": values}


def _windows(kernels: Kernels, rows: Rows, width: int, most: float) -> dict[str, Any] | None:
    """Return the fields for windows, unless they need more than ``most`` columns."""
    count, lanes = rows.shape[0], kernels.lanes
    if rows.nnz >= most * lanes:
        return None
    starts = np.empty(-(-count // lanes) + 1, np.int64)
    bases, column = np.empty((2, rows.nnz), np.int32)
    pattern = (each.astype(np.int32, copy=False) for each in (rows.indptr, rows.indices))
    kernels.arranger.bind("find_windows", count, *pattern, lanes, starts, bases, column)()
    if starts[-1] > most:
        return None
    bases = np.minimum(bases[: starts[-1]], padded(rows.shape[1]) - lanes)

    # Take the nearest number whose low bits are the lane of the entry's node.
    word = f"u{kernels.dtype.itemsize}"
    lane = _unzipped(kernels, width).astype(word)[rows.indices - bases[column]]
    bits = rows.data.astype(kernels.dtype).view(word)
    bits = (bits - lane + lanes // 2) // lanes * lanes + lane
    bits[np.abs(rows.data) < _NEGLIGIBLE] = 0
    values = kernels.zeros((starts[-1], lanes))
    values.view(word)[column, row_numbers(rows) % lanes] = bits
    format_ = kernels.lib.WINDOWS
    return {"format": format_, "starts": starts, "indices": bases * width, "values": values}


def _unzipped(kernels: Kernels, width: int) -> Array:
    """Return the lanes in which ``unzip`` of simd.h leaves consecutive nodes."""
    segment = segment_lanes(kernels.dtype, kernels.lanes)
    entry = np.arange(kernels.lanes) * width
    register, part = entry // kernels.lanes, entry % kernels.lanes // segment
    return part * segment + (register * segment + entry % segment) // width
