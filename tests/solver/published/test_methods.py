"""The published methods as solvers: agreement with MUMPS, and honesty when they fail."""

import gc
import json
import math
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen import ConvergenceError, InputError
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import Face
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.configured import SLACK
from stokes_gen._solver.petsc.shells import Shell
from stokes_gen._solver.published.conventions import CHOICES

COUPLED = ["schur", "coupled", "coupled_incomplete"]


# The nested solves send so many messages that two ranks crawl on a busy machine. Every eighth
# combination still has each method, each kind of preconditioner and each λ.
@pytest.mark.parametrize(("ranks", "stride"), [(1, 1), (2, 8)])
def test_every_method_preconditioner_and_lambda_agrees_with_mumps(mpirun, ranks, stride):
    done = mpirun(ranks, Path(__file__).with_name("agreement.py"), stride)
    assert done.returncode == 0, done.stderr
    distances = json.loads(done.stdout)
    assert len(distances) == math.ceil(54 / stride)
    # A residual of 1e-10, times a condition number of some hundreds.
    assert {name: each for name, each in distances.items() if not each < 1e-7} == {}


@pytest.mark.parametrize("method", [*COUPLED, "projection"])
def test_an_enclosed_flow_is_finite_with_a_pressure_of_mean_zero(problem, method):
    """FEniCS/dolfinx#2242: the singular system gave infinite fields."""
    solution = problem.solve(method)
    assert np.isfinite(solution.u.x.array).all()
    assert abs(solution.p.x.array).max() > 0.1
    assert abs(fem.assemble_scalar(compile_form(solution.p * ufl.dx))) < 1e-13
    assert method == "projection" or problem.distance(solution) < 1e-7


@pytest.mark.parametrize("method", COUPLED)
def test_cubic_elements(cubic_problem, method):
    assert cubic_problem.distance(cubic_problem.solve(method, pc="C1_lambda_2vc")) < 1e-7


@pytest.mark.parametrize("options", [{}, {"pc": "C0_delta_th", "velocity_pc": "A2_th"}])
def test_gamg(problem, options):
    solver = problem.solver("coupled", amg="gamg", **options)
    assert solver.amg == "gamg"
    assert problem.distance(solver.solve(problem.exact.load)) < 1e-7


def test_every_treatment_of_the_constant_pressure_finds_the_flow_by_its_own_path(problem):
    solutions = [
        problem.solve("schur", pc="C0_delta_th", laplacian=name) for name in CHOICES["laplacian"]
    ]
    assert all(problem.distance(each) < 1e-7 and each.iterations < 30 for each in solutions)
    assert len({tuple(each.history) for each in solutions}) == len(solutions)
    with pytest.raises(InputError, match="a convention of C.Δ"):
        problem.solver("schur", pc="C0_th", laplacian="pinned")


def test_literal_method_2_does_not_depend_on_the_velocity_preconditioner(problem):
    first, second = (
        problem.solve("coupled", velocity_solve="cg", velocity_pc=name)
        for name in ("A3_2vc", "A2_th")
    )
    assert first.iterations == second.iterations < problem.solve("coupled").iterations


def channel(problem, tau, stress):
    """A wall on the left and below, slip on top, and an outlet whose term is not symmetric."""
    V, domain = problem.V, problem.domain

    def nodes(*names):
        facets = np.concatenate([domain.boundary(name).facets for name in names])
        return fem.locate_dofs_topological(V, 1, np.sort(facets))

    bcs = [fem.dirichletbc(np.zeros(2), nodes("left", "bottom"), V)]
    slip = Slip(nodes("top"), np.tile(np.diag([1.0, 0.0]), (nodes("top").size, 1, 1)))
    face = Face(V, domain.exterior.facets) if stress == "symmetric" else None
    return StokesSystem(
        V, problem.Q, bcs, Coefficients(problem.mu, tau), stress=stress, outflow=face, slip=slip
    )


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
@pytest.mark.parametrize(
    ("method", "pc"),
    [("schur", "C0_delta_2vc"), ("coupled", "C1_lambda_2vc"), ("coupled_incomplete", "C0_2vc")],
)
def test_open_boundary_and_slip_for_changing_tau(problem, stress, method, pc):
    system = channel(problem, math.inf, stress)
    assert not system.floating
    solver = create_method(method, system, 1e-10, 100, pc=pc)
    x = np.zeros(system.size)
    for tau in (math.inf, 1e-3):
        solver.update(Coefficients(problem.mu, tau))
        expected = np.random.default_rng(0).standard_normal(system.size)
        system.constraints.project(expected)
        x[:] = 0
        outcome = solver.solve(-system.residual(x, expected), x)
        assert outcome.converged, outcome.reason
        np.testing.assert_allclose(x, expected, atol=1e-5)


