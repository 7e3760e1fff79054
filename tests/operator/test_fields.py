"""Fields of coefficients in the kernels, against DOLFINx's own assembly."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from stokes_gen._operator.coefficients import Coefficients, Fields
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.sparse import rows_of


@pytest.mark.parametrize(
    ("d", "element", "curved", "dtype"),
    [
        (2, "P2P1", True, np.float32),
        (2, "P2P1", True, np.float64),
        (2, "P3P2", False, np.float64),
        (3, "P2P1", False, np.float64),
        (3, "P3P2", False, np.float64),
    ],
)
def test_product_and_diagonal_are_the_assembled_ones(box, request, d, element, curved, dtype):
    if element == "P3P2":  # Its code is that of P2 with other sizes, and slow to optimise.
        request.getfixturevalue("unoptimised")
    mesh, random = box(d, 9 if d == 2 else 3, curved), np.random.default_rng(0)
    system = StokesSystem(*taylor_hood(mesh, element), [], Coefficients())
    shape, layout = system.points.weights.shape, system.layout
    fields = Fields(10 ** random.uniform(-1, 1, shape), random.uniform(0, 500, shape))
    system.update(Coefficients(0.3, 0.1, fields))
    u, v = ufl.TrialFunction(system.V), ufl.TestFunction(system.V)
    mu, drag = (
        system.points.function(each) for each in (0.3 * fields.viscosity, fields.resistance)
    )
    form = (10 + drag) * ufl.inner(u, v) + 2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
    A, x = rows_of(assemble(form * system.dx)), random.standard_normal(system.n_u).astype(dtype)

    operator = system.operator(dtype)
    run(operator.product("A", layout.pack(x)))
    ours = layout.unpack(operator.y)[: system.n_u]
    assert abs(ours - A @ x).max() < 300 * np.finfo(dtype).eps * abs(A @ x).max()
    diagonal = np.add(*system.diagonals.parts(system.coefficients))[layout.u_number].ravel()
    np.testing.assert_allclose(diagonal, A.diagonal(), rtol=1e-11)


@pytest.mark.parametrize("element", ["P2P1", "P3P2"])
def test_curved_tetrahedra_have_positive_weights_at_the_points_of_the_forms(box, element):
    system = StokesSystem(*taylor_hood(box(3, 2, True), element), [], Coefficients())
    points = system.points
    field = np.random.default_rng(0).random(points.weights.shape)
    assert points.weights.min() > 0
    theirs = fem.assemble_scalar(compile_form(points.function(field) * system.dx))
    assert theirs == pytest.approx((points.weights * field).sum(), rel=1e-12)


def test_the_outflow_term_is_the_assembled_one(box):
    mesh = box(2, 5, curved=True)
    V, Q = taylor_hood(mesh)
    cells_and_sides(mesh)
    face = Face(V, exterior_facet_indices(mesh.topology))
    plain, opened = (StokesSystem(V, Q, [], Coefficients(0.3), outflow=f) for f in (None, face))
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(mesh)
    term = rows_of(
        assemble(-0.3 * ufl.dot(ufl.grad(u).T * n - ufl.div(u) * n, v) * ufl.ds(degree=6))
    )
    x = np.random.default_rng(0).standard_normal(plain.size)
    added = (opened.apply(x) - plain.apply(x))[: plain.n_u]
    np.testing.assert_allclose(added, term @ x[: plain.n_u], atol=1e-12)
