"""Gives back to the nodes nearby what a cut-off has taken from a weighted sum of nodal values."""

import numpy as np
import scipy.sparse
from dolfinx import fem, la
from numpy.typing import NDArray

from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Indices, Reals, Vector, originals

_SWEEPS = 6
"""So many cells away a defect may go before all share it. Wiggles reach about half as far."""

_RELUCTANCE = 0.01
"""Cells whose values have less than this share of the range to spare take up little."""

_ROUNDS = 3
"""How often all nodes together may be moved as far as they can go in one round."""


class Redistribution:
    """Keeps Σ wᵢ Tᵢ, where the weights come from cells or from facets. All is collective.

    A node takes up a defect in proportion to (T − least)(greatest − T). So none leaves its bounds,
    and fluid that is pure stays pure. The result is a continuous function of the values, and does
    not depend on the numbering or on the ranks.

    Args:
        nodes: The local nodes of each of this rank's cells; shape (cells, n).
        weights: Their parts of w, which may be negative, as at the vertices of a tetrahedron.
        sizes: Those parts, had the basis functions no negative values.
        free: Whether each owned node may change.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        nodes: Indices,
        weights: Reals,
        sizes: Reals,
        free: NDArray[np.bool_],
    ) -> None:
        self._comm, self._vector, self._owned = (
            V.mesh.comm,
            la.vector(V.dofmap.index_map),
            free.size,
        )
        count, nodes = self._vector.array.size, originals(V, nodes)
        self._weights, size = (
            self._summed(np.bincount(nodes.ravel(), each.ravel(), count))
            for each in (weights, sizes)
        )
        self._mobility = free * _ratio(np.maximum(self._weights, 0), size)
        self._sizes, starts = sizes.sum(axis=1), np.arange(0, nodes.size + 1, nodes.shape[1])
        shares = _ratio(sizes, self._local(size)[nodes]), _ratio(sizes, self._sizes[:, None])
        self._gather, spread = (
            scipy.sparse.csr_array((each.ravel(), nodes.ravel(), starts), (len(nodes), count))
            for each in shares
        )
        self._to_nodes, self._spread = self._gather.T, spread.T

    def __call__(self, wanted: Vector, values: Vector, ends: Vector, span: float) -> Vector:
        """Return values within their bounds that have the sum of others, or else come nearest.

        Args:
            wanted: Those whose sum is to be kept.
            values: The nearest ones within the bounds.
            ends: The bounds, of which one may be infinite.
            span: The size of the values' range.
        """
        weights, defect = self._weights, self._weights * (wanted - values)
        for _ in range(_SWEEPS):
            room, on_cells = self._room(values, ends), self._gather @ self._local(defect)
            able = self._gather @ self._local(weights * room)
            share = np.clip(_ratio(on_cells, able + _RELUCTANCE * span * self._sizes), -1, 1)
            values = values + room * self._summed(self._to_nodes @ share)
            defect = self._summed(self._spread @ (on_cells - share * able))

        lacking = self.sum(wanted - values)
        for last in [False] * _ROUNDS + [True]:
            room = self._room(values, ends)
            if last:  # The mixed fluid is used up.
                room = self._mobility * np.minimum(abs(ends[int(lacking > 0)] - values), span)
            able = self.sum(room)
            if abs(lacking) < able:
                return values + lacking / able * room
            sign = float(np.sign(lacking))
            values, lacking = values + sign * room, lacking - sign * able
        return values

    def sum(self, values: Vector) -> float:
        """Return Σ wᵢ Tᵢ."""
        return float(total(self._comm, self._weights @ values)[0])

    def _room(self, values: Vector, ends: Vector) -> Vector:
        """Return how far each value may move, up or down."""
        above, below = np.maximum(values - ends[0], 0), np.maximum(ends[1] - values, 0)
        if np.isfinite(width := ends[1] - ends[0]):
            return np.asarray(self._mobility * above * below / (width or 1))
        return np.asarray(self._mobility * np.minimum(above, below))

    def _local(self, owned: Vector) -> Reals:
        self._vector.array[: self._owned] = owned
        self._vector.scatter_forward()
        return self._vector.array

    def _summed(self, local: Reals) -> Vector:
        self._vector.array[:] = local
        self._vector.scatter_reverse(la.InsertMode.add)
        return self._vector.array[: self._owned].copy()


def _ratio(above: Reals, below: Reals) -> Reals:
    """Return the quotient, or zero where there is none."""
    return np.asarray(above / np.where(below > 0, below, np.inf))
