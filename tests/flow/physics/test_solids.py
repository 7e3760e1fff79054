"""Scalars in solids: exact solutions, balances, the inlet's rim, and what is refused."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from flow.physics.layered import STEPS, exchanger, solved, strips

import mesh_gen
from stokes_gen import InputError
from stokes_gen._flow.case import read_case
from stokes_gen._flow.case.model import Layers
from stokes_gen._flow.case.reader import examples
from stokes_gen._flow.layers import with_layers
from stokes_gen._results.store import read_result
from validation.conjugate import nusselt, scalar_iterations
from validation.thick_walls import ThickWalls

ENDS = {"inlet": "x == 0 and y <= 1", "outlet": "x == 2 and y <= 1"}
CHANNEL = {"inlet": {"flow_rate": 1}, "outlet": "outflow", "default": "wall"}


def heated(quantities, ratio=1000, boundaries=(), **keys):
    """A channel below a solid, whose top takes in the heat 2."""
    scalar = {
        "conductivity": {"regions": {2: ratio, "default": 1}},
        "capacity": 20,
        "boundaries": {"inlet": {"value": 0}, "top": {"flux": 1}, **dict(boundaries)},
    }
    case = {"mu": 0.1, "solids": [2], "where": ENDS | {"top": "y == 2"}, "boundaries": CHANNEL}
    return case | {"scalars": {"T": scalar}, "quantities": quantities, "accuracy": "none"} | keys


@pytest.mark.parametrize("resistance", [0, 0.5])
def test_thick_walls_have_the_elements_order_at_any_ratio_in_as_many_iterations(resistance):
    counts = []
    for ratio in (1e-2, 1e4):
        exact = ThickWalls(ratio, resistance)
        flows = [exact.flow(n, quantities={"q": "flux_T(2)"}, accuracy="none") for n in (3, 6)]
        heats = [solved(flow)["q"] for flow in flows]
        assert math.log2(exact.error(flows[0]) / exact.error(flows[1])) > 2.8
        assert heats[1] == pytest.approx(exact.heat, rel=2e-3)
        counts.append(scalar_iterations(flows[1]))
    assert max(counts) <= 2 * min(counts)


def test_a_pipe_with_a_thick_wall_reaches_its_graetz_limit():
    assert nusselt(100, "flux", cells=6) == pytest.approx(48 / 11, rel=1e-3)


def test_an_inlet_drains_no_solid_with_or_without_a_contact():
    wanted, peaks = {"lost": "flux_T(inlet)", "bulk": "bulk_T(outlet)", "peak": "max_T(2)"}, []
    for contact in ({}, {"solids": {"contact": 1e-4}}):
        found = solved(flow := strips(2, heated(wanted, boundaries=contact)))
        assert found["lost"] == pytest.approx(0, abs=1e-9)
        assert found["bulk"] == pytest.approx(2 / 20, rel=1e-8)
        assert sum("would drain the solid" in each for each in flow.notices) == 1
        peaks.append(found["peak"])
    assert 0 < peaks[1] - peaks[0] < 2e-4

    flow = strips(2, heated(wanted, ratio=0.1))
    assert solved(flow)["lost"] > 1e-3 and not any("drain" in each for each in flow.notices)


def test_a_conductivity_of_the_temperature_follows_kirchhoffs_transform():
    """With the flux 1 and the conductivity 1 + T, T + T²/2 rises like the height."""
    case = heated({"top": "mean_T(top)"}, "1 + T", where={"floor": "y == 0", "top": "y == 2"})
    case["scalars"]["T"]["boundaries"] = {"floor": {"value": 0}, "top": {"flux": 1}}
    found = solved(strips(2, case | {"boundaries": {"default": "wall"}}))
    assert found["top"] == pytest.approx(math.sqrt(6) - 1, rel=1e-6)


def test_the_flow_is_that_without_the_solid_and_a_probe_on_its_face_is_wet():
    wanted = {"p": "pressure(wall)", "drag": "force_x(solids)", "u": "velocity_x(inside)"}
    probes = {"wall": [0.7, 1 + 1e-9], "inside": [1, 1.5]}
    found = solved(strips(2, heated(wanted, probes=probes)))
    assert [found[n] for n in wanted] == pytest.approx([1.2 * 1.3, 1.2, 0], abs=1e-7)


def test_measures_of_a_known_field_and_a_dye_that_stays_out_of_the_solid():
    """The dye y(1.1 − y) is held all around the fluid, and its source keeps it so."""
    given = {"value": "y*(1.1 - y)"}
    dye = {"diffusivity": {"regions": {2: 0, "default": 1}}, "source": 2}
    dye["boundaries"] = {"default": given, "solids": given}
    kinds = {"mean": "mean_c(1)", "peak": "max_c(1)", "rim": "max_c(outlet)", "low": "min_c(1)"}
    kinds |= {"bulk": "bulk_c(outlet)", "spread": "variance_c(outlet)"}
    found = solved(strips(2, heated(kinds, scalars={"c": dye})))
    y = np.polynomial.Polynomial([0, 1])
    c, u = y * (1.1 - y), 6 * y * (1 - y)
    bulk = (u * c).integ()(1)
    exact = [c.integ()(1), c(0.55), c(0.55), 0, bulk, (u * (c - bulk) ** 2).integ()(1)]
    assert [found[name] for name in kinds] == pytest.approx(exact, abs=1e-6)
    assert abs(found["balances/c"]) < 1e-8


def test_an_exchanger_balances_and_is_the_same_on_three_ranks(mpirun):
    done = mpirun(3, Path(__file__).with_name("layered.py"))
    assert done.returncode == 0, done.stderr
    steady, stepped = json.loads(done.stdout.splitlines()[-1])
    flows = [steady[name] for name in ("given", "crossing", "into_wall", "taken")]
    assert flows == pytest.approx([flows[0]] * 4, rel=1e-7)
    for theirs, keys in ((steady, {"method": "direct"}), (stepped, STEPS)):
        ours = solved(strips(4, exchanger(**keys)))
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=1e-6, abs=1e-7)
        assert abs(ours["balances/T"]) < 1e-7


def test_the_bars_hold_the_exact_heat():
    exact = ThickWalls(100, 0.5)
    found = solved(exact.flow(2, quantities={"q": "flux_T(solids)", "peak": "max_T(1)"}))
    assert abs(found["q"] - exact.heat) < found["error_bars/q"] < 0.01 * exact.heat


def test_the_slowest_mode_is_the_solids_cooling():
    """A solid that stores far more than the fluid at rest loses its heat through the contact."""
    scalar = {
        "conductivity": 1e4,
        "capacity": {"regions": {2: 50, "default": 1}},
        "boundaries": {"floor": {"value": 1}, "solids": {"contact": 2}},
    }
    keys = {"where": {"floor": "y == 0"}, "boundaries": {"default": "wall"}}
    flow = strips(2, heated({}, scalars={"T": scalar}, stability={"modes": 1}) | keys)
    flow.run()
    assert flow.mode(0).eigenvalue == pytest.approx(-1 / (50 * (2 + 4e-4 / 3)), rel=1e-5)


def test_derivatives_in_a_conductivity_a_contact_and_the_place_of_an_interface():
    """Heat crosses the resistances 1, R and 1/K in turn, and the solid grows as the wall moves."""
    boundaries = {"floor": {"value": 0}, "top": {"value": 1}, "solids": {"contact": "R"}}
    case = heated({"q": "-flux_T(solids)", "lost": "flux_T(floor)"}, "K")
    case["scalars"]["T"]["boundaries"] = boundaries
    case |= {"where": {"floor": "y == 0", "top": "y == 2"}, "boundaries": {"default": "wall"}}
    asked = {"parameters": "all", "walls": ["solids"]}
    flow = strips(2, case | {"parameters": {"K": 4, "R": 0.75}, "sensitivities": asked})
    flow.run()
    for name, found in flow.sensitivities.items():
        assert found["parameters"] == pytest.approx({"K": 1 / 32, "R": -1 / 2}, rel=1e-5)
        assert found["walls"]["solids"] == pytest.approx(3 / 8, rel=1e-5)
        assert flow.shape_gradients[name].x.array.max() == pytest.approx(3 / 16, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solids": ["coper"]}, "solids: the mesh has no region 'coper'"),
        ({"solids": [1, 2]}, "every cell lies in a solid"),
        ({"boundaries": CHANNEL | {"solids": "outflow"}}, "a solid's face takes wall, slip or"),
        ({"boundaries": CHANNEL | {"top": "outflow"}}, "no fluid touches top"),
        ({"quantities": {"b": "bulk_T(top)"}}, "no fluid touches top"),
        ({"method": "schur"}, "cannot take solids"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        strips(2, heated({}) | keys)


def test_the_example_has_its_hot_spot_and_goes_on_in_time_across_a_restart(app, tmp_path):
    script = examples()["cold_plate"].with_suffix(".geo").read_text()
    (tmp_path / "coarse.geo").write_text(script + "Mesh.MeshSizeFactor = 2;\n")
    case = "case=cold_plate", "mesh.file=coarse.geo", "accuracy=none"
    steps = "time.step=0.1", "output.picture=false"
    runs = {
        "steady": case,
        "whole": (*case, *steps, "time.end=0.4"),
        "half": (*case, *steps, "time.end=0.2"),
        "rest": ("restart=half", "time.end=0.4"),
    }
    for folder, words in runs.items():
        done = app(*words, f"folder={folder}", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    steady, whole, _, rest = (
        read_result(tmp_path / folder).history.scalar_measures["max_T:copper"] for folder in runs
    )
    assert steady == pytest.approx([60.6], abs=0.3)
    assert whole[-1] > 25 and rest == pytest.approx(whole, rel=1e-6)
    assert b"in_solid" in (tmp_path / "steady/fields.vtu").read_bytes()


def test_a_solids_face_gets_its_layers_on_the_fluids_side_only():
    case = read_case("cold_plate", {})
    plain = mesh_gen.read(case.mesh.file, scale=1e-3)
    layered = with_layers(case, Layers(0.004, 3, 1), lambda _: plain, "P2P1")
    y = layered.mesh.geometry.x[:, 1]
    assert not any("left out" in each for each in layered.notices)
    counts = [np.isclose(y, 4e-6 * k, 0, 1e-9).sum() for k in range(-1, 4)]
    assert counts == [0, 2 * counts[2], *[counts[2]] * 3] and counts[2] > 100
