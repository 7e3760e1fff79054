"""Flows that are known exactly, seen from turning frames; and what a user is told."""

from math import pi

import numpy as np
import pytest
from dolfinx.mesh import create_box, create_rectangle
from mpi4py import MPI

from stokes_gen import Flow, InputError

pytestmark = pytest.mark.usefixtures("unoptimised")

MU = 0.1
TORQUE = -16 * pi / 3 * MU
COUETTE = {
    "mu": MU,
    "rotation": {"speed": 1},
    "boundaries": {"rotor": "turning_wall", "stator": "wall"},
}


def last(mesh, case):
    (flow := Flow(mesh, case)).run()
    return flow, {name: series[-1] for name, series in flow.history.items()}


def test_a_turning_default_may_have_nothing_left_to_cover(rings):
    walls = COUETTE["boundaries"] | {"default": "turning_wall"}
    found = last(rings[6], COUETTE | {"boundaries": walls})[1]
    assert found["torques/rotor"] == pytest.approx(TORQUE, rel=1e-3)
    assert found["powers/default"] == 0


def test_the_rounding_of_a_rigid_turn_is_no_shear_for_a_law(rings):
    walls = dict.fromkeys(("rotor", "stator"), "turning_wall")
    law = {"mu": {"power_law": {"k": 1, "n": 0.5}}, "boundaries": walls, "initial": ["-y", "x"]}
    flow = Flow(rings[6], COUETTE | law)._flow
    turning = flow.equations.data.initial()
    assert flow.equations.material.read(0.0, turning, []).coefficients.mu == pytest.approx(1)


@pytest.mark.parametrize("regions", [{}, {"regions": ["inner"]}])
def test_couette_flow_is_the_same_in_every_frame(rings, regions):
    keys = {"rotation": {"speed": 2} | regions, "probes": {"a": [1.25, 0], "b": [0, 1.75]}}
    flow, found = last(rings[6], COUETTE | keys)
    assert found["torques/rotor"] == pytest.approx(2 * TORQUE, rel=1e-3)
    assert found["powers/rotor"] == pytest.approx(-4 * TORQUE, rel=1e-3)
    plain = {"rotation": None, "boundaries": {"rotor": {"velocity": ["-2*y", "2*x"]}}}
    plain["boundaries"]["stator"] = "wall"
    both = found, last(rings[6], COUETTE | keys | plain)[1]
    rise, fixed = (each["probes/b/pressure"] - each["probes/a/pressure"] for each in both)
    assert rise == pytest.approx(fixed, rel=0.02)
    x, y, _ = flow.u.function_space.tabulate_dof_coordinates().T
    relative = np.column_stack([-y, x]) * (2 / 3 * (4 / (x * x + y * y) - 1) - 2)[:, None]
    np.testing.assert_allclose(
        flow.fields["relative_velocity"].x.array, relative.ravel(), atol=0.02
    )
    assert not flow.notices


def test_a_pattern_of_dye_that_turns_with_the_fluid_stands_in_its_frame(rings):
    keys = {"boundaries": {"default": "turning_wall"}, "initial": ["-y", "x"]}
    keys |= {"scalars": {"c": {"diffusivity": 1e-6, "initial": "x"}}, "probes": {"p": [0, 1.5]}}
    _, found = last(rings[6], COUETTE | keys | {"time": {"end": 1, "step": 0.25}})
    assert found["probes/p/c"] == pytest.approx(0, abs=1e-3)
    assert found["probes/p/velocity"] == pytest.approx([-1.5, 0], abs=1e-3)


def test_a_half_plane_turns_about_its_axis():
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 1], [2, 2]], (3, 6))
    where = {"rotor": "y == 1", "stator": "y == 2", "a": "x == 0", "b": "x == 2"}
    keys = {"geometry": "axisymmetric", "where": where, "periodic": [["a", "b"]]}
    assert last(mesh, COUETTE | keys)[1]["powers/rotor"] == pytest.approx(-2 * TORQUE, rel=1e-3)


def ekman_layer(**keys):
    mesh = create_box(MPI.COMM_SELF, [[0, 0, 0], [3, 3, 1]], (3, 3, 8))
    mesh.geometry.x[:, 2] = 8 * mesh.geometry.x[:, 2] ** 2
    where = {f"{x}{end}": f"{x} == {end}" for x in "xy" for end in (0, 3)} | {"floor": "z == 0"}
    case = {"mu": 1, "where": where, "rotation": {"speed": 1}, "forces": ["floor"]}
    case |= {"periodic": [["x0", "x3"], ["y0", "y3"]], "force": [0, 2, 0]}
    case["boundaries"] = {"floor": "turning_wall", "default": {"velocity": ["1 - y", "x", 0]}}
    return mesh, case | {"probes": {"p": [1, 2, 1]}} | keys


def test_ekmans_spiral_repeats_side_by_side():
    flow, found = last(*ekman_layer())
    assert found["forces/floor"][:2] == pytest.approx([9, 9], rel=2e-3)
    wind = 1 - np.exp(-1 - 1j)
    assert found["probes/p/velocity"] == pytest.approx([wind.real - 2, wind.imag + 1, 0], abs=5e-3)
    x, y, z = flow.u.function_space.tabulate_dof_coordinates().T
    exact = 1 - np.exp(-(1 + 1j) * z) - y + 1j * x
    assert abs(flow.u.x.array[::3] + 1j * flow.u.x.array[1::3] - exact).max() < 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": {"default": "wall"}}, "default: .* Make it a turning_wall"),
        ({"boundaries": {"default": {"velocity": [1, 0, 0]}}}, "add Ω × x"),
        ({"rotation": {"speed": "t"}, "time": {"end": 1}}, "speed: must be constant"),
        ({"rotation": None}, "a turning_wall needs to know how fast"),
        ({"rotation": {"speed": 1, "axis": [0, 0, 0]}}, "axis: expected a direction"),
        ({"rotation": {"speed": 1, "regions": ["rotor"]}}, "rotation.regions: .*region"),
        ({"quantities": {"P": "power(default)"}}, "needs a boundary that is a turning_wall"),
    ],
)
def test_what_cannot_turn_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Flow(*ekman_layer(**keys))


@pytest.mark.parametrize(
    ("velocity", "keys", "said"),
    [
        (["-y", "x"], {}, None),
        (["x", "y"], {"stator": "outflow"}, None),
        ([1, 0], {}, "use rotation and turning_wall"),
        (["0.5 - y", "x"], {}, "use rotation and turning_wall"),
    ],
)
def test_a_body_that_would_move_through_the_mesh_gets_a_notice(rings, velocity, keys, said):
    boundaries = {"rotor": {"velocity": velocity}, "stator": "wall"} | keys
    notices = Flow(rings[6], {"mu": 1, "boundaries": boundaries}).notices
    assert [said in each for each in notices if "move that body" in each] == [True] * bool(said)


def test_what_is_not_round_about_the_axis_gets_a_notice(rings):
    askew = {"speed": 1, "origin": [0.8, 0]}
    for regions, said in (({}, "stator stands still"), ({"regions": ["inner"]}, "the edge of")):
        notices = Flow(rings[6], COUETTE | {"rotation": askew | regions}).notices
        assert any(said in each for each in notices)
