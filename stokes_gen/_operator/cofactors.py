"""Inverses of many small matrices at once, for which LAPACK's calls would be slow."""

import numpy as np
from numpy.typing import NDArray


def invert(J: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return J⁻¹ and |det J| by cofactors, for J of shape (points, d, d, cells)."""
    d, inverse = J.shape[1], np.empty(J.shape)
    for a, i in np.ndindex(d, d):
        if d == 2:
            inverse[:, a, i] = (-1) ** (a + i) * J[:, 1 - i, 1 - a]
        else:
            j, k, b, c = (i + 1) % 3, (i + 2) % 3, (a + 1) % 3, (a + 2) % 3
            inverse[:, a, i] = J[:, j, b] * J[:, k, c] - J[:, j, c] * J[:, k, b]
    determinant = (J[:, :, 0] * inverse[:, 0]).sum(axis=1)
    inverse /= determinant[:, None, None]
    return inverse, np.abs(determinant)
