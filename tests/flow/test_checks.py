"""A run checks itself: its balances, its cells and its Reynolds number."""

import logging
import re

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow
from stokes_gen._flow.case import build_case
from stokes_gen._flow.job import FlowOptions, run_flow
from stokes_gen._flow.measurements import resolution
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.terms.backflow import Backflow
from stokes_gen._operator.terms.feeding import BackPressure, InflowDiffusion
from stokes_gen._results.store import read_result, write_result

PUSHED = {"inlet": {"pressure": 0.16}, "outlet": "outflow", "default": "wall"}
STEPS = {"end": 1, "step": 0.05}
LID = {"where": {"lid": "y == 1"}, "boundaries": {"lid": {"velocity": [1, 0]}, "default": "wall"}}


def ran(flow):
    flow.run()
    return flow


def about(flow, words):
    return [each for each in flow.notices if words in each]


def box(cells, corner=(1, 1)):
    return create_rectangle(MPI.COMM_SELF, [[0, 0], corner], cells)


@pytest.fixture
def without(monkeypatch):
    """``without(kind)`` takes a term out of the equations, as a bug might."""

    def remove(*kinds):
        terms = Equations._flow_terms
        monkeypatch.setattr(
            Equations,
            "_flow_terms",
            lambda *args: tuple(each for each in terms(*args) if not isinstance(each, kinds)),
        )

    return remove


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"boundaries": PUSHED},
        {"boundaries": PUSHED | {"outlet": {"resistance": 0.3}}, "time": STEPS},
        {"boundaries": PUSHED | {"floor": {"velocity": [1, 0]}}, "permeability": 0.1},
        {"boundaries": PUSHED | {"inlet": "outflow"}, "force": ["0.1*y", 0]},
    ],
    ids=["inflow", "pressure", "resistance in time", "moving wall and drag", "force"],
)
def test_every_kind_of_work_is_in_the_balance(channel, keys):
    flow = ran(channel(**keys))
    # Each kind is among the largest terms, so leaving it out would give a defect near 1.
    assert abs(flow.history["balances/energy"]).max() < 0.01
    assert abs(flow.history["balances/mass"]).max() < 1e-6
    assert not about(flow, "balance")


def test_the_energy_s_defect_is_the_mesh_s_error_and_not_the_solver_s():
    lid = {"lid": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"}
    flows = [ran(Flow(box((n, n)), LID | {"mu": 5e-3, "boundaries": lid})) for n in (6, 12)]
    coarse, fine = (abs(each.history["balances/energy"][0]) for each in flows)
    assert 1e-5 < fine < coarse / 3


def test_openings_that_create_energy_are_found(channel, without):
    """Once the inlet has shut, a jet through a narrow opening keeps itself going."""
    without(Backflow, BackPressure, InflowDiffusion)
    where = {"inlet": "x == 0", "outlet": "x == 2", "side": "y == 1 and 0.75 <= x <= 1.25"}
    conditions = {"outlet": "outflow", "side": "outflow", "default": "wall"}
    conditions["inlet"] = {"flow_rate": "-0.5*sin(2*t)^2*(t < pi/2)"}
    time = {"end": 2.56, "step": 0.04}
    flow = ran(
        channel(mu=0.02, where=where, boundaries=conditions, time=time, stabilisation="none")
    )
    (notice,) = about(flow, "does not balance")
    assert "through an open boundary" in notice
    assert flow.history["balances/energy"].max() > 0.3


def test_a_loose_solve_is_found(channel):
    flow = ran(channel(rtol=0.3, equations="stokes"))
    leak = -sum(flow.history[f"flow_rates/{name}"][0] for name in ("inlet", "outlet"))
    assert flow.history["balances/mass"][0] == pytest.approx(leak / (2 / 3), rel=0.3)
    assert len(about(flow, "mass is not conserved")) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"force": ["x", 0], "boundaries": {"outlet": {"pressure": 2}, "default": "wall"}},
        {"boundaries": {"inlet": {"velocity": [1, 0]}, "outlet": "outflow", "default": "slip"}},
    ],
    ids=["at rest", "uniform"],
)
def test_rounding_is_no_defect(channel, keys):
    flow = ran(channel(element="P3P2", **keys))
    assert abs(flow.history["balances/energy"][0]) < 1e-3
    assert abs(flow.history["balances/mass"][0]) < 1e-3


def test_a_flow_that_has_died_down_is_no_defect(channel):
    conditions = PUSHED | {"inlet": {"flow_rate": "max(sin(4*t), 0)^2"}}
    flow = ran(channel(mu=100, boundaries=conditions, time={"end": 1.2, "step": 0.026}))
    assert flow.history["kinetic_energy"][-1] < 1e-20
    assert abs(flow.history["balances/energy"]).max() < 0.01
    assert not about(flow, "balance")


