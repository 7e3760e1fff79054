"""The few splines that a weight's fit needs. SciPy's take a tenth of a small run to import.

Beyond their ends they go on as polynomials.
"""

import numpy as np
import scipy.sparse

from stokes_gen._operator.spaces import Reals, Vector


def basis(knots: Vector, degree: int, x: Vector) -> scipy.sparse.csr_array:
    """Return a row of all B-splines at each point, by Cox and de Boor's recurrence."""
    count = knots.size - degree - 1
    spans = np.clip(np.searchsorted(knots, x, "right") - 1, degree, count - 1)
    values = np.ones((1, x.size))
    for k in range(1, degree + 1):
        ends = spans + np.arange(1, k + 1)[:, None]
        rising = values * (x - knots[ends - k]) / (knots[ends] - knots[ends - k])
        values = np.pad(values - rising, ((0, 1), (0, 0))) + np.pad(rising, ((1, 0), (0, 0)))
    columns, starts = spans[:, None] + np.arange(-degree, 1), np.arange(x.size + 1) * (degree + 1)
    return scipy.sparse.csr_array((values.T.ravel(), columns.ravel(), starts), (x.size, count))


def antiderivatives(knots: Vector, degree: int, coefficients: Reals, x: Reals) -> Reals:
    """Return the integrals up to x of the splines with some columns of coefficients.

    The result has the shape of x, and one more axis for those.
    """
    areas = (knots[degree + 1 :] - knots[: -degree - 1]) / (degree + 1)
    sums = np.pad(np.cumsum(areas[:, None] * coefficients, axis=0), ((1, 0), (0, 0)))
    values = basis(np.pad(knots, 1, "edge"), degree + 1, x.ravel()) @ sums
    return np.asarray(values.reshape(*x.shape, sums.shape[1]))
