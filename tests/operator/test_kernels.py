"""The matrix-free kernels against what DOLFINx assembles from the textbook forms."""

import math
import platform

import numpy as np
import pytest
import ufl

import mesh_gen
from stokes_gen._flow.measurements.norms import Norms
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.matrix_free import numbering
from stokes_gen._operator.matrix_free.operator import RELAX, Update
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.sparse import rows_of

MU, TAU = 0.3, 0.02
SHAPES = [
    (2, "P2P1", False),
    (2, "P2P1", True),
    (2, "P3P2", True),
    (3, "P2P1", True),
    (3, "P3P2", False),
]


def matrices(system):
    """Return A and B, without boundary conditions."""
    u, v, q = ufl.TrialFunction(system.V), ufl.TestFunction(system.V), ufl.TestFunction(system.Q)
    strain = [ufl.sym(ufl.grad(each)) for each in (u, v)]
    forms = ufl.inner(u, v) / TAU + 2 * MU * ufl.inner(*strain), q * ufl.div(u)
    return [rows_of(assemble(form * system.dx)) for form in forms]


def product_error(system, dtype):
    """Return the largest error of K x for a random x, relative to each block of rows."""
    A, B = matrices(system)
    x = np.random.default_rng(1).standard_normal(system.size).astype(dtype)
    operator = system.operator(dtype)
    run(operator.product("K", system.layout.pack(x)))
    u, p = system.split(x)
    pairs = zip(
        system.split(system.layout.unpack(operator.y)), (A @ u - B.T @ p, B @ u), strict=True
    )
    return np.max([abs(ours - theirs).max() / abs(theirs).max() for ours, theirs in pairs])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("d", "element", "curved"), SHAPES)
def test_product_is_the_assembled_one(box, d, element, curved, dtype):
    domain = box(d, 14 if d == 2 else 4, curved)
    system = StokesSystem(*taylor_hood(domain, element), [], Coefficients(MU, TAU))
    assert system.layout.straight.cells.size > 0
    assert (system.layout.curved.cells.size > 0) == curved
    assert product_error(system, dtype) < 200 * np.finfo(dtype).eps


@pytest.mark.parametrize(("d", "element", "curved"), SHAPES)
def test_smoothing_in_place_uses_only_old_values(box, d, element, curved):
    system = StokesSystem(
        *taylor_hood(box(d, 30 if d == 2 else 5, curved), element), [], Coefficients(MU, TAU)
    )
    layout, A = system.layout, matrices(system)[0]
    u, r, w = np.random.default_rng(5).standard_normal((3, system.n_u))
    x, rhs, weights = (layout.pack(each) for each in (u, r, w))
    run(system.operator().product("A", x, Update(RELAX, weights, rhs, x, omega=0.7)))
    expected = u + 0.7 * w * (r - A @ u)
    assert abs(system.split(layout.unpack(x))[0] - expected).max() < 1e-13 * abs(expected).max()


@pytest.mark.parametrize("d", [2, 3])
def test_tiles_shorten_the_ring_and_keep_the_product(box, monkeypatch, d):
    V, Q = taylor_hood(box(d, 90 if d == 2 else 12))
    whole = StokesSystem(V, Q, [], Coefficients(MU, TAU)).layout
    monkeypatch.setitem(numbering._TILE, d, 600)
    system = StokesSystem(V, Q, [], Coefficients(MU, TAU))
    assert system.layout.collection.ring_nodes < 0.7 * whole.collection.ring_nodes
    assert 0.7 * whole.collected < system.layout.collected < whole.collected
    assert product_error(system, np.float64) < 1e-13


@pytest.mark.parametrize(("d", "element", "curved"), SHAPES)
def test_the_smoothers_sweeps(box, d, element, curved):
    system = StokesSystem(*taylor_hood(box(d, 4, curved), element), [], Coefficients(MU, TAU))
    operator, layout, (A, B) = system.operator(), system.layout, matrices(system)
    x = np.random.default_rng(2).standard_normal(system.size)

    def product(blocks, x, rough=False):
        operator.y[:] = 0
        run(operator.product(blocks, layout.pack(x), rough=rough))
        return system.split(layout.unpack(operator.y))

    u, (velocities, divergence) = system.split(x)[0], product("B", x)
    assert not velocities.any()
    assert abs(divergence - B @ u).max() < 1e-13 * abs(B @ u).max()
    viscous, whole = product("E", x)[0], A @ u
    uniform = np.append(0 * u, np.ones(system.n_p))
    pushed = product("-B^T", uniform, rough=True)[0]
    assert abs(pushed + B.T @ np.ones(system.n_p)).max() < 1e-13 * abs(pushed).max()
    assert np.linalg.norm(product("A", x, rough=True)[0] - whole) < 0.1 * np.linalg.norm(whole)
    operator.y[:] = 0
    assert abs(viscous + system.mass(u) / TAU - whole).max() < 1e-13 * abs(whole).max()


@pytest.mark.parametrize("d", [2, 3])
def test_chains_waste_few_places_on_null_cells(d):
    domain = (mesh_gen.square(size=1 / 40) if d == 2 else mesh_gen.cube(size=1 / 10)).mesh
    layout = StokesSystem(*taylor_hood(domain), [], Coefficients(MU, TAU)).layout
    measures = layout.chains.geometry(np.dtype(float))[:, :, -1]
    assert np.count_nonzero(measures) == layout.straight.cells.size > 0.85 * measures.size
    assert measures.sum() / math.factorial(d) == pytest.approx(1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 instruction sets")
@pytest.mark.parametrize(("target", "lanes"), [("x86-64-v3", 8), ("x86-64", 4)])
def test_narrower_registers_give_the_same_product(box, monkeypatch, target, lanes):
    monkeypatch.setenv("STOKES_GEN_CFLAGS", f"-march={target}")
    system = StokesSystem(*taylor_hood(box(2, 14, True)), [], Coefficients(MU, TAU))
    assert system.operator(np.float32).kernels.lanes == lanes
    assert product_error(system, np.float32) < 200 * np.finfo(np.float32).eps


@pytest.mark.parametrize(("d", "element", "curved"), SHAPES)
def test_diagonal_is_the_assembled_one(box, d, element, curved):
    system = StokesSystem(*taylor_hood(box(d, 2, curved), element), [], Coefficients(MU, TAU))
    ours = sum(system.diagonals.parts(system.coefficients))[system.layout.u_number, :d].ravel()
    np.testing.assert_allclose(ours, matrices(system)[0].diagonal(), rtol=1e-12)


def test_mass_and_divergence_integrate_a_linear_field(box):
    system = StokesSystem(*taylor_hood(box(2, 5)), [], Coefficients(MU, TAU))
    u = (system.V.tabulate_dof_coordinates()[:, :2] * [1, 2]).ravel()
    assert u @ system.mass(u) == pytest.approx(5 / 3, rel=1e-13)
    assert Norms(system)(u) == pytest.approx((5 / 3, 9), rel=1e-13)
