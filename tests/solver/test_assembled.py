"""``method=petsc``, and what other methods make of a user's options and mistakes."""

import math

import numpy as np
import pytest
from petsc4py import PETSc

from stokes_gen import ConvergenceError, InputError
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.option_names import pairs

SPLIT = "-pc_type fieldsplit -fieldsplit_u_pc_type gamg -fieldsplit_p_pc_type jacobi"
ONCE = "-fieldsplit_u_ksp_type preonly -fieldsplit_p_ksp_type preonly"
MINRES = f"-ksp_type minres {SPLIT} -pc_fieldsplit_type additive"
SCHUR = f"{SPLIT} -pc_fieldsplit_type schur"
EXACT = "-pc_type fieldsplit -pc_fieldsplit_type schur -fieldsplit_u_pc_type lu"


def options(text):
    return {name: value or None for name, value in pairs(text.split()).items()}


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("-pc_type lu", 1),
        ("-ksp_type preonly -pc_type cholesky", 1),
        (MINRES, 200),
        (f"-ksp_type minres {SCHUR} {ONCE} -pc_fieldsplit_schur_fact_type diag", 200),
        (f"{SCHUR} {ONCE} -pc_fieldsplit_schur_precondition selfp", 100),
        (SPLIT, 150),
        # With exact solves the full factorisation is K's inverse, so the mass is no part of S.
        (f"-ksp_type fgmres {EXACT} -fieldsplit_p_ksp_rtol 1e-12", 1),
        (f"{EXACT} {ONCE} -pc_fieldsplit_schur_precondition self -fieldsplit_p_pc_type lsc", 100),
    ],
)
def test_stock_solvers_find_the_flow_of_mumps(problem, text, most):
    solution = problem.solve("petsc", petsc_options=options(text))
    assert problem.distance(solution) < 1e-6 and solution.iterations <= most
    assert solution.notices == ()
    assert {"outer", "residual"} < set(solution.blocks)
    assert ("velocity_pc" in solution.blocks) == ("fieldsplit" in text)


@pytest.mark.parametrize("text", ["-pc_type lu", MINRES])
def test_an_open_boundary_with_cubic_elements(cubic_problem, text):
    system = StokesSystem(cubic_problem.V, cubic_problem.Q, [], Coefficients(0.1, 0.05))
    method = create_method("petsc", system, 1e-11, 500, petsc_options=options(text))
    expected, x = np.random.default_rng(0).standard_normal(system.size), np.zeros(system.size)
    assert method.solve(system.apply(expected), x).converged
    np.testing.assert_allclose(x, expected, atol=1e-5)


def test_petsc_s_own_tolerance_cannot_loosen_ours(problem):
    solution = problem.solve("petsc", petsc_options=options(f"{MINRES} -ksp_rtol 0.1"))
    assert solution.residual < 1e-8
    assert solution.notices[0] == "-ksp_rtol has no effect: set rtol instead"


def test_a_useless_preconditioner_does_not_converge(problem):
    with pytest.raises(ConvergenceError, match="max_iterations=20"):
        problem.solve("petsc", petsc_options={"pc_type": "none"}, max_iterations=20)


@pytest.mark.parametrize(
    ("method", "text"),
    [("coupled", "-pc_type lu"), ("schur", "-pc_type lu"), ("coupled", MINRES), ("fast", MINRES)],
)
def test_other_methods_name_the_one_for_such_options(problem, method, text):
    with pytest.raises(InputError, match="method=petsc"):
        problem.solver(method, petsc_options=options(text))


def test_a_mistake_in_an_own_function_is_raised_as_it_is(problem):
    with pytest.raises(AttributeError, match="cpy") as caught:
        problem.solve("schur", velocity_pc=lambda blocks: lambda r, z: r.cpy(z))
    assert caught.traceback[-1].path.name == "test_assembled.py"
    assert "pc" in problem.solve("coupled").blocks  # and the profile has recovered


@pytest.mark.parametrize("when", ["set-up", "solve"])
def test_a_lack_of_memory_is_never_blamed_on_the_options(problem, when):
    def too_much(*_):
        rows = math.isqrt(2**57)
        PETSc.Mat().createDense((rows, rows)).setUp()

    builder = too_much if when == "set-up" else lambda blocks: too_much
    with pytest.raises(MemoryError):
        problem.solve("coupled", pc=builder, petsc_options={"ksp_gmres_restart": 50})


def test_an_error_is_blamed_on_the_options_only_if_some_could_cause_it(problem):
    def faulty(blocks):
        PETSc.KSP().create().setType("none_such")

    with pytest.raises(PETSc.Error, match="none_such"):
        problem.solver("coupled", pc=faulty, petsc_options={"no_signal_handler": None})