@pytest.mark.parametrize("method", COUPLED)
def test_a_guess_saves_iterations(problem, method):
    solver, load = problem.solver(method, rtol=1e-8), problem.exact.load
    assert solver.solve(load, problem.reference).iterations == 0
    rough = problem.solve(method, rtol=1e-5)
    seen = []
    solution = solver.solve(load, rough, monitor=lambda *row: seen.append(row))
    assert 0 < solution.iterations < solver.solve(load).iterations
    assert solution.residual < SLACK * 1e-8
    assert seen == list(enumerate(solution.history))[1:]


@pytest.mark.parametrize("method", [*COUPLED, "projection"])
def test_the_iteration_limit_is_a_failure(problem, method):
    with pytest.raises(ConvergenceError, match="max_iterations=2") as caught:
        problem.solve(method, max_iterations=2)
    assert not caught.value.solution.converged
    assert caught.value.solution.iterations == 2


def blind(blocks, weight):
    """Nearly ignores half of the pressures, so that its residual says little about the true one."""

    def apply(r, z):
        z.array[:] = r.array_r
        z.array[::2] *= weight

    return apply


def test_a_misleading_preconditioner_does_not_pass_for_convergence(problem):
    with pytest.raises(ConvergenceError, match="only the preconditioned residual"):
        problem.solve("schur", pc={"_target_": blind, "weight": 0}, rtol=1e-6)
    recovered = problem.solve("schur", pc={"_target_": blind, "weight": 1e-7}, rtol=1e-6)
    assert recovered.residual <= SLACK * 1e-6
    assert "the iteration went on" in recovered.notices[-1]


def test_a_preconditioner_that_returns_nan_is_a_failure(problem):
    with pytest.raises(ConvergenceError):
        problem.solve("coupled", pc={"_target_": blind, "weight": np.nan})


@pytest.mark.parametrize("method", ["schur", "coupled", "coupled_incomplete"])
def test_the_conventions_change_the_iteration_but_not_the_solution(problem, method):
    usual = problem.solve(method, lam=1)
    papers = problem.solve(method, lam=1, boundary_rows="identity", coarsening="scalar")
    assert problem.distance(papers) < 1e-6
    assert papers.inner_iterations != usual.inner_iterations


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("hypre"), reason="no hypre")
def test_petsc_options_reach_the_inner_solvers_and_do_not_linger(problem, tmp_path):
    before, view = PETSc.Options().getAll(), tmp_path / "view.txt"
    options = {
        "-ksp_view": f":{view}",
        "velocity_pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pressure_mass_pc_type": "jacobi",
        "mistyped": 1,
    }
    solution = problem.solve("schur", petsc_options=options)
    assert problem.distance(solution) < 1e-7
    for text in ("fieldsplit_p_", "pressure_operator_", "HMIS", "Falgout", "type: jacobi"):
        assert text in view.read_text()
    assert [text.rpartition(": ")[2] for text in solution.notices] == ["mistyped"]
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pc": "C0"}, "unknown pc 'C0'; choose from C0_2vc"),
        ({"velocity_pc": "../pc/C0_th"}, "unknown velocity_pc"),
        ({"lam": -1}, "lam must be"),
        ({"lam": math.nan}, "lam must be"),
        ({"boundary_rows": "kept"}, "unknown boundary_rows"),
        ({"laplacian": "pinned"}, "pc=C0_lambda_2vc is none"),
        ({"amg": "hypre"}, "unknown amg"),
        ({"velocity_solve": "lu"}, "unknown velocity_solve"),
        ({"petsc_options": "-ksp_view"}, "must be a dictionary"),
        ({"petsc_options": {"ksp_type": "none_such"}}, "none_such"),
        ({"pc": {"lam": 0}}, "needs `_target_"),
        ({"pc": {"_target_": "none_such.build"}}, "cannot import none_such"),
        ({"pc": {"_target_": "math.none_such"}}, "no function 'none_such'"),
        ({"pc": {"_target_": blind, "weight": 1, "wieght": 1}}, "wieght"),
        ({"pc": lambda blocks: None}, "must return a function"),
    ],
)
def test_bad_options_are_named(problem, options, message):
    with pytest.raises(InputError, match=message):
        problem.solver("coupled", **options)


def test_a_new_set_up_frees_the_old_one(problem):
    def shells():
        return sum(issubclass(type(each), Shell) for each in gc.get_objects())

    solver = create_method("schur", channel(problem, 1.0, "gradient"), 1e-8, 100, lam=1)
    gc.collect()
    before = shells()
    for tau in (0.5, 0.25, 0.125):
        solver.update(Coefficients(problem.mu, tau))
    assert shells() == before


def test_a_file_copied_from_the_first_release_still_names_its_builder(problem):
    copied = {"_target_": "stokes_gen._preconditioners.schur.lumped", "lam": 0, "inner": "2vc"}
    solution = problem.solve("coupled", pc={"name": "C0_lambda_2vc", **copied})
    assert solution.history == problem.solve("coupled").history
    assert not any(notice.startswith("variant") for notice in solution.notices)