def test_a_pulse_s_notice_names_its_time_and_survives_a_restart(tmp_path):
    lid = {"lid": {"velocity": ["max(sin(pi*t), 0)^2", 0]}, "default": "wall"}
    domain = mesh_gen.from_dolfinx(box((6, 6)))

    def run(name, end, restart=None):
        case = LID | {"mu": 5e-4, "boundaries": lid, "time": {"end": end, "step": 0.0625}}
        (folder := tmp_path / name).mkdir()
        options = FlowOptions(restart=restart, progress=False, fields=False, picture=False)
        write_result(folder, run_flow(build_case(case), domain, folder, options))
        return read_result(folder)

    whole = run("whole", 1.875)
    run("first", 1.3125)
    second = run("second", 1.875, tmp_path / "first")
    (notice,) = (each for each in whole.notices if "cell Reynolds number" in each)
    assert 0.2 < float(re.search(r"at t = ([\d.]+\d)", notice)[1]) < 0.8
    assert second.notices == whole.notices
    energy = second.history.balances["energy"]
    np.testing.assert_allclose(energy, whole.history.balances["energy"], atol=1e-6)
    assert "balance:energy" in (tmp_path / "second/history.csv").read_text()


def test_coarse_cells_in_a_far_wake_get_no_notice(monkeypatch):
    def wake(first, end=30):
        """A plate in a stream, on cells that grow from ``first`` with the distance."""
        mesh = box((24, 12), (2, 1))
        x = mesh.geometry.x
        x[:, 0] = np.interp(12 * x[:, 0], [0, 4, 16, 19, 21, 24], [-0.5, 0, 1, 1.3, 2, end])
        x[:, 1] = first * np.expm1(x[:, 1] * np.log1p(2 / first))
        where = {"inlet": "x == -0.5", "plate": "y == 0 and 0 <= x <= 1", "axis": "y == 0"}
        where["axis"] += " and (x <= 0 or x >= 1)"
        conditions = {"inlet": {"velocity": [1, 0]}, "plate": "wall", "axis": "slip"}
        case = {"mu": 1e-3, "where": where, "boundaries": conditions | {"default": "outflow"}}
        return ran(Flow(mesh, case | {"forces": ["plate"]}))

    graded, short, even = wake(0.03), wake(0.03, end=3), wake(10)
    drags = [each.history["forces/plate"][0, 0] for each in (graded, short)]
    assert drags[0] == pytest.approx(drags[1], rel=0.05)
    assert not about(graded, "cell Reynolds number")
    assert about(even, "cell Reynolds number")
    monkeypatch.setattr(resolution, "_MATTERS", 0)
    assert about(wake(0.03), "cell Reynolds number"), "some cells are too large"


def heated(values, initial=0):
    boundaries = {name: {"value": value} for name, value in values.items()}
    return {
        "where": {"inlet": "x == 0", "floor": "y == 0", "lid": "y == 1"},
        "boundaries": {"default": "wall"},
        "force": [0, "0.75*T"],
        "scalars": {"T": {"diffusivity": 1, "initial": initial, "boundaries": boundaries}},
    }


@pytest.mark.parametrize(
    ("keys", "number"),
    [
        ({}, 2 / 3 * 2 / 0.01),
        ({"boundaries": PUSHED}, 2 / 3 * 2 / 0.01),
        ({"boundaries": PUSHED | {"inlet": {"pressure": 0.0016}}, "mu": 1e-4}, 2 / 3 * 2 / 1e-4),
        (heated({"inlet": 1}) | {"mu": 1e-5}, 4 / 3 / 1e-5),
        (heated({"floor": 1}) | {"mu": 1e-5}, 4 / 3 / 1e-5),
        (heated({"lid": 1, "floor": 0}, "y") | {"mu": 1e-5}, 0),
    ],
    ids=["inflow", "pressure", "high pressure", "hot side", "hot floor", "stable layers"],
)
def test_the_reynolds_number_is_known_before_the_solve(channel, caplog, keys, number):
    """The channel's hydraulic diameter is 2, and with closed ends 4/3."""
    with caplog.at_level(logging.INFO, "stokes_gen"):
        flow = channel(**keys)
    printed = re.search(r"Reynolds number ([\d,.]+), for", caplog.text)
    assert (float(printed[1].replace(",", "")) if printed else 0) == pytest.approx(number, 0.05)
    assert bool(about(flow, "turbulent")) == ("turbulent" in caplog.text) == (number > 4000)


@pytest.mark.parametrize(("mu", "turbulent"), [(1e-5, False), (1e-6, True)])
def test_a_plate_s_boundary_layer_stays_laminar_for_longer(channel, mu, turbulent):
    conditions = {"inlet": {"velocity": [1, 0]}, "floor": "wall", "default": "outflow"}
    assert bool(about(channel(mu=mu, boundaries=conditions), "turbulent")) == turbulent
