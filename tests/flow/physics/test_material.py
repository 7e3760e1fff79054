"""Laws of viscosity, regions and porous media."""

import math

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_unit_square, meshtags
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow, InputError

DRIVEN = {"left": {"pressure": 2}, "right": "outflow", "default": "wall"}
PERIODIC = {"periodic": [["left", "right"]], "force": [2, 0], "boundaries": {"default": "wall"}}
LAYERS = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Line(1) = {1, 2};
low() = Extrude {0, 0.5, 0} { Line{1}; }; high() = Extrude {0, 0.5, 0} { Line{low(0)}; };
Physical Surface("oil") = {low(1)}; Physical Surface("water") = {high(1)};
Mesh.MeshSizeMax = 0.25;
"""


def rate(flow):
    return flow.history["flow_rates/right"][-1]


@pytest.mark.parametrize("n", [0.3, 0.5, 1.5])
def test_a_power_law_channel_has_its_flow_rate_and_its_wall_force(solved, n):
    flow = solved((8, 24), mu={"power_law": {"k": 1, "n": n}}, boundaries=DRIVEN, forces=["top"])
    assert rate(flow) == pytest.approx(n / (4 * n + 2), rel=2e-3)
    assert flow.history["forces/top"][-1] == pytest.approx([1, 1], abs=5e-3)
    assert flow.history["iterations"][-1] <= 12


@pytest.mark.parametrize(
    ("cells", "keys"), [((3, 8), {"element": "P3P2"}), ((3, 16), {"method": "direct"})]
)
@pytest.mark.usefixtures("unoptimised")
def test_a_law_works_with_each_element_and_method(solved, cells, keys):
    flow = solved(cells, mu="shear_rate^-0.5", **PERIODIC, **keys)
    assert rate(flow) == pytest.approx(0.125, rel=1e-3)


def test_a_bingham_fluid_has_a_plug(solved):
    law = {"herschel_bulkley": {"yield_stress": 0.5, "k": 1}}
    probes = {"middle": [0.5, 0.5], "edge": [0.5, 0.72], "beyond": [0.5, 0.875]}
    flow = solved((4, 24), mu=law, probes=probes, equations="stokes", **PERIODIC)
    middle, edge, beyond = (flow.history[f"probes/{name}/velocity"][-1, 0] for name in probes)
    assert [middle, beyond] == pytest.approx([0.0625, 0.046875], rel=1e-2)
    assert edge == pytest.approx(middle, rel=5e-3)
    assert flow.history["iterations"][-1] <= 20


def test_blood_has_the_same_flow_in_any_units(solved):
    def speed(length, time):
        """The case is in SI units, but for a length and a time."""
        pascal = length * time**2
        law = {"mu_0": 0.056 * pascal / time, "mu_inf": 0.00345 * pascal / time}
        mesh = create_unit_square(MPI.COMM_SELF, 6, 6)
        mesh.geometry.x[:] *= 4e-3 / length
        case = {
            "mu": {"carreau": law | {"lam": 3.313 / time, "n": 0.3568}},
            "rho": 1060 * length**3,
            "force": [0, f"-9.81*rho*{time**2 / length}"],
            "where": {"lid": f"y == {4e-3 / length}"},
            "boundaries": {"lid": {"velocity": [0.1 * time / length, 0]}, "default": "wall"},
        }
        (flow := Flow(mesh, case)).run()
        return flow.u.x.array * length / time

    np.testing.assert_allclose(speed(1, 1), speed(1e-3, 60), atol=1e-9)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_law_keeps_the_order_in_time(solved, order):
    def error(step):
        # In this shear flow, mu is uniform, and the force on the lid shows it.
        shear = "y*(2 + sin(3*t))"
        flow = solved(
            (3, 3),
            mu="(1 + t)*shear_rate^-0.5",
            initial=[shear, 0],
            force=["3*y*cos(3*t)", 0],
            periodic=[["left", "right"]],
            boundaries={"top": {"traction": ["(1 + t)*sqrt(2 + sin(3*t))", 0]}, "bottom": "wall"},
            time={"end": 0.8, "step": step, "order": order},
        )
        return abs(flow.history["flow_rates/right"][-1] - (2 + math.sin(2.4)) / 2)

    assert math.log2(error(1 / 40) / error(1 / 80)) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize("refine", [0, 1])
def test_each_region_has_its_viscosity(tmp_path, refine):
    (tmp_path / "layers.geo").write_text(LAYERS)
    domain = mesh_gen.read(tmp_path / "layers.geo", refine=refine)
    case = {
        "where": {"lid": "y == 1", "floor": "y == 0"},
        "boundaries": {"lid": {"velocity": [1, 0]}, "floor": "wall", "default": "outflow"},
        "equations": "stokes",
        "probes": {"between": [0.3, 0.5]},
        "forces": ["lid"],
    }
    (flow := Flow(domain, case | {"mu": {"regions": {"Oil": 99, "default": 1}}})).run()
    assert flow.history["probes/between/velocity"][-1] == pytest.approx([0.01, 0], abs=1e-8)
    assert flow.history["forces/lid"][-1] == pytest.approx([-1.98, 0], abs=1e-7)
    with pytest.raises(InputError, match=r"mu.regions: no value for \d+ cells, such as the one at"):
        Flow(domain, case | {"mu": {"regions": {"oil": 99}}})
    with pytest.raises(InputError, match=r"no region 'oill'. Did you mean 'oil'"):
        Flow(domain, case | {"mu": 1, "permeability": {"regions": {"oill": 1}}})


@pytest.mark.parametrize("time", ["steady", {"end": 3, "step": 0.1}])
def test_a_brinkman_channel_has_its_flow_rate(solved, time):
    flow = solved((4, 16), mu=2, permeability=0.01, boundaries=DRIVEN, time=time)
    assert rate(flow) == pytest.approx(0.01 * (1 - 0.2 * math.tanh(5)), rel=1e-3)


@pytest.mark.parametrize("time", ["steady", {"end": 0.5, "step": 0.025}])
def test_a_power_law_in_pores_follows_darcy_at_their_shear_rate(solved, time):
    k, n, K = 0.1, 0.4, 1e-3
    keys = PERIODIC | {"boundaries": {"default": "slip"}, "equations": "stokes", "time": time}
    flow = solved((4, 4), mu={"power_law": {"k": k, "n": n}}, permeability=K, **keys)
    speed = (2 * K ** ((n + 1) / 2) / k) ** (1 / n)
    assert flow.u.x.array[::2] == pytest.approx(speed, rel=1e-4)


def test_a_power_law_starts_from_rest_through_a_porous_region(solved):
    keys = PERIODIC | {"equations": "stokes", "permeability": "if(x > 0.5, 1e-3, 1e6)"}
    steady, started = (
        solved((8, 8), mu={"power_law": {"k": 0.1, "n": 0.4}}, time=time, **keys).u.x.array
        for time in ("steady", {"end": 1, "step": 0.05})
    )
    assert abs(started - steady).max() < 1e-2 * steady.max()


@pytest.mark.parametrize("permeability", [1e-2, 1e-6, 1e-12])
def test_a_filter_follows_darcy_however_tight_it_is(permeability):
    mesh = create_unit_square(MPI.COMM_SELF, 20, 20)
    cells = np.arange(800, dtype=np.int32)
    inside = abs(compute_midpoints(mesh, 2, cells)[:, 0] - 0.5) < 0.1
    case = {
        "mu": 1e-3,
        "equations": "stokes",
        "permeability": {"regions": {7: permeability}},
        "where": {"left": "x == 0", "right": "x == 1"},
        "boundaries": DRIVEN | {"default": "slip"},
    }
    (flow := Flow(mesh, case, cell_tags=meshtags(mesh, 2, cells[inside], 7))).run()
    assert rate(flow) == pytest.approx(permeability / 1e-3 * 2 / 0.2, rel=2e-2)
    assert flow.history["iterations"][-1] < 120


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu": "0.9 - x"}, r"mu: must be positive, but is -\S+ at \(0\.9"),
        ({"mu": "1 - t", "time": {"end": 2, "step": 0.4}}, r"must be positive.* where t = 1$"),
        ({"mu": "1 + t"}, "mu: depends on t, but the flow is steady"),
        ({"permeability": "x - 0.5"}, "permeability: must be positive"),
        ({"permeability": "shear_rate"}, "cannot depend on shear_rate here"),
        ({"mu": {"power_law": {"k": 1}}}, "mu.power_law.n: this key needs a value"),
        ({"mu": {"power_law": {"k": 1, "n": 0}}}, "mu.power_law.n: expected a positive number"),
        ({"mu": {"careau": {}}}, "Did you mean carreau"),
        ({"mu": "1 + x", "force": ["mu", 0]}, "unknown name 'mu'"),
        ({"mu": "1 + x", "method": "schur"}, "method 'schur' cannot take a mu that varies"),
    ],
)
def test_bad_materials_are_refused_by_name(solved, keys, message):
    with pytest.raises(InputError, match=message):
        solved((4, 4), boundaries=DRIVEN, **keys)
