"""The search for the rightmost eigenvalues, on dense pencils whose spectrum is planted."""

import numpy as np
import pytest
import scipy.linalg
from mpi4py import MPI

from stokes_gen import ConvergenceError
from stokes_gen._solver.eigen.rightmost import rightmost

SLOW = [-0.01 * 1.1**k for k in range(120)]
"""These lie far nearer to the origin than the oscillations do."""


class Dense:
    """dx/dt = Ax with some eigenvalues, and with constraints whose multipliers have no mass."""

    comm, rate, exact = MPI.COMM_SELF, 1.0, True

    def __init__(self, values, constraints=5):
        blocks = [[[v.real, v.imag], [-v.imag, v.real]] if v.imag else [[v]] for v in values]
        A = scipy.linalg.block_diag(*blocks, np.eye(constraints))  # The last would be unstable.
        n, generator = len(A), np.random.default_rng(0)
        S = np.eye(n) + generator.normal(size=(n, n)) / 30
        B = np.linalg.inv(S)[-constraints:]
        self.J = np.block([[-S @ A @ np.linalg.inv(S), B.T], [B, np.zeros((constraints,) * 2)]])
        self.weights = np.append(np.ones(n), np.zeros(constraints))
        self.row_weights = np.ones(self.weights.size)

    def random(self, generator):
        return generator.normal(size=self.weights.size)

    def shift(self, pole):
        self.shifted = self.J + pole * np.diag(self.weights)
        self.factors = scipy.linalg.lu_factor(self.shifted)

    def apply(self, x):
        return self.shifted @ x

    def mass(self, x):
        return self.weights * x

    def solve(self, r, reduction):
        return scipy.linalg.lu_solve(self.factors, r)


class Rough(Dense):
    """Its solves leave all the residual that they may, and at least a ``floor``."""

    exact, floor, generator = False, 0, np.random.default_rng(1)

    def solve(self, r, reduction):
        noise = self.random(self.generator)
        size = max(reduction, self.floor) * np.linalg.norm(r) / np.linalg.norm(noise)
        return super().solve(r + size * self.weights * noise, reduction)


@pytest.mark.parametrize("kind", [Dense, Rough])
@pytest.mark.parametrize("leading", [0.02 + 0.3j, 0.01 + 2j, -0.005 + 1j, 0.1, 30.0])
def test_the_rightmost_are_found_wherever_they_lie(kind, leading):
    pencil = kind([leading, -0.0105 + 0.6j, *SLOW])
    if abs(leading) > 10:
        pencil.rate = 10.0
    pairs = rightmost(pencil, 3).pairs
    assert [each.value for each in pairs] == pytest.approx(
        [leading, -0.01, -0.0105 + 0.6j], abs=1e-5 * pencil.rate
    )
    for value, x, *_ in pairs:
        left = pencil.J @ x + value * pencil.mass(x)
        assert np.linalg.norm(left) < 1e-3 * pencil.rate * np.linalg.norm(x)


def test_a_small_pencil_gives_all_its_finite_eigenvalues_and_no_others():
    found = rightmost(Dense([-1.0, -2 + 1j, -3.0]), 6)
    assert [each.value for each in found.pairs] == pytest.approx([-1, -2 + 1j, -3])


def test_solves_that_miss_their_aim_give_no_eigenvalue():
    pencil = Rough([0.1, *SLOW])
    pencil.floor = 1e-2
    with pytest.raises(ConvergenceError, match="cannot be trusted"):
        rightmost(pencil, 1)
