"""Scalars at openings, across thin walls, and in several materials."""

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_rectangle, meshtags
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow, InputError

pytestmark = pytest.mark.usefixtures("unoptimised")

WALLS = {"default": "wall"}
STREAM = {"default": {"velocity": [1, 0]}}
OPENED = {"left": {"velocity": [1, 0]}, "right": "outflow", "default": "slip"}


def last(flow, name):
    return flow.history[name][-1]


def shape(folder, text):
    (path := folder / "shape.geo").write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
    return mesh_gen.read(path, comm=MPI.COMM_SELF)


def test_an_outlet_that_takes_fluid_back_adds_nothing_to_a_dye(channel):
    dye = {"diffusivity": 1e-4, "boundaries": {"inlet": {"value": "y > 0.5"}}}
    ends = {"inlet": {"flow_rate": "0.5 + sin(t)"}, "outlet": "outflow", "default": "wall"}
    keys = {"boundaries": ends, "time": {"end": 5.5, "step": 0.1}, "stabilisation": "none"}
    flow = channel((12, 6), mu=0.02, scalars={"c": dye}, probes={"out": [2, 0.75]}, **keys)
    flow.run()
    back, found = flow.history["flow_rates/outlet"] < -0.4, flow.history["probes/out/c"]
    assert found.max() > 0.9  # The dye had arrived. What comes back is the initial 0.
    assert abs(found[back][-5:]).max() < 0.05
    assert abs(flow.history["fluxes/c/outlet"][back]).max() < 1e-3


def test_a_hot_wall_that_faces_an_opening_loses_heat(solved):
    def heat(**keys):
        wall = {"left": {"value": 1}} | keys.pop("boundaries", {})
        scalars = {"T": {"diffusivity": 1, "boundaries": wall} | keys}
        sides = {"right": "outflow", "default": "wall"}
        flow = solved((8, 8), mu=0.71, force=[0, "7100*T"], boundaries=sides, scalars=scalars)
        assert last(flow, "fluxes/T/right") == pytest.approx(-last(flow, "fluxes/T/left"), 1e-8)
        return last(flow, "fluxes/T/right")

    assert heat(initial=0) == pytest.approx(3.4, rel=0.03)
    assert heat(initial=0.3, boundaries={"right": {"backflow": 0}}) == pytest.approx(heat(), 1e-7)


@pytest.mark.parametrize(
    ("keys", "entering"),
    [({"initial": 5}, 5), ({"initial": 5, "boundaries": {"left": {"backflow": 7}}}, 7)],
)
def test_what_enters_has_the_backflow_value_or_else_the_initial_one(solved, keys, entering):
    heated = {"conductivity": 0.3, "capacity": 4, "source": 2} | keys
    flow = solved((4, 4), boundaries=OPENED, scalars={"T": heated})
    assert last(flow, "fluxes/T/left") == pytest.approx(-4 * entering, rel=1e-9)
    assert last(flow, "fluxes/T/right") == pytest.approx(4 * entering + 2, rel=1e-9)


def test_without_an_initial_value_a_steady_inflow_is_like_the_inlets(solved):
    sides = {"left": {"velocity": [1, 0]}, "bottom": {"velocity": [0, 1]}, "default": "outflow"}
    scalar = {"diffusivity": 0.1, "boundaries": {"left": {"value": 293}}}
    flow = solved((4, 4), boundaries=sides, scalars={"T": scalar})
    assert flow.scalars["T"].x.array == pytest.approx(293, rel=1e-9)
    assert any("so 293 is taken" in each for each in flow.notices)


def test_a_curved_wall_that_slides_lets_nothing_in(tmp_path):
    domain = shape(tmp_path, "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.4;")
    scalar = {"diffusivity": 0.01, "source": 1, "initial": 0}
    turning = {"boundaries": {"default": {"velocity": ["-y", "x"]}}, "initial": ["-y", "x"]}
    flow = Flow(
        domain, {"mu": 1, "scalars": {"c": scalar}, "time": {"end": 2, "step": 1}} | turning
    )
    flow.run()
    assert flow.scalars["c"].x.array == pytest.approx(2, rel=1e-5)


def test_a_backflow_on_a_wall_gets_a_notice(solved):
    scalar = {"diffusivity": 1, "boundaries": {"left": {"value": 1}, "top": {"backflow": 0}}}
    flow = solved((3, 3), boundaries=OPENED, scalars={"T": scalar})
    assert any("top.backflow: is ignored" in each for each in flow.notices)


def air_on_glass(**keys):
    mesh = create_rectangle(MPI.COMM_SELF, [[0, -0.002], [0.01, 0.002]], (5, 4))
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    mesh.topology.create_connectivity(2, 2)
    glass = compute_midpoints(mesh, 2, cells)[:, 1] < 0
    ends = {"lid": {"value": 300}, "base": {"value": 350}}
    case = {
        "rho": 1.2,
        "mu": 1.8e-5,
        "permeability": {"regions": {"2": 1e-16}},
        "where": {"lid": "y == 0.002", "base": "y == -0.002"},
        "boundaries": WALLS,
        "probes": {"joint": [0.005, 0]},
        "time": keys.pop("time", "steady"),
        "scalars": {"T": {"boundaries": ends} | keys},
    }
    flow = Flow(mesh, case, cell_tags=meshtags(mesh, 2, cells, (1 + glass).astype(np.int32)))
    flow.run()
    return flow


