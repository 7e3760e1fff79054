"""Each kind of boundary in a solved flow whose answer is known. test_ranks.py uses 4 ranks."""

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow, InputError

COMM = MPI.COMM_WORLD
SIDES = {"inlet": "x == 0", "outlet": "x == 2", "top": "y == 1"}
INFLOW = {"velocity": ["4*y*(1 - y)", 0]}


def channel(n=2):
    return create_rectangle(COMM, [[0, 0], [2, 1]], [n, n])


def solve(boundaries, mesh=None, **keys):
    case = {"mu": 0.01, "where": SIDES, "boundaries": {"default": "wall"} | boundaries}
    flow = Flow(mesh or channel(), case | {"rtol": 1e-10} | keys)
    flow.run()
    return flow


def error(function, exact):
    x = function.function_space.tabulate_dof_coordinates().T
    difference = function.x.array - np.transpose(exact(*x)).ravel()
    return COMM.allreduce(abs(difference).max(initial=0), MPI.MAX)


def poiseuille(x, y, z):
    return 4 * y * (1 - y), 0 * y


@pytest.mark.parametrize("rho", [1, 1000])
def test_the_pressure_drop_does_not_depend_on_the_density(rho):
    probes = {"in": [0, 0.5], "out": [2, 0.5]}
    keys = {"rho": rho, "probes": probes, "forces": ["top"]}
    history = solve({"inlet": INFLOW, "outlet": "outflow"}, **keys).history
    drop = history["probes/in/pressure"] - history["probes/out/pressure"]
    assert drop == pytest.approx([0.16], rel=1e-5)
    assert history["forces/top"][0] == pytest.approx([0.08, 0.16], rel=1e-5)


# The true traction of Poiseuille flow, with p = 0.08 (2 - x) + 3.
TRACTION_IN = {"traction": [3.16, "-mu*(4 - 8*y)"]}
TRACTION_OUT = {"traction": [-3, "mu*(4 - 8*y)"]}


@pytest.mark.parametrize(
    ("inlet", "outlet"),
    [
        ({"flow_rate": "2/3"}, {"pressure": 3}),
        ({"pressure": 3.16}, {"pressure": 3}),
        (INFLOW, TRACTION_OUT),
        (TRACTION_IN, {"pressure": 3}),
    ],
)
def test_every_way_to_drive_a_channel_gives_poiseuille_flow(inlet, outlet):
    flow = solve({"inlet": inlet, "outlet": outlet}, mu=0.01, rho=0.1)
    assert error(flow.u, poiseuille) < 1e-6
    assert error(flow.p, lambda x, y, z: 3 + 0.08 * (2 - x)) < 1e-6
    assert flow.history["flow_rates/outlet"] == pytest.approx([2 / 3], rel=1e-6)


@pytest.mark.parametrize("outlet", ["outflow", {"flow_rate": "-2/3"}])
def test_a_slanting_slip_face_is_the_middle_of_a_channel(outlet):
    mesh, (c, s) = channel(), (0.6, 0.8)
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ [[c, s], [-s, c]]
    where = {"inlet": "c*x + s*y == 0", "outlet": "c*x + s*y == 2", "top": "c*y - s*x == 1"}
    boundaries = {"inlet": {"flow_rate": "2/3"}, "outlet": outlet, "top": "slip"}
    flow = solve(boundaries, mesh, mu=1, where=where, parameters={"c": c, "s": s})
    assert error(flow.u, lambda x, y, z: np.outer([c, s], 1 - (1 - c * y + s * x) ** 2)) < 1e-7


def test_a_pressure_that_varies_accelerates_a_plug_between_slip_faces():
    boundaries = {"inlet": {"pressure": "12*t"}, "outlet": "outflow", "default": "slip"}
    flow = solve(boundaries, rho=3, time={"end": 0.2, "step": 0.01})
    # ρ du/dt = 12 t / 2. BDF2 is exact for u = t², so only the first step leaves an error.
    assert error(flow.u, lambda x, y, z: (0.04 + 0 * x, 0 * x)) < 2 * 0.01**2


def test_an_outlet_that_takes_nine_tenths_is_refused_with_the_net_flux():
    with pytest.raises(InputError, match=r"net flux out of the domain is -0.0666667 \(inlet -0.66"):
        solve({"inlet": INFLOW, "outlet": {"velocity": ["0.9*4*y*(1 - y)", 0]}})


def test_a_small_discrete_imbalance_is_removed_and_reported():
    inlet, outlet = {"velocity": ["sin(pi*y)", 0]}, {"velocity": ["12/pi*y*(1 - y)", 0]}
    flow = solve({"inlet": inlet, "outlet": outlet}, channel(4), mu=1)
    simpson = (4 * np.sin(np.pi * np.arange(1, 8, 2) / 8).sum() + 2 * (1 + np.sqrt(2))) / 24
    assert [f"net flux of {2 / np.pi - simpson:+.3g}" in each for each in flow.notices] == [True]
    assert flow.history["residual"][0] < 1e-9


def test_a_pipe_driven_by_pressure_alone_has_poiseuilles_flow_rate(tmp_path):
    (tmp_path / "pipe.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 2, 0, 0, 1};\n'
        "Mesh.MeshSizeMax = 0.45; Mesh.ElementOrder = 2;\n"
    )
    where = {"inlet": "x == 0", "outlet": "x == 2"}
    boundaries = {"inlet": {"pressure": 16}, "outlet": "outflow"}
    flow = solve(boundaries, mesh_gen.read(tmp_path / "pipe.geo"), mu=1, where=where)
    assert flow.history["flow_rates/outlet"] == pytest.approx([np.pi], rel=5e-3)
