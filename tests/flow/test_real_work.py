"""Thin walls, curved slip, pulsing inlets, outlets with circuits, and the numbers that come out."""

import numpy as np
import pytest
from dolfinx.mesh import create_box, create_rectangle, locate_entities, meshtags
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow, InputError
from validation import engineering

BAFFLE = """
h = 0.125;
Point(1) = {0, 0, 0, h}; Point(2) = {4, 0, 0, h}; Point(3) = {4, 1, 0, h}; Point(4) = {0, 1, 0, h};
Point(5) = {1, 0.5, 0, h}; Point(6) = {3, 0.5, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve{5} In Surface{1};
Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2}; Physical Surface("fluid") = {1};
"""
SHELL = """
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 2};  Sphere(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Mesh.MeshSizeMax = 0.7;  Mesh.MeshSizeFromCurvature = 12;  Mesh.ElementOrder = 2;
"""
THROUGH = {"inlet": {"flow_rate": 1}, "outlet": "outflow", "default": "wall"}
CIRCUIT = {"proximal": 2e3, "distal": 2e4, "capacitance": 2e-5}


def run(mesh, tags=None, **case):
    flow = Flow(mesh, {"mu": 1} | case, tags)
    flow.run()
    return flow


def last(flow):
    return {name: values[-1] for name, values in flow.history.items()}


def meshed(folder, script):
    (folder / "mesh.geo").write_text(script + "\n")
    return mesh_gen.read(folder / "mesh.geo", MPI.COMM_SELF)


@pytest.mark.parametrize("groups", ['("plate") = {5}', '("plate") = {1, 3, 5}'])
def test_a_plate_along_the_flow_makes_two_channels(tmp_path, groups):
    """jaheyns/CfdOF#32."""
    domain = meshed(tmp_path, f"{BAFFLE}Physical Curve{groups};")
    probes = {"on": [2, 0.5], "beside": [2, 0.25]}
    found = last(
        run(domain, equations="stokes", boundaries=THROUGH | {"plate": "wall"}, probes=probes)
    )
    assert found["probes/on/velocity"] == pytest.approx([0, 0], abs=1e-12)
    assert found["probes/beside/velocity"] == pytest.approx([1.5, 0], abs=2e-3)
    with pytest.raises(InputError, match="A thin wall takes wall, slip or a velocity"):
        run(domain, boundaries=THROUGH | {"plate": "outflow"})


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plate_across_the_flow_carries_a_jump_in_pressure(dim):
    make = create_rectangle if dim == 2 else create_box
    mesh = make(MPI.COMM_SELF, [[0] * dim, [2, 1, 1][:dim]], [8, 4, 2][:dim])
    plate = locate_entities(mesh, dim - 1, lambda x: (x[0] == 1) & (x[1] <= 0.5))
    probes = {"front": [1 - 1e-9, 0.2, 0.4][:dim], "back": [1 + 1e-9, 0.2, 0.4][:dim]}
    keys = {"where": {"inlet": "x == 0", "outlet": "x == 2"}, "probes": probes, "forces": [7]}
    found = last(
        run(mesh, meshtags(mesh, dim - 1, plate, 7), boundaries=THROUGH | {7: "wall"}, **keys)
    )
    jump = found["probes/front/pressure"] - found["probes/back/pressure"]
    assert jump > 0.5 * found["pressures/inlet"]
    assert 0.3 * jump < found["forces/7"][0] < jump
    assert found["flow_rates/outlet"] == pytest.approx(1)


def test_couette_flow_has_its_torque_and_turns_as_a_solid_under_slip():
    """feelpp/feelpp#823 and chaos-polymtl/lethe#346."""
    assert all(row.passed for row in engineering.couette())


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_slip_on_a_sphere_conserves_mass_and_holds_nothing_back(tmp_path, method):
    domain = meshed(tmp_path, SHELL)
    keys = {"where": {"core": "x^2 + y^2 + z^2 < 2"}, "equations": "stokes", "method": method}
    keys |= {"torques": {"core": [0, 0, 0]}, "probes": {"a": [1.9, 0, 0]}}
    turning = {"core": {"velocity": ["-y", "x", 0]}}
    found = last(run(domain, boundaries=turning | {"default": "slip"}, **keys))
    assert found["probes/a/velocity"] == pytest.approx([0, 1.9, 0], abs=0.02)
    assert abs(found["flow_rates/default"]) < 1e-12
    assert abs(found["pressures/default"]) < 0.01
    held = last(run(domain, boundaries=turning | {"default": "wall"}, **keys))
    assert held["torques/core"] == pytest.approx([0, 0, -64 * np.pi / 7], rel=0.03, abs=0.1)
    with pytest.raises(InputError, match="can rotate about"):
        run(domain, boundaries={"default": "slip"})


