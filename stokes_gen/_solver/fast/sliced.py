"""Products with a rank's rows of a sparse matrix, in the faster of the kernels' two formats."""

from typing import Any

import numpy as np

from stokes_gen._operator.kernels.library import (
    Kernels,
    Step,
    Steps,
    arrange,
    padded,
    slice_starts,
    zeros,
)
from stokes_gen._operator.kernels.tables import segment_lanes
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.fast.sparse import Rows, block_of, in_order, pointers

_WINDOW_COST = 2.7
"""A column of windows takes as long as gathering this many nodes, plus one for each register."""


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
        fields, starts = None, slice_starts(np.diff(rows.indptr), kernels.lanes)
        if not (blocks or exact):
            most = int(starts[-1] * kernels.lanes / (_WINDOW_COST + width))
            fields = _windows(kernels, in_order(rows), width, most)
        fields = fields or _gathered(kernels, rows, width, starts)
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


def _gathered(kernels: Kernels, rows: Rows, width: int, starts: Array) -> dict[str, Any]:
    size, lanes = block_of(rows) ** 2, kernels.lanes
    indices, values = zeros((starts[-1], lanes), np.int32), kernels.zeros((starts[-1], size, lanes))
    given = rows.indptr.size - 1, pointers(rows), size, lanes, starts, width
    arrange("fill_slices", *given, indices, values.itemsize, values.view("S1"))
    format_ = kernels.lib.BLOCKS if size > 1 else kernels.lib.SCALARS
    return {"format": format_, "starts": starts, "indices": indices, "values": values}


def _windows(kernels: Kernels, rows: Rows, width: int, most: int) -> dict[str, Any] | None:
    """Return the fields for windows, unless they need more than ``most`` columns."""
    lanes, given = kernels.lanes, (rows.shape[0], pointers(rows), kernels.lanes)
    starts = np.empty(-(-rows.shape[0] // lanes) + 1, np.int64)
    bases, places = np.empty(most, np.int32), np.empty(rows.nnz, np.int32)
    top = padded(rows.shape[1]) - lanes
    if rows.nnz >= most * lanes or not arrange(
        "find_windows", *given, top, most, starts, bases, places
    ):
        return None
    values, unzipped = kernels.zeros((starts[-1], lanes)), _unzipped(kernels, width)
    arrange("fill_windows", *given, bases, places, unzipped, values.itemsize, values.view("S1"))
    indices, format_ = bases[: starts[-1]] * width, kernels.lib.WINDOWS
    return {"format": format_, "starts": starts, "indices": indices, "values": values}


def _unzipped(kernels: Kernels, width: int) -> Array:
    """Return the lanes in which ``unzip`` of simd.h leaves consecutive nodes."""
    segment = segment_lanes(kernels.dtype, kernels.lanes)
    entry = np.arange(kernels.lanes, dtype=np.int32) * width
    register, part = entry // kernels.lanes, entry % kernels.lanes // segment
    return part * segment + (register * segment + entry % segment) // width
