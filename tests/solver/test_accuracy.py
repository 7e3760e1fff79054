"""The default solver against exact solutions and against MUMPS."""

import math

import numpy as np
import pytest
from dolfinx import fem, mesh
from mpi4py import MPI

import mesh_gen
from benchmarks.cases import boundary_layer
from stokes_gen import StokesSolver
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._study.manufactured import Manufactured


@pytest.mark.parametrize(
    ("d", "element", "n"), [(2, "P2P1", 16), (2, "P3P2", 8), (3, "P2P1", 5), (3, "P3P2", 3)]
)
def test_errors_fall_at_the_rates_of_theory(box, d, element, n):
    errors = []
    for cells in (n, 2 * n):
        V, Q = taylor_hood(box(d, cells), element)
        exact = Manufactured(V, Q, 0.1, 0.05, wave_number=math.pi)
        solution = StokesSolver(V, Q, exact.bcs, 0.1, 0.05).solve(exact.load)
        errors.append(exact.errors(solution.u, solution.p))
    degree = int(element[1])
    for name, order in (("velocity_error", degree + 1), ("pressure_error", degree)):
        assert math.log2(errors[0][name] / errors[1][name]) > order - 0.2, name


@pytest.mark.parametrize("outlet", [False, True])
@pytest.mark.parametrize(("mu", "tau"), [(1, 0.01), (1e-2, 0.01), (1e-4, 0.01), (1, math.inf)])
def test_graded_mesh_with_a_hole_agrees_with_mumps(plate, driven, distance, outlet, mu, tau):
    V, Q, bcs, f = driven(plate, outlet)
    fast, direct = (StokesSolver(V, Q, bcs, mu, tau, name).solve(f) for name in ("fast", "direct"))
    assert distance(fast, direct) < 1e-6
    assert fast.residual <= 1e-10
    assert fast.iterations <= 50
    assert not fast.notices


@pytest.mark.parametrize(("d", "element"), [(2, "P3P2"), (3, "P2P1")])
def test_curved_cells_agree_with_mumps(box, driven, distance, d, element):
    V, Q, bcs, f = driven(box(d, 10 if d == 2 else 4, curved=True), True, element)
    fast, direct = (StokesSolver(V, Q, bcs, 1, 0.1, name).solve(f) for name in ("fast", "direct"))
    assert distance(fast, direct) < 1e-6


@pytest.mark.parametrize("mu", [1, 1e-2, 1e-4])
def test_wall_cells_of_aspect_ratio_200(driven, distance, mu):
    V, Q, bcs, f = driven(boundary_layer(MPI.COMM_SELF, 1 / 16, 200), True)
    fast, direct = (StokesSolver(V, Q, bcs, mu, 0.01, name).solve(f) for name in ("fast", "direct"))
    assert fast.iterations <= 80
    assert distance(fast, direct) < 1e-5


def test_cubic_elements_on_wall_cells_with_a_tiny_time_step(driven):
    V, Q, bcs, f = driven(boundary_layer(MPI.COMM_SELF, 1 / 10, 200), True, "P3P2")
    assert StokesSolver(V, Q, bcs, 1e-6, 0.01).solve(f).iterations <= 80


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_enclosed_pressure_has_mean_zero(plate, driven, method):
    """FEniCS/dolfinx#2242."""
    V, Q, bcs, f = driven(plate, False)
    solver = StokesSolver(V, Q, bcs, method=method)
    solution, weights = solver.solve(f), solver._system.pressure_weights
    assert np.isfinite(solution.u.x.array).all()
    assert abs(weights @ solution.p.x.array) < 1e-12 * (weights @ abs(solution.p.x.array))


@pytest.mark.parametrize(("length", "mu"), [(1e-6, 1e-3), (1e5, 1e21)])
def test_units_change_no_solution(driven, length, mu):
    solutions = []
    for scale, viscosity in ((1, 1), (length, mu)):
        channel = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (3 * scale, scale)], (36, 12))
        V, Q, bcs, _ = driven(channel, True)
        solution = StokesSolver(V, Q, bcs, viscosity).solve()
        solutions.append((solution.u.x.array, solution.p.x.array * scale / viscosity))
    for plain, scaled in zip(*solutions, strict=True):
        assert np.linalg.norm(scaled - plain) < 1e-6 * np.linalg.norm(plain)


def test_conditions_on_single_components(driven, distance):
    domain = mesh_gen.square(size=1 / 40, refine=1).mesh
    V, Q, _, f = driven(domain, False)
    bcs = []
    for i in range(2):
        sides = mesh.locate_entities_boundary(domain, 1, lambda x, i=i: abs(x[i] - 0.5) > 0.499)
        bcs.append(fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(i), 1, sides), V.sub(i)))
    fast, direct = (StokesSolver(V, Q, bcs, method=name).solve(f) for name in ("fast", "direct"))
    assert distance(fast, direct) < 1e-6
    assert fast.iterations <= 40
