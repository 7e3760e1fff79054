"""How the values that leave the chains are summed at their nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import arrange, slice_starts, zeros
from stokes_gen._operator.kernels.tables import BUNDLE
from stokes_gen._operator.matrix_free.chains import Indices


class Terms:
    """The places at which each owned node leaves the chains, and the order that follows from them.

    Nodes go by the bundle that completes them. Those of one bundle go by their number of terms, up
    and down in turns, so that neighbours in the order have about as many. Those that are ``late``,
    or in no chain, come last. So do those between two tiles, whose terms would otherwise have to
    wait in the ring for a whole tile.

    Attributes:
        order: The owned nodes in that order.
        collected: How many at its start are summed in slices.
        counts: How many terms each owned node has.
        first: The place of its first one in ``leaving``.
        last: That of its last.
    """

    def __init__(self, leaving: Indices, late: NDArray[np.bool_], tiles: int) -> None:
        self.leaving, self.stride, owned = leaving, leaving.shape[1] * BUNDLE, late.size
        self.counts, self.first, self.last = np.zeros((3, owned), np.int32)
        arrange("count_terms", leaving.size, leaving, owned, self.counts, self.first, self.last)
        late = late | (self.counts == 0)
        if tiles > 1:
            late |= self.last - self.first > leaving.size // (2 * tiles)
        early, self.order = owned - np.count_nonzero(late), np.empty(owned, np.int32)
        known = owned, self.counts, self.last, late.view(np.uint8), early
        arrange("order_nodes", len(leaving), self.stride, leaving, *known, self.order)
        self.collected = int(early) // BUNDLE * BUNDLE


class Collection:
    """The index arrays of ``Collection`` in api.h, which serve either precision.

    Args:
        number: The layout's number of each local node.

    Attributes:
        fields: The struct's fields, but for the ring.
        ring_nodes: The size of the ring.
    """

    def __init__(self, terms: Terms, number: Indices, width: int) -> None:
        leaving, stride, collected = terms.leaving, terms.stride, terms.collected
        nodes, slices = terms.order[:collected].astype(np.intp), np.arange(0, collected, BUNDLE)
        first = np.minimum.reduceat(terms.first[nodes], slices) // stride
        ready = np.maximum.accumulate(np.maximum.reduceat(terms.last[nodes], slices) // stride)
        kept = int((ready - first).max(initial=0)) + 1
        self.ring_nodes = BUNDLE + kept * stride

        counts = terms.counts[nodes]
        starts, late_starts = slice_starts(counts, BUNDLE), np.empty(len(leaving) + 1, np.int64)
        sources = zeros((starts[-1], BUNDLE), np.int32)
        late = zeros((int(np.count_nonzero(leaving >= 0) - counts.sum()), 2), np.int32)
        given = len(leaving), stride, leaving, number, collected, kept, width, starts
        arrange("list_sources", *given, np.zeros(collected, np.int32), sources, late_starts, late)
        self.fields: dict[str, Any] = {
            "kept": kept,
            "settled": np.searchsorted(ready, np.arange(len(leaving) + 2)),
            "starts": starts,
            "sources": sources,
            "late_starts": late_starts,
            "late": late,
        }
