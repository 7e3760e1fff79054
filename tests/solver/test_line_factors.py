"""The solves along lines, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from dolfinx import mesh
from mpi4py import MPI

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import line_factors
from stokes_gen._solver.fast.sparse import to_petsc


@pytest.mark.parametrize("in_lanes", [True, False])
def test_lines_of_unlike_lengths_are_solved_exactly(in_lanes, monkeypatch):
    if not in_lanes:
        monkeypatch.setattr(line_factors, "_PADDING", 0)
    lengths = range(1, 38)
    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    system = StokesSystem(*taylor_hood(square, "P2P1"), [], Coefficients(1, 1))
    kernels, rng = system.operator(np.float32).kernels, np.random.default_rng(0)
    bands = [np.triu(np.tril(rng.random((2 * n, 2 * n)), 3)) for n in lengths]
    blocks = scipy.linalg.block_diag(*(band + band.T + 8 * np.eye(len(band)) for band in bands))
    size = len(blocks)
    coupled = blocks + (blocks == 0) * (np.eye(size, k=2) + np.eye(size, k=-2))
    line, rows = np.repeat(np.arange(len(bands)), lengths), rng.permutation(size + 9)[:size]
    A = to_petsc(MPI.COMM_SELF, scipy.sparse.csr_array(coupled))
    factors = line_factors.Factors(
        kernels, A, np.arange(line.size), line, rows, np.ones(size, bool)
    )
    rhs, y, x = rng.random((3, size + 9), np.float32)
    expected_x, expected_y = x.copy(), y.copy()
    expected_x[rows] += 0.5 * np.linalg.solve(blocks, (rhs - y)[rows])
    expected_y[rows] = rhs[rows]

    run(factors.steps(0.5, rhs, y, x))

    assert factors._lanes == (kernels.lanes if in_lanes else 1)
    np.testing.assert_allclose(x, expected_x, atol=1e-6)
    np.testing.assert_array_equal(y, expected_y)
