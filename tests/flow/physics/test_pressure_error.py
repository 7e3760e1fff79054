"""The pressure's error must not spoil the velocity: in boundary layers, and in layered fluids."""

import numpy as np
import pytest
from dolfinx.mesh import DiagonalType, create_box, create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow

PLACES = 0.3, 0.5, 0.7


def plate(angle=0.0, **keys):
    """Return the wall shear over Blasius's at three places, at Re 10⁶, and the flow."""
    mesh = create_rectangle(
        MPI.COMM_SELF, [[-8, 0], [20, 24]], (28, 24), diagonal=DiagonalType.left
    )
    i, j = mesh.geometry.x[:, :2].T.copy()
    x = np.where(i < 0, -0.3 * (1.8**-i - 1) / (1.8**8 - 1), (1.25**i - 1) / (1.25**20 - 1))
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    y = 0.5 * (1.4**j - 1) / (1.4**24 - 1)
    mesh.geometry.x[:, :2] = np.outer(x, along) + np.outer(y, across)
    case = {
        "mu": 1e-6,
        "where": {
            "inlet": lambda x: along @ x[:2] < -0.3 + 1e-9,
            "ahead": lambda x: (across @ x[:2] < 1e-9) & (along @ x[:2] < 1e-9),
            "plate": lambda x: (across @ x[:2] < 1e-9) & (along @ x[:2] > -1e-9),
        },
        "boundaries": {
            "inlet": {"velocity": along.tolist()},
            "ahead": "slip",
            "plate": "wall",
            "default": "outflow",
        },
        "probes": {f"p{k}": (x * along + 1e-6 * across).tolist() for k, x in enumerate(PLACES)},
        "time": "steady",
    }
    flow = Flow(mesh, case | keys)
    flow.run()
    slopes = [flow.history[f"probes/p{k}/velocity"][-1] @ along / 1e-6 for k in range(3)]
    return slopes / (0.332057 / np.sqrt(1e-6 * np.array(PLACES))), flow


@pytest.mark.parametrize("angle", [0, 0.6])
def test_a_plate_has_the_shear_of_blasius(angle):
    shear, flow = plate(angle)
    assert shear == pytest.approx(1, abs=0.01)
    assert flow._flow.linear.iterations < 400
    assert not [each for each in flow.notices if "factoris" in each]


def test_the_plain_equations_miss_it():
    shear, _ = plate(stabilisation="none", method="direct", mu=1e-5)
    assert abs(shear * np.sqrt(10) - 1).max() > 0.1


def test_regular_cells_keep_the_plain_equations(channel):
    flows = [channel(mu=0.003, force=["y", 0], stabilisation=each) for each in ("auto", "none")]
    for flow in flows:
        flow.run()
    assert (flows[0].u.x.array == flows[1].u.x.array).all()


def test_a_splitting_scheme_says_that_it_lacks_the_term(channel):
    flow = channel((2, 16), method="projection", time={"end": 0.1, "step": 0.05})
    assert sum("grad-div" in each for each in flow.notices) == 1


WATER = {"rho": 1000, "mu": 1e-3, "time": "steady", "where": {"top": "y == 1", "floor": "y == 0"}}
WATER |= {"boundaries": {"default": "wall"}, "force": [0, "-9.81*rho*(1 - 2e-4*(T - 293))"]}
HEAT = {"diffusivity": 1.4e-7, "boundaries": {"top": {"value": 333}, "floor": {"value": 293}}}
LAYERED = {"scalars": {"T": HEAT | {"initial": "293 + 40*y"}}}


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    """A tank of unaligned cells, one of whose sides is curved."""
    path = tmp_path_factory.mktemp("tank") / "tank.geo"
    path.write_text(
        """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {1, 0.5, 0, 0.2};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
        Mesh.MeshSizeMax = 0.12; Mesh.ElementOrder = 2;"""
    )
    return mesh_gen.read(path, comm=MPI.COMM_SELF)


@pytest.mark.parametrize("element", ["P2P1", "P3P2"])
@pytest.mark.parametrize("time", ["steady", {"end": 20}], ids=["steady", "in time"])
def test_warm_water_rests_on_cold(element, time):
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 1]], (6, 6))
    more = {"element": element, "time": time, "forces": ["floor"], "probes": {"a": [0.5, 0.5]}}
    flow = Flow(mesh, WATER | LAYERED | more)
    flow.run()
    assert abs(flow.u.x.array).max() < 1e-9
    assert flow.notices == ()
    # The pressure is 9810 (0.004 y² − y) less its mean, which P1 takes at its nodes.
    mean = 9810 * (0.004 / 3 - 0.5)
    assert flow.history["probes/a/pressure"][-1] == pytest.approx(9810 * -0.499 - mean, abs=0.2)
    assert flow.history["forces/floor"][-1, 1] == pytest.approx(mean, abs=0.2)


def test_the_plain_equations_stir_it(tank):
    speeds = {}
    for each in ("auto", "none"):
        flow = Flow(tank, WATER | LAYERED | {"time": {"end": 5, "step": 1}, "stabilisation": each})
        flow.run()
        speeds[each] = abs(flow.u.x.array).max()
    assert speeds["auto"] < 1e-3 * speeds["none"]


def test_layers_are_found_without_a_first_guess():
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 1]], (6, 6))
    flow = Flow(mesh, WATER | {"scalars": {"T": HEAT}})
    flow.run()
    assert abs(flow.u.x.array).max() < 1e-9