def test_a_warped_cap_gives_exactly_its_flow_rate():
    """SimVascular/SimVascular#452."""
    mesh = create_box(MPI.COMM_SELF, [[0, 0, 0], [1, 1, 1]], [2, 4, 4])
    x = mesh.geometry.x
    x[:, 0] += (x[:, 0] == 0) * np.random.default_rng(0).uniform(-0.011, 0.011, len(x))
    flow = run(mesh, where={"inlet": "x < 0.1", "outlet": "x == 1"}, boundaries=THROUGH)
    assert last(flow)["flow_rates/inlet"] == pytest.approx(-1, rel=1e-13)
    assert "inlet leaves its plane by" in flow.notices[0]


def test_a_uniform_inflow_between_walls_says_what_it_loses(channel):
    """su2code/SU2#1631."""
    (notice,) = channel(boundaries=THROUGH | {"inlet": {"velocity": [1, 0]}}).notices
    assert "inlet is 0.92 of the nominal" in notice and "flow_rate is exact" in notice


@pytest.mark.parametrize("element", ["P2P1", "P3P2"])
def test_a_pulsing_channel_has_womersleys_profile_and_shear(channel, element):
    mu, omega = 0.05, 2 * np.pi
    k = np.sqrt(1j * omega / mu)
    scale = 1 / (1 - np.tanh(k / 2) / (k / 2))
    inlet = {"flow_rate": "0.1 + cos(2*pi*t)", "profile": "womersley"}
    flow = channel(
        (3, 24),
        mu=mu,
        element=element,
        equations="stokes",
        boundaries=THROUGH | {"inlet": inlet, "floor": "wall"},
        time={"end": 4, "step": 0.025, "order": 4},
        wall_shear=["floor"],
        averages={"start": 3},
        lines={"across": {"from": [0, -0.1], "to": [0, 1], "points": 12}},
    )
    flow.run()
    line = flow.lines()["across"]
    y = line["y"][1:]
    wave = scale * (1 - np.cosh(k * (y - 0.5)) / np.cosh(k / 2))
    assert np.isnan(line["velocity_x"][0])
    assert line["velocity_x"][1:] == pytest.approx(0.6 * y * (1 - y) + wave.real, abs=2e-3)
    assert line["mean_velocity_x"][1:] == pytest.approx(0.6 * y * (1 - y), abs=2e-3)

    t = np.linspace(0, 1, 1000, endpoint=False)
    shear = mu * (0.6 + (scale * k * np.tanh(k / 2) * np.exp(1j * omega * t)).real)
    assert last(flow)["wall_shear/floor"] == pytest.approx(shear[0], rel=0.01)
    tawss, osi = (flow.fields[name].x.array for name in ("tawss", "osi"))
    assert np.median(tawss[tawss > 0]) == pytest.approx(abs(shear).mean(), rel=0.01)
    assert np.median(osi[tawss > 0]) == pytest.approx(
        0.5 - shear.mean() / abs(shear).mean() / 2, 0.01
    )


def windkessel_pressure(t):
    """At the flow rate 1 + sin 2πt, from an empty capacitor."""
    life = CIRCUIT["distal"] * CIRCUIT["capacitance"]
    wave = -1j / (1 + 2j * np.pi * life)
    capacitor = 1 + (wave * np.exp(2j * np.pi * t)).real - (1 + wave.real) * np.exp(-t / life)
    return CIRCUIT["proximal"] * (1 + np.sin(2 * np.pi * t)) + CIRCUIT["distal"] * capacitor


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"time": {"end": 1, "step": 0.02}}, 2e-3),
        ({"time": {"end": 1, "step": 0.02, "order": 4, "convection": "implicit"}}, 2e-4),
        ({"time": {"end": 1}, "force": [0, -9.81]}, 1e-4),
        ({"time": {"end": 0.3, "step": 0.02}, "mu": "0.1/(1 + shear_rate^2)^0.1"}, 2e-3),
    ],
)
def test_a_windkessel_has_its_exact_pressure(channel, keys, error):
    ends = {"inlet": {"flow_rate": "1 + sin(2*pi*t)"}, "outlet": {"windkessel": CIRCUIT}}
    flow = channel(boundaries=THROUGH | ends, **{"mu": 0.1} | keys)
    flow.run()
    exact = windkessel_pressure(flow.history["time"])
    assert abs(flow.history["pressures/outlet"] - exact).max() < error * exact.max()
    assert "spills" not in str(flow.notices)


