"""Gravity and a high pressure level change the pressure, and nothing else."""

import json

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow
from stokes_gen._results.store import read_result

WEIGHT = 9810
WATER = {"mu": 1e-3, "rho": 1000}
CURVED = 'SetFactory("OpenCASCADE"); Mesh.ElementOrder = 2; Mesh.MeshSizeMax = {size};\n{shape}\n'
TANKS = {2: "Disk(1) = {3, 2, 0, 0.5};", 3: "Sphere(1) = {3, 2, 1, 0.5};"}


def curved(folder, shape, size):
    (folder / "shape.geo").write_text(CURVED.format(shape=shape, size=size))
    return mesh_gen.read(folder / "shape.geo", MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("dim", "keys"),
    [
        (2, {"equations": "stokes"}),
        (2, {"element": "P3P2"}),
        (2, {"time": {"end": 0.3, "step": 0.1}}),
        (2, {"time": {"end": 0.3, "step": 0.1}, "method": "projection"}),
        (3, {}),
    ],
    ids=str,
)
def test_water_in_a_round_tank_stays_at_rest(tmp_path, dim, keys):
    """KratosMultiphysics/Kratos#9946."""
    domain = curved(tmp_path, TANKS[dim], 0.1 * dim)
    force, probe = np.array([0, -WEIGHT, 0][:dim]), [3.1, 2.2, 1][:dim]
    case = {"boundaries": {"default": "wall"}, "forces": ["default"], "probes": {"a": probe}}
    flow = Flow(domain, WATER | case | {"force": force.tolist()} | keys)
    flow.run()
    assert abs(flow.u.x.array).max() < 1e-12
    assert flow.history["forces/default"][-1] == pytest.approx(force * domain.measure, abs=1e-6)
    assert flow.history["probes/a/pressure"][-1] == pytest.approx(-0.2 * WEIGHT, rel=2e-3)
    y = flow.p.function_space.tabulate_dof_coordinates()[:, 1]
    assert np.ptp(flow.p.x.array + WEIGHT * y) < 1e-8


def test_a_shaken_tank_moves_as_one(tmp_path):
    case = {"boundaries": {"default": "wall"}, "forces": ["default"], "force": ["1e3*t", -WEIGHT]}
    domain = curved(tmp_path, TANKS[2], 0.2)
    flow = Flow(domain, WATER | case | {"time": {"end": 0.3, "step": 0.1}})
    flow.run()
    assert abs(flow.u.x.array).max() < 1e-12
    sideways = flow.history["forces/default"][:, 0]
    assert sideways == pytest.approx(1e3 * flow.history["time"] * domain.measure)


@pytest.mark.parametrize("outlet", ["pressure", "traction"])
def test_gravity_adds_only_buoyancy_to_an_open_flow(coarse_cylinder, outlet):
    domain = mesh_gen.read(coarse_cylinder, MPI.COMM_SELF)

    def run(weight):
        level = f"101325*{weight}/{WEIGHT} - {weight}*y"
        opening = {outlet: level if outlet == "pressure" else [f"-({level})", 0]}
        boundaries = {"inlet": {"flow_rate": 1e-5}, "outlet": opening, "default": "wall"}
        case = {"boundaries": boundaries, "force": [0, -weight], "forces": ["cylinder"]}
        flow = Flow(domain, WATER | case | {"probes": {"a": [1, 0.3]}})
        flow.run()
        assert not any("spills" in notice for notice in flow.notices)
        return flow

    plain, heavy = run(0), run(WEIGHT)
    assert abs(heavy.u.x.array - plain.u.x.array).max() < 1e-3 * abs(plain.u.x.array).max()
    added = {key: (heavy.history[key] - plain.history[key])[0] for key in plain.history}
    buoyancy = WEIGHT * (2.2 * 0.41 - domain.measure)
    assert added["forces/cylinder"] == pytest.approx([0, buoyancy], abs=1e-7)
    assert added["probes/a/pressure"] == pytest.approx(101325 - 0.3 * WEIGHT, abs=1e-7)