CONDUCTIVITY = {"regions": {"1": 0.026, "2": 1}}
CAPACITY = {"regions": {"1": 1206, "2": 2e6}}


def test_two_materials_meet_at_the_temperature_of_their_conductivities():
    flow = air_on_glass(conductivity=CONDUCTIVITY, capacity=CAPACITY)
    assert last(flow, "probes/joint/T") == pytest.approx(350 - 50 * 0.026 / 1.026, rel=1e-10)
    assert last(flow, "fluxes/T/lid") == pytest.approx(50 * 0.01 / (0.002 / 0.026 + 0.002))
    assert not flow.notices


def test_each_material_warms_by_its_own_capacity():
    heated = {"conductivity": CONDUCTIVITY, "capacity": CAPACITY, "initial": 300, "boundaries": {}}
    source = {"regions": {"1": 3 * 1206, "2": 3 * 2e6}}
    flow = air_on_glass(**heated, source=source, time={"end": 2, "step": 1})
    assert flow.scalars["T"].x.array == pytest.approx(306, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "notice"),
    [
        ({"diffusivity": {"regions": {"1": 2e-5, "2": 5e-7}}}, "give conductivity and capacity"),
        ({"conductivity": CONDUCTIVITY}, "no capacity is given"),
    ],
)
def test_coefficients_that_may_mislead_get_a_notice(keys, notice):
    (found,) = air_on_glass(**keys).notices
    assert notice in found


def test_a_capacity_only_scales_the_equation(solved):
    def field(**keys):
        ends = {"left": {"value": "y > 0.5"}, "right": {"value": 0}}
        flow = solved((5, 5), boundaries=STREAM, scalars={"T": {"boundaries": ends} | keys})
        return flow.scalars["T"].x.array

    assert field(conductivity=4e3, capacity=4e6) == pytest.approx(field(diffusivity=1e-3), abs=1e-8)


def test_the_fluxes_follow_a_flow_that_heat_and_a_resistance_change(channel):
    ends = {"inlet": {"flow_rate": 1}, "outlet": {"resistance": 1}, "default": "wall"}
    values = {"inlet": {"value": 0}, "outlet": {"flux": 0}, "default": {"value": 2}}
    scalars = {"T": {"diffusivity": 0.01, "boundaries": values}}
    flow = channel((16, 12), mu="exp(-T)", boundaries=ends, scalars=scalars)
    flow.run()
    found = [last(flow, f"fluxes/T/{name}") for name in ends]
    assert found[1] == pytest.approx(0.4678, rel=0.02)
    assert abs(sum(found)) < 1e-9


@pytest.fixture(scope="module")
def across_a_plate(tmp_path_factory):
    """``across_a_plate(conditions)`` has heat flow down through a long thin wall at y = 0.5."""
    text = """Rectangle(1) = {0, 0, 0, 10, 1}; Point(5) = {1, 0.5, 0}; Point(6) = {9, 0.5, 0};
        Line(5) = {5, 6}; Curve{5} In Surface{1}; Mesh.MeshSizeMax = 0.3;
        Physical Curve("plate") = {5}; Physical Surface("fluid") = {1};"""
    domain = shape(tmp_path_factory.mktemp("plate"), text)

    def run(conditions):
        ends = {"top": {"value": 1}, "bottom": {"value": 0}} | conditions
        case = {"mu": 1, "where": {"top": "y == 1", "bottom": "y == 0"}}
        case["probes"] = {"above": [5, 0.51], "below": [5, 0.49]}
        case["scalars"] = {"T": {"conductivity": 2, "capacity": 5, "boundaries": ends}}
        flow = Flow(domain, case | {"boundaries": WALLS | {"plate": "wall"}})
        flow.run()
        said = [each for each in flow.notices if "scalars.T" in each]
        return [last(flow, f"probes/{name}/T") for name in case["probes"]], said

    return run


@pytest.mark.parametrize(("contact", "above"), [(0, 0.51), (0.5, 0.755)])
def test_a_thin_wall_conducts_with_its_contact_resistance(across_a_plate, contact, above):
    found, notices = across_a_plate({"plate": {"contact": contact}})
    assert found == pytest.approx([above, 1 - above], abs=1e-4)
    assert not notices


def test_a_notice_says_that_a_thin_wall_insulates_unless_the_case_does(across_a_plate):
    found, (notice,) = across_a_plate({})
    assert found == pytest.approx([1, 0], abs=1e-3)
    assert "plate insulates" in notice
    assert across_a_plate({"plate": {"flux": 0}})[1] == []


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"plate": {"contact": -1}}, "plate.contact: is negative"),
        ({"top": {"contact": 1}}, "top.contact: this boundary has fluid on one side only"),
        ({"top": {"value": 1, "backflow": 0}}, "may also stand beside a flux"),
    ],
)
def test_bad_conditions_are_refused_by_name(across_a_plate, conditions, message):
    with pytest.raises(InputError, match=message):
        across_a_plate(conditions)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs either a diffusivity"),
        ({"diffusivity": 1, "capacity": 2}, "needs either a diffusivity"),
        ({"conductivity": 1, "capacity": {"regions": {"1": 1, "2": 0}}}, "must be positive"),
        ({"conductivity": 1, "capacity": {"regions": {"1": 1}}}, "no value for 20 cells"),
    ],
)
def test_bad_coefficients_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        air_on_glass(**keys)
