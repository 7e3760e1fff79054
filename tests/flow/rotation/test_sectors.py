"""Periodic faces that are rotations of each other, and what passes through periodic faces."""

from math import log, pi, sqrt
from pathlib import Path

import numpy as np
import pytest

import mesh_gen
from stokes_gen import Flow, InputError

pytestmark = pytest.mark.usefixtures("unoptimised")

WAVE = "(x^6 - 15*x^4*y^2 + 15*x^2*y^4 - y^6)/64"
SECTOR = {"periodic": [["a", "b"]]}
COUETTE = {"mu": 0.1, "rotation": {"speed": 1}}
COUETTE["boundaries"] = {"rotor": "turning_wall", "stator": "wall"}


def last(mesh, case):
    (flow := Flow(mesh, case)).run()
    return {name: series[-1] for name, series in flow.history.items()}


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_a_sector_is_a_part_of_the_whole(rings, method):
    keys = COUETTE | {"force": [f"x*{WAVE}", f"y*{WAVE}"], "method": method}
    keys["probes"] = {"beside": [0.8, 1.3]}
    sixth, whole = last(rings[1], keys | SECTOR), last(rings[6], keys)
    assert 6 * sixth["torques/rotor"] == pytest.approx(whole["torques/rotor"], rel=1e-8)
    assert sixth["probes/beside/velocity"] == pytest.approx(whole["probes/beside/velocity"])
    assert sixth["iterations"] <= whole["iterations"] + 1


def test_periodic_faces_have_their_forces_and_fluxes(rings):
    heat = {"conductivity": 1, "capacity": 3, "boundaries": {"default": {"value": 2}}}
    keys = {"equations": "stokes", "rotation": None, "scalars": {"T": heat}, "forces": ["a", "B"]}
    keys["boundaries"] = {"rotor": {"velocity": ["-y", "x"]}, "stator": "wall"}
    found = last(rings[1], COUETTE | SECTOR | keys | {"torques": {"a": [0, 1]}})
    flow, shear = (4 * log(2) - 1.5) / 3, -0.1 * 4 / 3
    assert found["flow_rates/b"] == pytest.approx(flow, rel=1e-3)
    assert found["fluxes/T/b"] == pytest.approx(6 * flow, rel=1e-3)
    assert found["fluxes/T/a"] == pytest.approx(-found["fluxes/T/b"], rel=1e-12)
    assert found["forces/a"] == pytest.approx([shear, 0], abs=2e-3)
    assert found["torques/a"] == pytest.approx(shear, abs=2e-3)
    turn = np.array([[1, -sqrt(3)], [sqrt(3), 1]]) / 2
    assert found["forces/B"] == pytest.approx(-turn @ found["forces/a"], abs=1e-12)


def test_a_solid_turns_with_its_region_and_keeps_its_pattern_of_heat(rings):
    heat = {"diffusivity": {"regions": {"inner": 1, "default": 1e-9}}}
    heat["boundaries"] = {"rotor": {"value": f"64*{WAVE}"}, "stator": {"value": 0}}
    keys = {"solids": ["inner"], "rotation": {"speed": 9, "regions": ["inner"]}, "mu": 1}
    keys |= {"boundaries": {"stator": "wall"}, "scalars": {"T": heat}, "probes": {"p": [1.1, 0.02]}}
    (flow := Flow(rings[1], SECTOR | keys | {"equations": "stokes"})).run()
    power = 4 * pi * 81 * 1.5**2 * 4 / (4 - 1.5**2)
    assert 6 * flow.history["powers/inner"][-1] == pytest.approx(power, rel=1e-3)
    assert flow.history["probes/p/T"][-1] == pytest.approx(1.1**-6, rel=0.1)
    assert np.hypot(*flow.u.x.array.reshape(-1, 2).T).max() == pytest.approx(13.5)


def test_the_power_has_its_bar_its_derivatives_and_its_modes(rings):
    keys = {"parameters": {"speed": 1}, "rotation": {"speed": "speed"}, "stability": {"modes": 1}}
    keys |= {"quantities": {"P": "6*power(rotor)"}}
    keys["sensitivities"] = {"parameters": ["speed"], "walls": ["rotor"]}
    (flow := Flow(rings[1], COUETTE | SECTOR | keys)).run()
    exact, slopes = 0.1 * 16 * pi / 3, flow.sensitivities["P"]
    assert abs(flow.quantities["P"] - exact) < flow.history["error_bars/P"][-1] < 1e-3 * exact
    assert slopes["parameters"]["speed"] == pytest.approx(2 * exact, rel=1e-3)
    assert slopes["walls"]["rotor"] == pytest.approx(8 / 3 * exact, rel=5e-3)
    # The slowest mode is round: J₁(k) Y₁(2k) = J₁(2k) Y₁(k) has the root 3.19658.
    assert flow.mode(0).eigenvalue == pytest.approx(-0.1 * 3.19658**2, rel=2e-3)
    assert not flow.notices


def test_wall_layers_keep_the_faces_alike(rings):
    walls = [rings[1].boundary(name) for name in ("rotor", "stator")]
    layered = mesh_gen.add_layers(rings[1], walls, 0.01, 4, periodic=[("a", "b")])
    assert layered.mesh.geometry.x.size > 2 * rings[1].mesh.geometry.x.size
    torque = last(layered, COUETTE | SECTOR)["torques/rotor"]
    assert 6 * torque == pytest.approx(-0.1 * 16 * pi / 3, rel=2e-4)


def test_two_ranks_and_a_restart_change_nothing(mpirun):
    done = mpirun(2, Path(__file__).with_name("sector_on_ranks.py"))
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 1e-6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": {"default": {"velocity": [1, 0]}}}, "the flow does not repeat"),
        ({"rotation": {"speed": 1, "origin": [1, 0]}}, "about another axis"),
        ({"rotation": {"speed": 1, "axis": [1, 0, 0]}}, r"only turn about \[0, 0, 1\]"),
        ({"method": "coupled"}, "choose fast or direct"),
        ({"wall_shear": ["a"]}, "periodic already"),
    ],
)
def test_what_does_not_suit_a_sector_is_refused(rings, keys, message):
    with pytest.raises(InputError, match=message):
        Flow(rings[1], COUETTE | SECTOR | keys)
