"""Spalart and Allmaras's model. All flows here are one channel's, so that they share kernels."""

import math
import sys

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

import mesh_gen
from stokes_gen import InputError
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case import build_case
from stokes_gen._flow.layers import with_layers
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._operator.forms import expression
from stokes_gen._operator.forms.point import VELOCITY, Point, scalar_field
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.spaces import node_positions, taylor_hood
from stokes_gen._operator.terms import spalart_allmaras as model
from stokes_gen._solver import coupled

pytestmark = pytest.mark.usefixtures("unoptimised")

BULK, CENTRE = 17.650, 19.997
"""U+ at Re_τ = 395, from a solution of the model in one dimension."""


def domain(height=1.0, comm=MPI.COMM_SELF, graded=True):
    mesh = create_unit_square(comm, 3, 20 if graded else 4)
    if graded:
        mesh.geometry.x[:, 1] = np.expm1(4.6 * mesh.geometry.x[:, 1]) / np.expm1(4.6)
    mesh.geometry.x[:] *= height
    return mesh_gen.from_dolfinx(mesh)


def case(height=1.0, speed=1.0, rho=1.0, **keys):
    """Half a channel, for a friction speed. With these Prandtl numbers T has u's equation."""
    nu, push = height * speed / 395, speed**2 / height
    sides = {"left": "x == 0", "right": f"x == {height}", "floor": "y == 0"}
    heat = {"diffusivity": nu, "source": push, "boundaries": {"floor": {"value": 0}}}
    return build_case(
        {
            "turbulence": {"model": "spalart_allmaras", "prandtl": 1},
            "rho": rho,
            "mu": rho * nu,
            "force": [rho * push, 0],
            "where": sides,
            "periodic": [["left", "right"]],
            "boundaries": {"floor": "wall", "default": "slip"},
            "scalars": {"T": heat},
            "probes": {"centre": [height / 2, height]},
            "forces": ["floor"],
        }
        | keys
    )


def solved(height=1.0, comm=MPI.COMM_SELF, method="fast", **keys):
    flow = SteadyFlow(case(height, **keys), domain(height, comm), SolverOptions(method))
    return flow, flow.solve()


def last(flow, series):
    return flow.measurements.columns()[series][-1]


def published(n, omega, d, nu):
    """The source as Allmaras, Johnson and Spalart write it, without its gradient."""
    cb1, kappa, chi = 0.1355, 0.41, n / nu
    cw1 = cb1 / kappa**2 + 1.622 * 1.5
    if n < 0:
        return cb1 * (1 - 1.2) * omega * n + cw1 * (n / d) ** 2
    s = n * (1 - chi / (1 + chi**4 / (chi**3 + 7.1**3))) / (kappa * d) ** 2
    S = omega + s
    if s < -0.7 * omega:
        S = omega + omega * (0.49 * omega + 0.9 * s) / (-0.5 * omega - s)
    r, ft2 = min(n / (S * (kappa * d) ** 2), 10), 1.2 * math.exp(-0.5 * chi**2)
    g = r + 0.3 * (r**6 - r)
    fw = g * (65 / (g**6 + 64)) ** (1 / 6)
    return cb1 * (1 - ft2) * S * n - (cw1 * fw - cb1 * ft2 / kappa**2) * (n / d) ** 2


def test_the_source_is_the_published_one_on_all_its_branches():
    rng, nu, field = np.random.default_rng(0), 1e-5, scalar_field(0)
    n = nu * rng.choice([1, 1, 1, -1], 400) * 10 ** rng.uniform(-1, 3, 400)
    d, omega = 10 ** rng.uniform(-4, 0, 400), 10 ** rng.uniform(-2, 4, 400)
    given = {
        ("nodal", field, 0, 0): n,
        ("nodal", VELOCITY, 0, 2): omega,
        ("point", model.WALL_DISTANCE): d,
        ("number", model.VISCOSITY): 2 * nu,
        ("number", model.RHO): 2,
        **{("geometry", k, k): 1 for k in range(2)},
    }
    source = model.Source("", field=field).value(Point(Geometry(2, 2), 2))
    (plain,) = expression.plain({0: source}).values()
    found = expression.evaluate(expression.nodes_of([plain]), lambda key: given.get(key, 0))[plain]
    assert found == pytest.approx(np.vectorize(published)(n, omega, d, nu), rel=1e-4)


@pytest.mark.parametrize(("height", "speed", "rho"), [(1, 1, 1), (0.01, 0.04, 998.2)])
def test_a_channel_converges_from_rest_to_the_model_s_flow_in_any_units(height, speed, rho):
    flow, outcome = solved(height, speed=speed, rho=rho)
    assert outcome.converged
    assert outcome.iterations <= 18
    assert last(flow, "flow_rates/right") == pytest.approx(BULK * speed * height, rel=2e-3)
    assert last(flow, "probes/centre/velocity")[0] == pytest.approx(CENTRE * speed, rel=2e-3)
    assert last(flow, "probes/centre/T") == pytest.approx(CENTRE * speed, rel=2e-3)
    assert last(flow, "forces/floor")[0] == pytest.approx(rho * speed**2 * height, rel=1e-5)
    assert not flow.notices


