"""Compare rows of whole numbers, such as the vertices of cells and facets, by sorting."""

import numpy as np


def rank_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in sorted order. No entry may be negative.

    Returns:
        Each row's number, and for each number the first row that has it.
    """
    base = int(rows.max()) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    order = np.argsort(keys)  # np.unique would take the stable sort, which is not vectorised.
    keys, ranks = keys.take(order), np.empty(keys.size, np.intp)
    fresh = np.append(True, keys[1:] != keys[:-1])
    ranks[order] = np.cumsum(fresh) - 1
    return ranks, np.minimum.reduceat(order, np.flatnonzero(fresh))
