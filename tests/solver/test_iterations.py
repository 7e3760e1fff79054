"""Bounds on the default solver's iterations, and the parts that they rest on."""

import math

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import mesh_gen
from benchmarks.suite import Case
from benchmarks.tune import Trial
from stokes_gen import StokesSolver
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.kernels.library import Step
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.fast import chebyshev, tuning
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.split import SplitSolvers
from stokes_gen._study.manufactured import Manufactured, default_tau


@pytest.mark.parametrize(
    ("shape", "size", "refine", "element", "bounds"),
    [
        *[("square", 1 / 40, refine, "P2P1", (33, 25, 17)) for refine in range(3)],
        ("square", 1 / 40, 0, "P3P2", (35, 27, 20)),
        ("cube", 1 / 10, 0, "P2P1", (42, 31, 28)),
    ],
)
def test_iterations_are_bounded(shape, size, refine, element, bounds):
    V, Q = taylor_hood(getattr(mesh_gen, shape)(size=size, refine=refine).mesh, element)
    for mu, bound in zip((1, 1e-2, 1e-4), bounds, strict=True):
        exact = Manufactured(V, Q, mu, default_tau(V))
        solution = StokesSolver(V, Q, exact.bcs, mu, default_tau(V)).solve(exact.load)
        assert solution.iterations <= bound


@pytest.mark.parametrize(
    ("case", "bound"),
    [
        *[(Case("grid", 1 / 20, aspect=aspect), 45) for aspect in (2, 4, 8)],
        (Case("squeezed", 1 / 30, aspect=4), 45),
        (Case("grid", 1 / 12, element="P3P2", aspect=4), 60),
        (Case("plates", 1 / 5, aspect=4), 60),
        (Case("layer", 1 / 20), 45),
    ],
)
def test_iterations_are_bounded_on_stretched_cells(case, bound):
    assert Trial(case, 1.0).measure()[0] <= bound


@pytest.mark.parametrize(("element", "mu", "bound"), [("P2P1", 1, 60), ("P3P2", 1e-4, 90)])
def test_iterations_are_bounded_in_a_pipe_with_wall_layers(element, mu, bound):
    assert Trial(Case("pipe", 0.5, element=element, aspect=100), mu).measure()[0] <= bound


def test_steady_flow_in_a_long_channel(driven):
    channel = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (60, 1)], (360, 6))
    V, Q, bcs, f = driven(channel, True)
    assert StokesSolver(V, Q, bcs).solve(f).iterations <= 45


def test_graded_mesh_that_is_viscous_only_in_its_smallest_cells(plate, driven):
    V, Q, bcs, f = driven(plate, True)
    assert StokesSolver(V, Q, bcs, 1e-3, 0.01).solve(f).iterations <= 22


def test_chebyshev_weights_reach_the_least_maximum():
    eigenvalues = np.linspace(0.25, 2, 1001)
    errors = np.prod([1 - omega * eigenvalues for omega in chebyshev.weights(4, 0.25, 2)], axis=0)
    assert abs(errors).max() == pytest.approx(1 / math.cosh(4 * math.acosh(2.25 / 1.75)))


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_spectrum_of_a_diagonal_operator(box, symmetric):
    system = StokesSystem(*taylor_hood(box(2, 2)), [], Coefficients(1, 1))
    kernels, values = system.operator(np.float32).kernels, np.linspace(1, 3, 4096, dtype=np.float32)

    def product(v, w):
        return [Step("", lambda: np.add(w, values * v, out=w))]

    metric = np.random.default_rng(0).random(values.size, np.float32) + 1
    least, largest = chebyshev.spectrum(kernels, system.comm, product, metric, symmetric=symmetric)
    assert 1 <= least < 1.05
    assert 3 < largest <= 3.15


@pytest.mark.parametrize("name", tuning.ROWS)
def test_no_smoother_amplifies_an_error(name):
    eigenvalues, row = np.linspace(0.01, 1, 100), tuning._row(name)
    for polynomial in (row.velocity, row.mass, row.darcy):
        errors = np.prod([1 - omega * eigenvalues for omega in polynomial.weights(1)], axis=0)
        assert abs(errors).max() < 1


def random_load(system):
    b = np.random.default_rng(3).standard_normal(system.size)
    system.constraints.project(b)
    return b


@pytest.mark.parametrize("factor", [0.6, 1.9, 30])
def test_a_new_tau_solves_the_new_system(plate, driven, factor):
    V, Q, bcs, _ = driven(plate, True)
    moved, fresh = (
        StokesSystem(V, Q, bcs, Coefficients(1e-2, tau)) for tau in (0.01, 0.01 * factor)
    )
    method, b = create_method("fast", moved, 1e-10, 200), random_load(fresh)
    method.solve(b, np.zeros(b.size))
    method.update(fresh.coefficients)
    x = np.zeros(b.size)
    iterations = method.solve(b, x).iterations
    assert fresh.norm(fresh.residual(b, x)) <= 1e-10 * fresh.norm(b)
    assert iterations <= 1.3 * create_method("fast", fresh, 1e-10, 200).solve(b, 0 * x).iterations


def test_split_velocity_solve_inverts_the_velocity_block(plate, driven):
    system = StokesSystem(*driven(plate, True)[:3], Coefficients(1e-2, 0.01))
    b, x = random_load(system), np.zeros(system.size)
    split = SplitSolvers(LinearLevel(system), 1e-9)
    assert split.velocity(system.split(b)[0], system.split(x)[0]).converged
    assert system.norm(system.split(system.residual(b, x))[0]) <= 1e-9 * system.norm(b)