def test_the_jacobian_and_its_factors_are_exact_where_the_variable_is_negative_too():
    flow, rng = solved(method="direct")[0], np.random.default_rng(1)
    problem, parameters, x = flow.problem, flow.equations.parameters(), flow.solution
    x = x + problem.unknowns.free(0.01 * x * rng.normal(size=x.size))
    problem.whole.scalar_rows(x)[-1, ::5] *= -0.2
    direction = problem.unknowns.free(x * rng.normal(size=x.size))
    now, ahead, back = (problem.evaluate(x + s * direction, parameters) for s in (0, 1e-7, -1e-7))
    flow.solver.linearise(now)
    product, norm = problem.jacobian.apply(direction), problem.norm(now)
    assert norm(product - (back.r - ahead.r) / 2e-7) < 1e-6 * norm(product)
    assert flow.solver.solve(product, norm, 1e-8)[1].iterations <= 4


def test_a_slow_iteration_gives_way_to_those_factors(monkeypatch):
    monkeypatch.setattr(coupled, "_BEFORE_JOINING", 1)
    flow, outcome = solved()
    assert outcome.converged
    assert flow.notices == ["the iteration was slow, so the flow and its model are factorised"]


def test_a_failure_keeps_its_flow_and_a_restart_finishes_it():
    flow = SteadyFlow(case(), domain(), SolverOptions(max_iterations=10))
    outcome = flow.solve()
    assert not outcome.converged
    assert f"residual {outcome.residual:.2e} after 10 " in outcome.reason
    assert last(flow, "flow_rates/right") == pytest.approx(BULK, rel=0.05)
    again = SteadyFlow(case(), domain(), SolverOptions())
    again.restore(flow.checkpoint())
    outcome = again.solve()
    assert (outcome.converged, outcome.inner_iterations["sweeps"]) == (True, 0)


def test_steps_far_longer_than_the_eddies_take_to_grow_lead_to_the_steady_flow():
    flow = UnsteadyFlow(case(time={"end": 200, "step": 20}), domain(), SolverOptions())
    flow.start()
    flow.finish()
    assert last(flow, "flow_rates/right") == pytest.approx(BULK, rel=2e-3)


def test_a_flow_rate_brings_about_the_developed_flow():
    boundaries = {
        "left": {"flow_rate": BULK},
        "right": "outflow",
        "floor": "wall",
        "default": "slip",
    }
    own, mesh = case(boundaries=boundaries, periodic=[], scalars={}), domain()
    V = taylor_hood(mesh.mesh, "P2P1")[0]
    data, (x, y) = Conditions(own, mesh, V), node_positions(V).T
    inlet = np.flatnonzero(x < 1e-9)[np.argsort(y[x < 1e-9])]
    u, n = data.bcs[0].g.x.array[::2][inlet], np.zeros(x.size)
    data.scalars["nu_tilde"].impose(0, n)
    assert u[1] / y[inlet[1]] == pytest.approx(395, rel=0.03)
    assert u[-1] == pytest.approx(CENTRE, rel=0.01)
    assert n[inlet[[0, -1]]] == pytest.approx([0, 0.091], rel=0.03)


@pytest.mark.parametrize(("roof", "centre"), [("slip", 0.091), ("outflow", 3 / 395)])
def test_a_pressure_brings_it_into_a_duct_but_not_into_an_open_stream(roof, centre):
    boundaries = {"left": {"pressure": 1}, "right": "outflow", "floor": "wall", "default": roof}
    own = case(boundaries=boundaries, periodic=[], scalars={}, force=[0, 0])
    inflow = SteadyFlow(own, domain(), SolverOptions()).equations.scalars.inflows[-1]
    assert inflow.values(0).max() == pytest.approx(centre, rel=0.4)


def test_automatic_layers_aim_at_a_y_plus_of_three():
    boundaries = {
        "left": {"flow_rate": BULK},
        "right": "outflow",
        "floor": "wall",
        "default": "slip",
    }
    own = case(boundaries=boundaries, periodic=[], scalars={})
    heights = with_layers(own, "auto", lambda _: domain(graded=False), "P2P1").mesh.geometry.x[:, 1]
    assert 395 * heights[heights > 1e-9].min() == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu": "1 + y"}, "one viscosity"),
        ({"permeability": 1}, "without pores"),
        ({"force": [1, "T"]}, "buoyancy drives"),
        ({"stability": True}, "mean flow"),
        ({"scalars": {"nu_tilde": {"diffusivity": 1}}}, "scalars.nu_tilde: the model uses"),
    ],
)
def test_what_the_model_is_not_made_for_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        SteadyFlow(case(**keys), domain(), SolverOptions())


def test_walls_may_overlap_as_in_a_laminar_flow():
    where = {"left": "x == 0", "right": "x == 1", "floor": "y == 0", "part": "y == 0 and x < 0.5"}
    walls = {"floor": "wall", "part": "wall", "default": "slip"}
    flows = (
        SteadyFlow(each, domain(graded=False), SolverOptions())
        for each in (case(), case(where=where, boundaries=walls))
    )
    assert np.array_equal(*(each.equations.scalars.free for each in flows))


def test_two_ranks_find_the_same_flow(mpirun):
    done = mpirun(2, __file__)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(last(solved()[0], "flow_rates/right"), rel=1e-8)


if __name__ == "__main__":
    rate = last(solved(comm=MPI.COMM_WORLD)[0], "flow_rates/right")
    sys.stdout.write(f"{rate}" * (MPI.COMM_WORLD.rank == 0))
