"""The multigrid levels' sparse products and coarsest solve, against SciPy."""

import platform

import numpy as np
import pytest
import scipy.sparse

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import padded, run
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import pressure
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.sliced import Sliced

NARROW = ["x86-64-v3", "x86-64"] if platform.machine() == "x86_64" else []


@pytest.mark.parametrize(
    ("d", "dtype", "target"),
    [(d, dtype, None) for d in (2, 3) for dtype in (np.float32, np.float64)]
    + [(2, np.float32, target) for target in NARROW],
)
def test_sparse_product_is_scipys(box, monkeypatch, d, dtype, target):
    if target:
        monkeypatch.setenv("STOKES_GEN_CFLAGS", f"-march={target}")
    kernels = StokesSystem(*taylor_hood(box(d, 2)), [], Coefficients(1, 1)).operator(dtype).kernels
    rng, shape, formats = np.random.default_rng(4), (203, 211), set()
    banded = scipy.sparse.diags_array(
        list(rng.normal(size=(3, 203))), offsets=[0, 1, 8], shape=shape
    )
    scattered = scipy.sparse.random_array(shape, density=0.02, random_state=rng)
    for matrix, gathered in ((banded.tocsr(), False), (scattered.tocsr(), True)):
        for width, components in ((1, 1), (kernels.width, d)):
            x, u, out = (kernels.zeros((padded(211), width)) for _ in range(3))
            x[:211, :components], u[:203, :components] = (
                rng.normal(size=(n, components)) for n in (211, 203)
            )
            sliced = Sliced(kernels, matrix, width, exact=gathered)
            formats.add(sliced._struct.format)
            run(sliced.step("", out.ravel(), 2, x.ravel(), (3, u.ravel())))
            exact = 2 * (matrix @ x[:211]) + 3 * u[:203]
            assert abs(out[:203] - exact).max() < 30 * np.finfo(dtype).eps * abs(exact).max()
    assert kernels.lib.SCALARS in formats
    assert kernels.lib.WINDOWS in formats or kernels.lanes < 4


def test_a_floating_pressure_gains_no_large_constant(box):
    system = StokesSystem(*taylor_hood(box(2, 8)), [], Coefficients(1, 1))
    system.enclosed = True
    kernels, linear = system.operator(np.float32).kernels, LinearLevel(system)
    L = pressure.laplacian(system, linear.pressure)
    L.rows.setdiag(L.rows.diagonal() + 1e-9)  # as rounding does on a large mesh's coarsest level
    r, p = (kernels.zeros(padded(system.n_p)) for _ in range(2))
    r[:2] = 1, -1
    run(pressure.laplace_inverse(kernels, system, linear, L).apply(r, p, 1))
    p = p[: system.n_p]
    assert abs(p.mean()) < p.std()
