"""``StokesSolver`` with functions and expressions for mu and tau."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

import mesh_gen
from stokes_gen import InputError, StokesSolver
from validation.viscosity import Varying, inclusions


@pytest.fixture(scope="module")
def problem(box):
    return Varying(box(2, 10), "constant")


def difference(first, second):
    return abs(first.u.x.array - second.u.x.array).max() / abs(second.u.x.array).max()


@pytest.mark.parametrize("shape", ["slope", "core"])
def test_a_contrast_of_a_million_keeps_the_order_and_about_the_iterations(shape):
    meshes = [mesh_gen.square(size=1 / 16, refine=level).mesh for level in (0, 1)]
    coarse, fine = (Varying(mesh, shape) for mesh in meshes)
    solution = fine.solve()
    assert math.log2(coarse.error(coarse.solve()) / fine.error(solution)) > 2.8
    assert solution.iterations <= 2 * Varying(meshes[1], "constant").solve().iterations


def test_stiff_inclusions_take_few_iterations():
    assert inclusions(mesh_gen.square(size=1 / 40, refine=0).mesh).iterations <= 70


@pytest.mark.parametrize("convection", [False, True])
def test_update_rereads_both_fields(problem, convection):
    V, Q, bcs = problem.V, problem.Q, problem.bcs
    mu, tau = fem.Function(Q), fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    wind = {"wind": problem.solve().u} if convection else {}
    mu.x.array[:], tau.x.array[:] = 1, np.inf
    solver = StokesSolver(V, Q, bcs, mu, tau, **wind)
    assert difference(solver.solve(), StokesSolver(V, Q, bcs, **wind).solve()) < 1e-8

    mu.interpolate(lambda x: 0.02 + x[0] ** 2)
    tau.interpolate(lambda x: np.where(x[1] > 0.5, 1e-5, np.inf))
    solver.update()
    solution = solver.solve()
    assert difference(solution, StokesSolver(V, Q, bcs, mu, tau, "direct", **wind).solve()) < 1e-7
    assert solution.iterations < 70


def test_a_number_may_become_a_field_and_back(problem):
    V, Q, bcs, x = problem.V, problem.Q, problem.bcs, ufl.SpatialCoordinate(problem.V.mesh)
    solver = StokesSolver(V, Q, bcs, 2.0)
    first = solver.solve()
    solver.update(mu=1 + 9 * x[0])
    assert difference(solver.solve(), first) > 0.01
    solver.update(mu=2.0)
    assert difference(solver.solve(), first) < 1e-9


def test_a_viscosity_that_is_not_positive_is_refused_with_its_position(problem):
    mu = fem.Function(problem.Q)
    mu.x.array[:] = 1
    solver = StokesSolver(problem.V, problem.Q, problem.bcs, mu)
    first = solver.solve()
    mu.interpolate(lambda x: 0.9 - x[0])
    with pytest.raises(InputError, match=r"mu must be positive, but is -.* at \(0\.9"):
        solver.update()
    assert difference(solver.solve(), first) == 0
    with pytest.raises(InputError, match="mu must be a scalar"):
        solver.update(mu=problem.u)


@pytest.mark.parametrize("method", ["schur", "coupled", "projection"])
def test_the_published_methods_refuse_fields_by_name(problem, method):
    mu = fem.Function(problem.Q)
    mu.x.array[:] = 1
    with pytest.raises(
        InputError, match=f"'{method}' cannot take a viscosity or a tau that varies"
    ):
        StokesSolver(problem.V, problem.Q, problem.bcs, mu, 0.1, method)