def test_a_force_still_drives_a_flow_between_open_ends(channel):
    boundaries = {"inlet": "outflow", "outlet": "outflow", "default": "wall"}
    flow = channel(boundaries=boundaries, force=[0.12, 0], equations="stokes")
    flow.run()
    assert flow.history["flow_rates/outlet"][0] == pytest.approx(1, rel=1e-8)
    assert abs(flow.p.x.array).max() < 1e-8
    assert not flow.notices


def test_a_uniform_pressure_across_gravity_gets_a_notice(channel):
    [notice] = channel(force=[0, -WEIGHT]).notices
    assert "over outlet" in notice and "-9810*y" in notice


def test_the_accuracy_does_not_depend_on_the_pressures_level():
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [1e-4, 1e-5]], (30, 4))
    ends = {"inlet": {"pressure": 101325.01}, "outlet": {"pressure": 101325}, "default": "wall"}
    flow = Flow(
        mesh, WATER | {"where": {"inlet": "x == 0", "outlet": "x == 1e-4"}, "boundaries": ends}
    )
    flow.run()
    rates = [flow.history[f"flow_rates/{end}"][0] for end in ("inlet", "outlet")]
    poiseuille = 1e-15 * 0.01 / (12 * 1e-3 * 1e-4)
    assert np.divide(rates, poiseuille) == pytest.approx([-1, 1], rel=1e-8)
    assert flow.p.x.array.min() == pytest.approx(101325, abs=1e-9)


@pytest.mark.parametrize(
    ("length", "keys"),
    [
        (1e3, {}),
        (1e5, {}),
        (1e6, {"method": "direct"}),
        (1e3, {"equations": "stokes"}),
        (1e4, {"time": {"end": 30, "step": 1}}),
    ],
    ids=str,
)
def test_a_long_channel_converges(length, keys):
    """NaluCFD/Nalu#6."""
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [length, 1]], (250, 6))
    ends = {"inlet": {"flow_rate": 1}, "outlet": "outflow", "default": "wall"}
    case = {"mu": 1, "where": {"inlet": "x == 0", "outlet": f"x == {length}"}, "boundaries": ends}
    flow = Flow(mesh, case | {"probes": {"a": [0, 0.5]}} | keys)
    flow.run()
    assert flow.history["probes/a/pressure"][-1] == pytest.approx(12 * length, rel=1e-6)
    if "time" not in keys and flow.history["residual"][-1] > 1e-10:
        assert any("terms that cancel" in notice for notice in flow.notices)


def test_gravity_survives_a_restart_on_other_ranks(app, tmp_path):
    (tmp_path / "tank.geo").write_text(CURVED.format(shape=TANKS[2], size=0.2))
    lid = {"default": {"velocity": ["-1e-3*(y - 2)", "1e-3*(x - 3)"]}}
    case = WATER | {"mesh": "tank.geo", "boundaries": lid, "force": [0, -WEIGHT], "rtol": 1e-10}
    case |= {"forces": ["default"], "probes": {"a": [3.1, 2.2]}, "time": {"end": 8, "step": 1}}
    (tmp_path / "tank.yaml").write_text(json.dumps(case))
    for words in (
        ["case=tank.yaml", "folder=whole"],
        ["case=tank.yaml", "folder=half", "time.end=4"],
        ["restart=half", "folder=rest", "time.end=8", "ranks=2"],
    ):
        done = app(*words, "output.picture=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    whole, rest = (read_result(tmp_path / name).history for name in ("whole", "rest"))
    assert abs(whole.probe_velocities["a"]).max() < 1e-3
    assert rest.probe_velocities["a"] == pytest.approx(whole.probe_velocities["a"], abs=1e-10)
    assert rest.probe_pressures["a"] == pytest.approx(whole.probe_pressures["a"], abs=1e-8)
    assert rest.forces["default"] == pytest.approx(whole.forces["default"], abs=1e-7)
