"""The B-splines are SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from stokes_gen._operator import splines


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_basis_and_its_integrals_are_scipys_within_and_beyond_the_knots(degree):
    knots = np.pad([1.0, 1.2, 2.0, 2.1, 3.0], degree, "edge")
    x, units = np.append(np.linspace(0.9, 3.1, 23), knots), np.eye(knots.size - degree - 1)
    theirs = BSpline(knots, units, degree)
    assert splines.basis(knots, degree, x).toarray() == pytest.approx(theirs(x), abs=1e-14)
    found = splines.antiderivatives(knots, degree, units, x[:, None])[:, 0]
    assert found == pytest.approx(theirs.antiderivative()(x), abs=1e-14)
    assert splines.antiderivatives(knots, degree, units, np.zeros((0, 4))).shape[:2] == (0, 4)
