"""Bars hold the true answer, say when they cannot, and fall until the accuracy is met."""

import math

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

import mesh_gen
from stokes_gen import ConvergenceError, Flow
from stokes_gen._flow.accuracy.estimate import Estimate
from stokes_gen._flow.accuracy.ledger import Ledger
from stokes_gen._flow.accuracy.rounds import Rounds
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from validation import known

KOVASZNAY, CORNER = known.FITTED["Kovasznay's flow"], known.FITTED["Sharp corner"]
COUETTE = known.FITTED["Couette flow, straight cells"]


def solved(domain, keys):
    flow = Flow(domain, keys)
    flow.run()
    return flow


def error_and_bar(flow, problem, name):
    value, bar = (flow.history[f"{kind}/{name}"][-1] for kind in ("quantities", "error_bars"))
    return abs(value - problem.answers[name].value), bar


@pytest.mark.parametrize(
    ("title", "name", "keys"),
    [
        ("Kovasznay's flow", "speed", {}),
        ("Kovasznay's flow", "speed", {"element": "P3P2"}),
        ("Kovasznay's flow", "speed", {"method": "direct"}),
        ("Kovasznay's flow", "speed", {"method": "coupled"}),
        ("Sharp corner", "v", {}),
        ("Couette flow, straight cells", "torque", {}),
        ("Square duct", "flow", {}),
    ],
)
def test_a_bar_holds_the_answer_and_is_not_idle(title, name, keys):
    problem = known.FITTED[title]
    flow = solved(problem.domain(), problem.case(name, **keys))
    error, bar = error_and_bar(flow, problem, name)
    assert error < bar < 20 * error
    assert not [each for each in flow.notices if "error bar" in each]


def test_the_corrected_value_is_far_better_than_the_flows_own():
    domain = KOVASZNAY.domain()
    plain = solved(domain, KOVASZNAY.case("energy", accuracy="none"))
    assert "error_bars/energy" not in plain.history
    own = abs(plain.history["quantities/energy"][-1] - KOVASZNAY.answers["energy"].value)
    assert (
        error_and_bar(solved(domain, KOVASZNAY.case("energy")), KOVASZNAY, "energy")[0] < own / 50
    )


def test_an_unbounded_force_and_an_unresolved_flow_are_doubted():
    def cavity(cells, mu, **more):
        boundaries = {"top": {"velocity": [1, 0]}, "default": "wall"}
        keys = {"mu": mu, "where": known.SIDES, "boundaries": boundaries, "time": "steady"}
        mesh = create_unit_square(MPI.COMM_SELF, cells, cells)
        return solved(mesh, keys | {"quantities": {"pull": "force_x(top)"}} | more)

    assert "grows without bound" in " ".join(cavity(24, 1).notices)
    boundaries = {"left": {"velocity": [1, 0]}, "right": "outflow", "default": "wall"}
    quantities = {"loss": "mean_pressure(left)", "flow": "velocity_x(a)"}
    plug = cavity(24, 1, boundaries=boundaries, quantities=quantities, probes={"a": [0.5, 0.5]})
    assert [each.split()[0] for each in plug.notices if "without bound" in each] == ["loss"]
    assert "does not resolve it" in " ".join(cavity(6, 2e-3).notices)
    with pytest.raises(ConvergenceError, match="pull has no bound"):
        cavity(24, 1, accuracy=1e-3)


def test_a_flow_too_large_for_the_memory_has_no_bar_and_says_so():
    rounds = Rounds(build_case(CORNER.case()), CORNER.domain(), SolverOptions(), memory_limit=1e6)
    assert rounds.solve().converged
    assert math.isnan(rounds.best.flow.measurements.columns()["error_bars/u"][-1])
    assert "memory" in rounds.best.doubts["u"]


def test_a_limit_on_the_process_counts_as_the_memory(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (10**6, 10**6))
    rounds = Rounds(build_case(CORNER.case()), CORNER.domain(), SolverOptions())
    assert rounds.solve().converged
    assert "memory" in rounds.best.doubts["u"]