@pytest.mark.parametrize(
    "keys",
    [
        {"equations": "stokes"},
        {"equations": "stokes", "method": "direct"},
        {"mu": 0.02},
        {"mu": "0.1/(1 + shear_rate^2)^0.1"},
        {"time": {"end": 50, "step": 5}},
        {"time": {"end": 50, "step": 5}, "mu": "0.1/(1 + shear_rate^2)^0.1"},
    ],
)
@pytest.mark.parametrize("inlet", [{"flow_rate": 1}, {"pressure": 7500}])
def test_large_resistances_share_the_flow_between_two_outlets(channel, inlet, keys):
    where = {"inlet": "x == 0", "a": "x == 2 and y <= 0.5", "b": "y == 1 and x >= 1.5"}
    circuit = {"proximal": 1e4, "distal": 2e4, "capacitance": 1e-5}
    ends = {"inlet": inlet, "a": {"resistance": 1e4}, "b": {"windkessel": circuit}}
    flow = channel(where=where, boundaries=ends | {"default": "wall"}, **{"mu": 0.1} | keys)
    flow.run()
    found = last(flow)
    assert [found["flow_rates/a"], found["flow_rates/b"]] == pytest.approx([0.75, 0.25], rel=3e-3)
    assert found["pressures/a"] == pytest.approx(1e4 * found["flow_rates/a"], rel=1e-3)


def test_a_capacitor_alone_drains_through_the_channel(channel):
    circuit = {"proximal": 0, "distal": 1e9, "capacitance": 0.5, "initial": 3}
    ends = {"inlet": {"windkessel": circuit}, "outlet": "outflow", "default": "wall"}
    flow = channel(mu=1, rho=1e-6, boundaries=ends, time={"end": 12})
    flow.run()
    assert last(flow)["pressures/inlet"] == pytest.approx(3 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": THROUGH | {"outlet": {"resistance": -1}}}, "at least 0"),
        ({"boundaries": THROUGH | {"outlet": {"windkessel": {"proximal": 1}}}}, "distal: this key"),
        (
            {"boundaries": THROUGH | {"outlet": {"pressure": 1, "profile": "x"}}},
            "belongs to a flow",
        ),
        ({"boundaries": THROUGH | {"inlet": {"flow_rate": abs, "profile": "womersley"}}}, "past"),
        (
            {
                "boundaries": THROUGH | {"outlet": {"resistance": 1}},
                "time": {"end": 1},
                "method": "projection",
            },
            "a resistance or a windkessel needs a coupled method",
        ),
        ({"wall_shear": ["flor"]}, "wall_shear: .*flor"),
        ({"torques": {"floor": [0, 0, 1]}}, "torques.floor: has 3 components"),
        ({"lines": {"../a": {"from": [0, 0], "to": [1, 1]}}}, "part of a file's"),
        ({"lines": {"a": {"from": [5, 0], "to": [6, 1]}}}, "lines.a: all of this line is outside"),
    ],
)
def test_what_cannot_work_is_refused_by_name(channel, keys, message):
    with pytest.raises(InputError, match=message):
        channel(**keys)


def test_the_torque_of_still_water_is_that_of_its_weight(channel):
    keys = {"force": [0, -10], "torques": {"floor": [0, 0]}, "wall_shear": ["floor"]}
    flow = channel(boundaries={"default": "wall"}, **keys)
    flow.run()
    assert last(flow)["torques/floor"] == pytest.approx(-10)
    assert last(flow)["wall_shear/floor"] < 1e-12


def test_a_slow_womersley_profile_does_not_depend_on_the_run_s_end(channel):
    inlet = {"flow_rate": "sin(2*t)^2", "profile": "womersley"}
    boundaries = {"inlet": inlet, "outlet": "outflow", "default": "wall"}
    energies = []
    for end in (0.2, 0.4):
        flow = channel(mu=1e-3, boundaries=boundaries, time={"end": end, "step": 0.1})
        flow.run()
        energies.append(flow.history["kinetic_energy"][1])
    assert energies[0] == pytest.approx(energies[1], rel=1e-3)
