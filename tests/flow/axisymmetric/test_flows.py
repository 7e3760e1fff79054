"""Flows of revolution that the elements hold exactly, or nearly; and what is refused."""

from math import pi

import numpy as np
import pytest
from dolfinx.mesh import DiagonalType, create_rectangle, create_unit_cube
from mpi4py import MPI

from stokes_gen import Flow, InputError
from stokes_gen._flow.checkpoint import read_checkpoint, write_checkpoint
from validation import shapes
from validation.axisymmetric import HALF_SHELL, SPINNING, over_sphere, sphere_torque

pytestmark = pytest.mark.usefixtures("unoptimised")

MU = 0.1
PIPE = {"inlet": {"flow_rate": pi}, "outlet": "outflow", "default": "wall"}
ENDS = {"inlet": "x == 0", "outlet": "x == 2"}


def flow_in(radii=(0, 1), cells=(4, 4), **keys):
    box = [[0, radii[0]], [2, radii[1]]]
    mesh = create_rectangle(MPI.COMM_SELF, box, cells, diagonal=DiagonalType.crossed)
    where = ENDS | {"inner": f"y == {radii[0]}", "outer": f"y == {radii[1]}"}
    case = {"geometry": "axisymmetric", "mu": MU, "where": where, "boundaries": PIPE}
    return Flow(mesh, case | keys)


def last(flow):
    flow.run()
    return {name: series[-1] for name, series in flow.history.items()}


def test_a_pipe_has_the_whole_bodys_measurements():
    heated = {"inlet": {"value": 0}, "outer": {"flux": 3}}
    flow = flow_in(
        force=[-5, 0],
        forces=["outer", "inlet"],
        wall_shear=["outer"],
        probes={"axis": [1, 0]},
        scalars={"T": {"diffusivity": 1, "boundaries": heated}},
    )
    found, drop = last(flow), 16 * MU
    expected = {
        "flow_rates/outlet": pi,
        "probes/axis/velocity": [2, 0],
        "pressures/inlet": drop + 10,
        "forces/outer": [pi * drop, 0],
        "forces/inlet": [-pi * (drop + 10), 0],
        "wall_shear/outer": 4 * MU,
        "kinetic_energy": 4 / 3 * pi,
        "fluxes/T/outer": -3 * 4 * pi,
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, abs=1e-7), name
    assert found["fluxes/T/inlet"] + found["fluxes/T/outlet"] == pytest.approx(12 * pi)
    assert not flow.notices


def test_couettes_torque_and_its_error_bar():
    walls = {"inner": {"velocity": [0, 0, 1]}, "outer": "wall"}
    keys = {"torques": {"inner": [0, 0], "outer": [1, 0]}, "quantities": {"M": "torque_x(outer)"}}
    keys |= {"periodic": list(ENDS), "equations": "stokes"}
    found = last(flow_in((1, 2), boundaries=walls, **keys))
    exact = 4 * pi * MU * 2 * 4 / 3
    assert found["torques/outer"] == pytest.approx([exact, 0, 0], rel=1e-3)
    assert found["torques/inner"] == pytest.approx(-found["torques/outer"], rel=1e-3)
    assert abs(found["quantities/M"] - exact) < found["error_bars/M"] < 1e-4 * exact


def test_a_slip_wall_does_not_brake_a_rigid_rotation():
    walls = {"inlet": {"velocity": lambda x: [0 * x[0], 0 * x[0], x[1]]}, "default": "slip"}
    keys = {"torques": {"inlet": [0, 0]}, "probes": {"far": [2, 1]}}
    found = last(flow_in(boundaries=walls, equations="stokes", **keys))
    assert found["probes/far/velocity"] == pytest.approx([0, 0, 1], abs=1e-8)
    assert found["torques/inlet"] == pytest.approx([0, 0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radii": (-0.5, 1)}, r"crosses the axis y = 0, and reaches \(.*, -0.5\)"),
        ({"boundaries": PIPE | {"inner": "wall"}}, "boundaries.inner: inner lies on the axis"),
        ({"forces": ["inner"]}, "forces: inner lies on the axis"),
        ({"method": "coupled"}, "'coupled' cannot take geometry: axisymmetric"),
        ({"radii": (1, 2), "periodic": [["inner", "outer"]]}, "repeats only along x"),
        ({"torques": {"outer": [0, 0]}, "quantities": {"M": "torque_z(outer)"}}, "only a torque_x"),
        ({"probes": {"a": [1, 0]}, "quantities": {"w": "velocity_z(a)"}}, "has no swirl"),
        ({"boundaries": {"default": "slip"}, "force": [0, 0, "y"]}, "rotate about the axis"),
        ({"boundaries": PIPE | {"inlet": "outflow", "default": "slip"}}, "drift along the axis"),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        flow_in(**keys)


def test_a_mesh_in_space_is_refused():
    case = {"geometry": "axisymmetric", "mu": 1, "boundaries": {"default": "wall"}}
    with pytest.raises(InputError, match="axisymmetric needs a 2D mesh"):
        Flow(create_unit_cube(MPI.COMM_SELF, 1, 1, 1), case)


def test_habits_of_plane_flows_get_notices():
    notices = flow_in(boundaries=PIPE | {"inner": "slip"}, force=[0, -9.81]).notices
    assert any("the axis needs no condition" in each for each in notices)
    assert any("Gravity must act along x" in each for each in notices)


def test_a_checkpoint_keeps_the_swirl_and_knows_its_geometry(tmp_path):
    flow = flow_in(boundaries=PIPE | {"default": {"velocity": [0, 0, 1]}}, equations="stokes")
    flow.run()
    system, kept = flow._flow.system, flow._flow.checkpoint()
    write_checkpoint(tmp_path, system.V, system.Q, kept)
    found = read_checkpoint(tmp_path, system.V, system.Q).velocities["level_0"]
    assert np.array_equal(found, kept.velocities["level_0"]) and found[2::3].max() == 1
    other = flow_in()._flow.system
    with pytest.raises(InputError, match="is axisymmetric with swirl, but this one is"):
        read_checkpoint(tmp_path, other.V, other.Q)


def test_a_function_with_two_components_suits_a_flow_that_swirls():
    walls = {"inlet": {"velocity": lambda x: [1 - x[1] ** 2, 0 * x[1]]}}
    found = last(flow_in(boundaries=PIPE | walls, force=[0, 0, "y"], equations="stokes"))
    assert found["flow_rates/outlet"] == pytest.approx(pi / 2)


def test_a_spheres_drag_and_torque_have_their_exact_derivatives_in_its_radius():
    keys = SPINNING | {"sensitivities": {"walls": ["body"]}, "accuracy": "none"}
    flow = shapes.run(HALF_SHELL, keys, size=0.15)
    for name, exact in {"drag": shapes.sphere_drag, "torque": sphere_torque}.items():
        slope = shapes.slope(exact, 1)
        assert flow.sensitivities[name]["walls"]["body"] == pytest.approx(slope, rel=2e-3)
        assert over_sphere(flow.shape_gradients[name]) == pytest.approx(slope, rel=0.02)
    assert not flow.notices