@pytest.mark.parametrize("remeshed", [True, False])
def test_a_sharp_corner_is_refined_until_the_accuracy_is_met(remeshed):
    domain = CORNER.domain()
    flow = solved(domain if remeshed else domain.mesh, CORNER.case("v", accuracy=1e-4))
    error, bar = error_and_bar(flow, CORNER, "v")
    assert error < bar < 1e-4 * abs(CORNER.answers["v"].value)
    # A uniform mesh would need half a million cells.
    assert flow.u.function_space.mesh.topology.index_map(2).size_global < 3000


def test_a_geometry_gives_the_true_circle_and_a_mesh_admits_its_facets(tmp_path):
    keys = COUETTE.case("torque", accuracy=1e-4)
    error, bar = error_and_bar(solved(COUETTE.domain(), keys), COUETTE, "torque")
    assert error < bar < 2e-4
    mesh_gen.write(COUETTE.domain(), tmp_path / "polygon.msh")
    flow = Flow(mesh_gen.read(tmp_path / "polygon.msh"), keys | {"accuracy": 5e-3})
    with pytest.raises(ConvergenceError, match="facets are too far from a smooth surface"):
        flow.run()
    error, bar = error_and_bar(flow, COUETTE, "torque")
    assert error < bar < 3 * error


def test_max_dofs_stops_the_rounds_and_keeps_the_best_answer():
    flow = Flow(KOVASZNAY.domain(), KOVASZNAY.case("speed", accuracy=1e-10, max_dofs=2500))
    with pytest.raises(ConvergenceError, match=r"speed is known to .* max_dofs = 2,500"):
        flow.run()
    error, bar = error_and_bar(flow, KOVASZNAY, "speed")
    assert error < bar < 5e-5
    assert 1500 < flow.u.x.array.size + flow.p.x.array.size <= 2500


def test_a_mesh_too_coarse_for_any_flow_is_stabilised_and_refined():
    cavity = known.FITTED["Cavity, Re 1000"]
    keys = cavity.case("least_u", accuracy=0.1, mu=1 / 5000, max_iterations=30)
    flow = solved(cavity.domain(2), keys)
    assert "went on with stabilisation: streamline" in " ".join(flow.notices)
    assert flow.history["error_bars/least_u"][-1] < 0.04


def test_water_at_rest_in_a_bowl_weighs_what_the_true_circle_holds():
    keys = {"mu": 1e-3, "rho": 1000, "force": [0, -9810], "boundaries": {"default": "wall"}}
    keys |= {"time": "steady", "quantities": {"weight": "force_y(default)"}, "accuracy": 1e-5}
    flow = solved(COUETTE.domain(), keys)
    error = abs(flow.history["quantities/weight"][-1] + 9810 * 3 * math.pi)
    assert error < flow.history["error_bars/weight"][-1] < 1
    assert not flow.notices


def test_a_formula_without_a_derivative_costs_no_other_quantity_its_bar():
    keys = CORNER.case("u")
    keys["quantities"]["root"] = "sqrt(-u^2)"
    flow = solved(CORNER.domain(), keys)
    assert np.less(*error_and_bar(flow, CORNER, "u"))
    assert [each.split()[0] for each in flow.notices if "no derivative" in each] == ["root"]


def test_rounds_check_each_other():
    def verdicts(*rounds):
        ledger = Ledger(build_case(CORNER.case("u", accuracy=1e-2)), shape_is_fixed=False)
        for value, bar in rounds:
            checked = ledger.add(100, 1.0, {"u": Estimate(value, bar, errors=np.ones((1, 3)))})
            yield ledger.verdict(), checked["u"].bar

    assert list(verdicts((1, 0.005), (1.004, 0.004))) == [(None, 0.005), ("", 0.004)]
    assert list(verdicts((1, 0.005), (1.05, 0.005)))[-1] == (None, pytest.approx(0.025))
    assert "hardly fallen" in list(verdicts(*[(1, 0.5)] * 5))[-1][0]
