"""``exact``: a user's own solution, and the errors against it."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

import mesh_gen
from stokes_gen import InputError, StokesSolver, load_results
from stokes_gen._app.exact import FormulaFields
from stokes_gen._flow.case.formula import FUNCTIONS, parse
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._study.manufactured import Manufactured


def fields(*texts):
    *velocity, pressure = map(parse, texts)
    return FormulaFields(tuple(velocity), pressure)


def test_a_sweep_over_meshes_has_the_orders_of_taylor_and_hood(app, tmp_path):
    velocity, pressure = "[sin(3*y) + x, mu*exp(x) - y]", "cos(2*x)*y"
    words = [f"exact.velocity={velocity}", f"exact.pressure={pressure}", "label=mine", "mu=2"]
    words += ["mesh.size=0.25", "mesh.refine=1,2", "output.picture=false", "method=direct"]
    done = app(*words, "-m", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    coarse, fine = load_results(tmp_path).sort_values("dofs").to_dict("records")
    for name, order in {"velocity": 3, "velocity_h1": 2, "divergence": 2, "pressure": 2}.items():
        assert math.log2(coarse[f"{name}_error"] / fine[f"{name}_error"]) > order - 0.15
    assert fine["label"] == "mine" and pressure in fine["config"]


def test_a_solution_in_the_spaces_is_found_exactly_in_3d():
    V, Q = taylor_hood(mesh_gen.cube(size=0.5).mesh)
    exact = Manufactured(V, Q, 0.1, math.inf, fields=fields("y^2", "z*x", "1", "5"))
    exact.check_solution()
    solution = StokesSolver(V, Q, exact.bcs, 0.1, method="direct").solve(exact.load)
    assert max(exact.errors(solution.u, solution.p).values()) < 1e-11
    assert exact.notices[0].endswith("exact norm is zero: pressure_error")


def test_the_errors_of_the_gradient_are_those_of_a_known_difference(problem):
    exact = Manufactured(problem.V, problem.Q, 1, 1, fields=fields("2*y", "0", "x"))
    u = fem.Function(problem.V)
    u.interpolate(lambda x: [2 * x[1] + 0.3 * x[0], 0.4 * x[0]])
    errors = exact.errors(u)
    assert errors["velocity_h1_error"] == pytest.approx(0.5 / 2)
    assert errors["divergence_error"] == pytest.approx(0.3 / 2)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"floor", "ceil", "mod"}))
def test_each_function_means_what_it_does_in_a_case_file(problem, name):
    first = "x + 1" if "acosh" in name or "arccosh" in name else "x"
    arguments = [first, "y", "x > y or not x < 1 and y != 2"][: FUNCTIONS[name][1]]
    given, point = fields("0", "0", f"-{name}({', '.join(arguments[::-1])})/2"), (0.3, 0.6)
    expression = given.pressure(ufl.SpatialCoordinate(problem.V.mesh))
    assert expression(point) == pytest.approx(given.pressure(np.array([point]).T)[0])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (("x", "y", "0"), "must have no divergence"),
        (("y", "x", "0", "0"), "has 3 components, but the mesh is 2D"),
        (("sqrt(y - 0.5)", "0", "0"), r"exact.velocity is not finite at \("),
        (("floor(y)", "0", "0"), "exact.velocity: floor has no derivative"),
        (("y", "0", "x/0"), "exact.pressure: 'x/0' has no value"),
    ],
)
def test_what_is_no_solution_is_refused(problem, texts, message):
    with pytest.raises(InputError, match=message):
        Manufactured(problem.V, problem.Q, 1, 1, fields=fields(*texts)).check_solution()
