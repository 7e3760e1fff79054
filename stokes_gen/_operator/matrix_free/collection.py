"""How the values that leave the chains are summed at their nodes."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from stokes_gen._operator.kernels.library import aligned, sliced_places, zeros
from stokes_gen._operator.kernels.tables import BUNDLE
from stokes_gen._operator.matrix_free.chains import Indices


def collecting_order(leaving: Indices, late: NDArray[np.bool_]) -> tuple[NDArray[np.intp], int]:
    """Order the owned nodes by the bundle that completes them; return how many are collected too.

    Nodes of one bundle go by their number of terms, up and down in turns, so that neighbours in
    the order have about as many. Those that are ``late``, or in no chain, come last.
    """
    places = np.flatnonzero((leaving >= 0) & (leaving < late.size))
    nodes, last = leaving.ravel()[places], np.zeros(late.size, np.int64)
    np.maximum.at(last, nodes, places)
    terms, stride = np.bincount(nodes, minlength=late.size), leaving.shape[1] * BUNDLE
    bundle, most = last // stride, terms.max(initial=0) + 1
    rank = np.where(bundle % 2, terms, most - 1 - terms)
    collected = ~late & (terms > 0)
    key = ((bundle + len(leaving) * ~collected) * most + rank) * stride + last % stride
    return np.argsort(key), int(collected.sum()) // BUNDLE * BUNDLE


class Collection:
    """The index arrays of ``Collection`` in api.h, which serve either precision.

    Args:
        leaving: The nodes as they leave the chains, in the layout's numbering.
        collected: How many nodes at the start of the numbering are summed in slices.

    Attributes:
        fields: The struct's fields, but for the ring.
        ring_nodes: The size of the ring.
    """

    def __init__(self, leaving: Indices, collected: int, width: int) -> None:
        bundles, stride, nodes = len(leaving), leaving.shape[1] * BUNDLE, leaving.ravel()
        early = np.flatnonzero((nodes >= 0) & (nodes < collected))
        terms = scipy.sparse.csr_array(
            (np.ones(early.size, bool), (nodes[early], early)), (collected, nodes.size)
        )
        first, last = (
            terms.indices[at] // stride for at in (terms.indptr[:-1], terms.indptr[1:] - 1)
        )
        ready = np.maximum.accumulate(last.reshape(-1, BUNDLE).max(axis=1))
        kept = int((ready.repeat(BUNDLE) - first).max(initial=0)) + 1
        self.ring_nodes = BUNDLE + kept * stride

        starts, column, lane = sliced_places(terms.indptr, BUNDLE)
        sources = zeros((starts[-1], BUNDLE), np.int32)
        sources[column, lane] = (BUNDLE + terms.indices % (kept * stride)) * width
        late = np.flatnonzero(nodes >= collected)
        self.fields = {
            "kept": kept,
            "settled": np.searchsorted(ready, np.arange(bundles + 2)),
            "starts": starts,
            "sources": sources,
            "late_starts": np.searchsorted(late, np.arange(bundles + 1) * stride),
            "late": aligned(np.column_stack([late % stride, nodes[late] * width]), np.int32),
        }