def test_a_thermocline_rests_under_an_open_top(tank):
    pressure = -9810 * (1 - 2e-4 * 20)  # The tanh adds nothing between the floor and the top.
    keys = {
        "scalars": {"T": {"diffusivity": 1.4e-7, "initial": "313 + 20*tanh((y - 0.5)/0.2)"}},
        "boundaries": {"top": {"pressure": 101325}, "default": "wall"},
        "time": {"end": 10, "step": 1},
    }
    flow = Flow(tank, WATER | keys | {"probes": {"low": [0, 0]}})
    flow.run()
    assert abs(flow.u.x.array).max() < 2e-6
    assert flow.history["probes/low/pressure"][-1] == pytest.approx(101325 - pressure, abs=0.01)


def test_a_given_weight_along_any_direction_moves_nothing_in_3d():
    mesh = create_box(MPI.COMM_SELF, [[0, 0, 0], [1, 1, 1]], (3, 3, 3))
    force = [f"-{c}*9810*exp(-0.1*(0.6*x + 0.8*z))" for c in (0.6, 0, 0.8)]
    flow = Flow(mesh, WATER | {"force": force, "equations": "stokes"})
    flow.run()
    assert abs(flow.u.x.array).max() < 1e-3  # The plain equations give hundreds.


@pytest.mark.parametrize(("outside", "advice"), [(0, None), (0.25, "add 1775*y")])
def test_the_advice_on_an_openings_pressure_is_for_the_fluid_outside(channel, outside, advice):
    walls = {"inlet": {"value": 1}, "outlet": {"value": outside}}
    flow = channel(
        force=[0, "7100*T"],
        boundaries={"outlet": "outflow", "default": "wall"},
        scalars={"T": {"diffusivity": 1, "boundaries": walls}},
    )
    said = [each for each in flow.notices if "spills" in each]
    assert [advice in each for each in said] == [True] * bool(advice)


@pytest.mark.parametrize("element", ["P2P1", "P3P2"])
@pytest.mark.parametrize("permeability", [1e-10, 1e-4, 1e-2])
def test_a_porous_channel_has_brinkmans_loss_whether_or_not_its_layers_are_resolved(
    channel, element, permeability
):
    driven = {"inlet": {"pressure": 2 / permeability}, "outlet": "outflow", "default": "wall"}
    flow = channel(
        (4, 8),
        mu=1,
        permeability=permeability,
        equations="stokes",
        boundaries=driven,
        element=element,
    )
    flow.run()
    layer = 2 * np.sqrt(permeability)
    exact = 1 - layer * np.tanh(1 / layer)
    assert flow.history["flow_rates/outlet"] == pytest.approx(exact, rel=4e-3)


def test_an_inlet_beside_a_porous_solid_lets_nothing_in_through_its_wall(channel):
    flow = channel(
        permeability="if(y < 0.25, 1e-12, 1e9)",
        where={"inlet": "x == 0 and y >= 0.25", "outlet": "x == 2 and y >= 0.25"},
        boundaries={"inlet": {"velocity": [0.1, 0]}, "outlet": "outflow", "default": "wall"},
    )
    flow.run()
    through = flow.history["flow_rates/inlet"] + flow.history["flow_rates/outlet"]
    assert through == pytest.approx(0, abs=1e-9)


def test_a_frit_in_a_pipe_has_darcys_loss(tmp_path):
    path = tmp_path / "frit.geo"
    path.write_text(
        """SetFactory("OpenCASCADE");
        For k In {0:2}
            Cylinder(k + 1) = {3*k, 0, 0, 3, 0, 0, 2};
        EndFor
        Coherence; Physical Volume("open") = {1, 3}; Physical Volume("frit") = {2};
        Mesh.MeshSizeMax = 1.2; Mesh.ElementOrder = 2;"""
    )
    case = WATER | {
        "force": [0, 0, 0],
        "permeability": {"regions": {"frit": 1e-12}},
        "where": {"in": "x == 0", "out": "x == 0.009"},
        "boundaries": {"in": {"flow_rate": "0.01*pi*0.002^2"}, "out": "outflow", "default": "wall"},
    }
    flow = Flow(mesh_gen.read(path, scale=1e-3, comm=MPI.COMM_SELF), case)
    flow.run()
    assert flow.history["pressures/in"] == pytest.approx(30_000, rel=0.01)
    assert flow.history["flow_rates/out"] == pytest.approx(0.01 * np.pi * 0.002**2, rel=1e-6)


def test_a_heated_cavity_is_the_same_upside_down():
    energies = []
    for sign in (1, -1):
        mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 1]], (5, 5))
        mesh.geometry.x[:, 1] **= 1.5
        mesh.geometry.x[:] *= sign
        walls = {"hot": {"value": 1}, "cold": {"value": 0}}
        keys = {"mu": 1, "rho": 1, "force": [0, f"{sign}*1e4*T"]}
        keys |= {"where": {"hot": "x == 0", "cold": f"x == {sign}"}}
        flow = Flow(
            mesh, WATER | keys | {"scalars": {"T": {"diffusivity": 1, "boundaries": walls}}}
        )
        flow.run()
        energies.append(flow.history["kinetic_energy"][0])
    assert energies[0] == pytest.approx(energies[1], rel=1e-8)
