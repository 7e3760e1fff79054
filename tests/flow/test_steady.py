import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow, InputError
from stokes_gen._operator.jit import compile_form
from validation.exact import poiseuille_errors


def cavity(mu, cells=12, **keys):
    boundaries = {"lid": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"}
    case = {"mu": mu, "where": {"lid": "y == 1"}, "boundaries": boundaries, "time": "steady"}
    return Flow(create_unit_square(MPI.COMM_SELF, cells, cells), case | keys)


@pytest.mark.parametrize("angle", [0, 0.3, math.pi / 2, 2.5, 4.0])
def test_poiseuille_flow_is_exact_at_any_angle(angle):
    assert max(poiseuille_errors(angle, 1.0, 0.01, 1.0, 1.0)) < 1e-8


@pytest.mark.parametrize(
    ("width", "mu", "rho", "speed"),
    [(1e-3, 1e-3, 1e3, 0.1), (1e-6, 1e-3, 1e3, 1e-4), (1e5, 1e21, 3e3, 1e-9)],
    ids=["water", "microchannel", "mantle"],
)
def test_poiseuille_flow_is_exact_in_any_units(width, mu, rho, speed):
    assert max(poiseuille_errors(1.0, width, mu, rho, speed)) < 1e-8


def test_forces_are_exact_on_boundaries_that_touch_others(channel):
    flow = channel(rho=3, forces=["floor", "inlet", "outlet"], probes={"a": [0.3, 0.4]})
    flow.run()
    row = {name: values[-1] for name, values in flow.history.items()}
    # p = 0.08 (2 − x), and the shear on a wall is 0.04.
    assert row["forces/floor"] == pytest.approx([0.08, -0.16], abs=1e-9)
    assert row["forces/inlet"] == pytest.approx([-0.16, 0], abs=1e-9)
    assert row["forces/outlet"] == pytest.approx([0, 0], abs=1e-9)
    assert row["probes/a/velocity"] == pytest.approx([0.96, 0], abs=1e-9)
    assert row["probes/a/pressure"] == pytest.approx(0.136)
    assert [row["flow_rates/inlet"], row["flow_rates/outlet"]] == pytest.approx([-2 / 3, 2 / 3])
    assert row["kinetic_energy"] == pytest.approx(3 / 2 * 2 * 8 / 15)


def test_a_force_holds_the_whole_stress_where_the_boundary_moves(channel):
    # u = (x, −y) and p = 0, so that σ = 2μ diag(1, −1), of which μ∇u is only half.
    moving = {"default": {"velocity": ["x", "-y"]}}
    flow = channel(boundaries=moving, force=["x", "y"], forces=["floor", "outlet"])
    flow.run()
    assert flow.history["forces/floor"][0] == pytest.approx([0, -0.04], abs=1e-9)
    assert flow.history["forces/outlet"][0] == pytest.approx([-0.02, 0], abs=1e-9)


def test_a_fluid_at_rest_weighs_on_the_floor(channel):
    tank = {"default": "wall", "top": "outflow"}
    where = {"top": "y == 1", "floor": "y == 0"}
    flow = channel(where=where, boundaries=tank, force=[0, -9.81], forces=["floor"])
    flow.run()
    assert flow.history["forces/floor"][0] == pytest.approx([0, -2 * 9.81], abs=1e-7)
    assert np.abs(flow.u.x.array).max() < 1e-7


def test_newton_meets_the_equations_as_dolfinx_assembles_them():
    flow = cavity(1 / 400)
    flow.run()
    u, p, V = flow.u, flow.p, flow.u.function_space
    v = ufl.TestFunction(V)
    convection = ufl.dot(ufl.grad(u) * u, v)
    rows = (convection + ufl.inner(ufl.grad(u), ufl.grad(v)) / 400 - p * ufl.div(v)) * ufl.dx
    residual = fem.assemble_vector(compile_form(rows)).array.reshape(-1, 2)
    inside = np.abs(V.tabulate_dof_coordinates()[:, :2] - 0.5).max(axis=1) < 0.499
    assert np.abs(residual[inside]).max() < 1e-8 * np.abs(residual).max()
    divergence = fem.assemble_scalar(compile_form(ufl.div(u) ** 2 * ufl.dx)) ** 0.5
    assert flow.history["divergence"] == pytest.approx([divergence])


def test_the_factorised_jacobian_finds_the_same_flow():
    fast, direct = cavity(1e-3), cavity(1e-3, method="direct")
    fast.run()
    direct.run()
    assert direct.u.x.array == pytest.approx(fast.u.x.array, abs=1e-7)
    assert direct.p.x.array == pytest.approx(fast.p.x.array, abs=1e-7)


def test_a_failure_names_what_has_stopped_the_search():
    with pytest.raises(ConvergenceError, match=r"residual .* after 3 Newton steps.*max_iterations"):
        cavity(1e-3, method="direct", max_iterations=3).run()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "projection"}, "time-stepping scheme"),
        ({"probes": {"far": [2.1, 0.5]}}, r"probes.far: the point \(2.1, 0.5\) is outside"),
        ({"boundaries": {"inlet": "outflow", "outlet": "outflow", "default": "slip"}}, "unique"),
    ],
)
def test_impossible_cases_are_refused(channel, keys, message):
    with pytest.raises(InputError, match=message):
        channel(**keys)
