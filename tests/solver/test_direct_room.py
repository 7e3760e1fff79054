"""MUMPS's work array, which delayed pivots may outgrow."""

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

from stokes_gen._common.errors import StokesGenError
from stokes_gen._solver import direct


@pytest.fixture
def matrix():
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    K = scipy.sparse.kronsum(line, line, format="csr")
    return PETSc.Mat().createAIJ(K.shape, csr=(K.indptr, K.indices, K.data), comm=PETSc.COMM_SELF)


def test_a_work_array_that_is_too_small_is_enlarged(matrix, monkeypatch):
    monkeypatch.setattr(direct, "_ROOM", (-90,))
    with pytest.raises(StokesGenError, match="work array is too small"):
        direct._factorised(matrix, symmetric=False)
    monkeypatch.setattr(direct, "_ROOM", (-90, 100))
    x, b = matrix.createVecs()
    b.set(1)
    direct._factorised(matrix, symmetric=False).apply(b, x)
    np.testing.assert_allclose((matrix @ x).array, 1)
