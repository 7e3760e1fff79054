"""Triangles onto pixels, with a depth buffer, so that only images pass between ranks."""

import numpy as np
from mpi4py import MPI

from stokes_gen._results.fields.evaluation import Indices, Pixels
from stokes_gen._results.record import Array

# In pixels. A centre on a shared edge goes to both triangles, so that rounding leaves no hole.
_OVERLAP = 1e-6


class Raster:
    """An image of several channels that keeps, in each pixel, what is nearest to the eye."""

    def __init__(self, width: int, height: int, channels: int) -> None:
        self._width, self._height = width, height
        self._depth = np.full(height * width, -np.inf, np.float32)
        self._values = np.full((channels, height * width), -np.inf, np.float32)

    def paint(self, corners: Array, values: Array, clip: Array | None = None) -> None:
        """Paint n triangles, over which everything varies linearly.

        Args:
            corners: Each corner's column, row and nearness to the eye, (3, 3, n), indexed by
                coordinate and then corner. The pixels' centres lie at whole numbers.
            values: The channels at the corners, (channels, 3, n).
            clip: (3, n). Only the part where this is negative is painted.
        """
        x, y = corners[:2]
        triangle, column, row = self._cover(x, y)
        (x1, x2), (y1, y2) = x[1:] - x[0], y[1:] - y[0]
        area = x1 * y2 - x2 * y1
        dx, dy = column - x[0, triangle], row - y[0, triangle]
        s = np.clip((y2 / area)[triangle] * dx - (x2 / area)[triangle] * dy, 0, 1, dtype=np.float32)
        t = np.clip((x1 / area)[triangle] * dy - (y1 / area)[triangle] * dx, 0, 1, dtype=np.float32)

        def interpolate(nodal: Array) -> Array:
            a, b, c = nodal.astype(np.float32)
            return a[triangle] + s * (b - a)[triangle] + t * (c - a)[triangle]

        pixel, depth = row * self._width + column, interpolate(corners[2])
        if clip is not None:
            depth[interpolate(clip) > 0] = -np.inf
        np.maximum.at(self._depth, pixel, depth)
        seen = (depth == self._depth[pixel]) & (depth > -np.inf)
        pixel, triangle, s, t = pixel[seen], triangle[seen], s[seen], t[seen]
        for channel, nodal in zip(self._values, values, strict=True):
            channel[pixel] = interpolate(nodal)

    def merge(self, comm: MPI.Comm) -> tuple[Pixels, Pixels]:
        """Return the channels, (channels, height, width), and the nearness. Collective.

        Both are complete on rank 0 only. The nearness is −∞ where nothing was painted.
        """
        nearest, values = self._depth, self._values
        if comm.size > 1:
            nearest, values = np.empty_like(nearest), np.empty_like(values)
            comm.Allreduce(self._depth, nearest, MPI.MAX)
            # MPI leaves the maximum of NaNs open, so they travel as +∞.
            mine = np.where(np.isnan(self._values), np.inf, self._values)
            mine[:, self._depth < nearest] = -np.inf
            comm.Reduce(mine, values, MPI.MAX)
        shape = self._height, self._width
        return values.reshape(-1, *shape), nearest.reshape(shape)

    def _cover(self, x: Array, y: Array) -> tuple[Indices, Indices, Indices]:
        """Return the triangle, column and row of each pixel centre inside a triangle."""
        flat = (x[1] - x[0]) * (y[2] - y[0]) == (x[2] - x[0]) * (y[1] - y[0])
        triangle, row = _between(np.where(flat, np.inf, y.min(0)), y.max(0), self._height)
        left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            above, below = row - y[a, triangle], y[b, triangle] - row
            crosses = (above * below >= 0) | (np.minimum(abs(above), abs(below)) <= _OVERLAP)
            share = np.clip(above / (above + below), 0, 1)
            at = np.where(crosses, x[a, triangle] + share * (x[b] - x[a])[triangle], np.nan)
            left, right = np.fmin(left, at), np.fmax(right, at)
        span, column = _between(left, right, self._width)
        return triangle[span], column, row[span]


def _between(low: Array, high: Array, size: int) -> tuple[Indices, Indices]:
    """List the whole numbers below ``size`` in each interval, and the interval of each."""
    first = np.clip(np.ceil(low - _OVERLAP), 0, size).astype(np.intp)
    last = np.clip(np.floor(high + _OVERLAP), -1, size - 1).astype(np.intp)
    count = np.maximum(last - first + 1, 0)
    interval = np.repeat(np.arange(len(count)), count)
    return interval, np.arange(len(interval)) + (first + count - np.cumsum(count))[interval]
