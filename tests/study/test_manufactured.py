"""The manufactured fields and their errors."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

import mesh_gen
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._study.manufactured import Manufactured


def test_errors_agree_with_a_long_quadrature_rule(problem):
    exact, solution = problem.exact, problem.reference
    weights, parts = fem.Constant(problem.V.mesh, np.zeros(6)), []
    e = solution.p - exact.p
    terms = ufl.as_vector([(solution.u - exact.u) ** 2, exact.u**2, e**2, e, exact.p**2, exact.p])
    form = compile_form(ufl.dot(weights, terms) * ufl.dx(degree=12))
    for weights.value[:] in np.eye(6):
        parts.append(fem.assemble_scalar(form))

    shifted = solution.p.copy()
    shifted.x.array[:] += 1e5
    errors = exact.errors(solution.u, shifted)
    assert errors["velocity_error"] == pytest.approx(math.sqrt(parts[0] / parts[1]), rel=1e-3)
    variances = parts[2] - parts[3] ** 2, parts[4] - parts[5] ** 2
    assert errors["pressure_error"] == pytest.approx(math.sqrt(np.divide(*variances)), rel=1e-3)


def test_the_field_in_3d_has_no_divergence():
    mesh = mesh_gen.cube(size=0.5).mesh
    exact = Manufactured(*taylor_hood(mesh), mu=1, tau=math.inf)
    assert fem.assemble_scalar(compile_form(ufl.div(exact.u) ** 2 * ufl.dx(degree=2))) < 1e-25
