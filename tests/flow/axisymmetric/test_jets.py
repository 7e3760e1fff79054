"""A term sees in a half plane what it would see of the same field in space."""

import numpy as np
import pytest

from stokes_gen._operator.forms import expression
from stokes_gen._operator.forms.point import Point, scalar_field
from stokes_gen._operator.geometry import Geometry

X, STEP = np.array([0.3, 0.7, 0.0]), 1e-4


def amplitudes(x, r):
    return np.array([np.sin(x + 2 * r), x * x * r + r**3, np.exp(x * r)])


def in_space(m, vector):
    """Return the Cartesian field whose cylindrical components have those amplitudes."""

    def field(point):
        x, y, z = point
        angle = np.arctan2(z, y)
        a, b, c = amplitudes(x, np.hypot(y, z)) * np.exp(1j * m * angle)
        c *= -1j if m else 1
        turned = b * np.cos(angle) - c * np.sin(angle), b * np.sin(angle) + c * np.cos(angle)
        return np.array([a, *turned]) if vector else a

    return field


def slopes(field):
    steps = STEP * np.eye(3)
    return lambda x: np.stack([field(x + e) - field(x - e) for e in steps], -1) / (2 * STEP)


@pytest.mark.parametrize("vector", [True, False])
@pytest.mark.parametrize("m", [0, 1, 3])
def test_derivatives_are_those_in_space(m, vector):
    def flat(x):
        return amplitudes(*x[:2])

    first, second = slopes(flat)(X), slopes(slopes(flat))(X)
    rows = np.column_stack([flat(X), first[:, :2], second[:, [0, 0, 1], [0, 1, 1]]])
    numbers = {"inverse radius": 1 / X[1], "wavenumber": m / X[1], "bend": 0}

    def value_of(label):
        if label[0] == "geometry":
            return float(label[1] == label[2])
        return rows[label[2:]] if label[0] == "input" else numbers[label[0]]

    def of_mode(tensor):
        """Return the derivative in the direction of the amplitudes."""
        symbols = (n for n in expression.nodes_of(tensor.ravel()) if n.operation == "symbol")
        nodal = [n for n in symbols if n.label[0] == "nodal"]
        seeds = {n: expression.symbol(("input", *n.label[1:])) for n in nodal}
        found = expression.tangents(tensor.ravel(), seeds)
        plain = expression.plain({k: found[each] for k, each in enumerate(tensor.ravel())})
        result = np.zeros(tensor.size, complex)
        for unit, part in zip((1, 1j), expression.complex_parts(plain), strict=True):
            values = expression.evaluate(expression.nodes_of(part.values()), value_of)
            result[list(part)] += [unit * values[each] for each in part.values()]
        return result.reshape(tensor.shape)

    at = Point(Geometry(2, 3, True, m), 2)
    jet, field = at.u if vector else at.field(scalar_field(0)), in_space(m, vector)
    hessian = slopes(slopes(field))(X)
    assert of_mode(jet.grad) == pytest.approx(slopes(field)(X), abs=1e-5)
    assert of_mode(jet.hessian) == pytest.approx(hessian, abs=1e-4)
    laplacian = np.trace(hessian, axis1=-2, axis2=-1)
    assert of_mode(np.array(jet.laplacian)) == pytest.approx(laplacian, abs=1e-4)
