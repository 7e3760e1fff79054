"""How a steady run arrives, what it does with a first guess, and what it says when it fails."""

import re

import basix.ufl
import numpy as np
import pytest
import ufl
import yaml
from dolfinx.mesh import create_mesh, create_unit_cube, create_unit_square
from mpi4py import MPI

from stokes_gen import ConvergenceError, Flow, InputError, load_results
from validation.__main__ import main

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.06;"""
CAVITY = {
    "where": {"lid": "y == 1"},
    "boundaries": {"lid": {"velocity": [1, 0]}, "default": "wall"},
}


def solved(cells, case):
    flow = Flow(create_unit_square(MPI.COMM_SELF, cells, cells), case)
    flow.run()
    return flow


def test_the_step_arrives_from_rest_at_the_published_separation_points(capsys):
    assert main(["step"]) == 0
    assert capsys.readouterr().out.count("| 1% |") == 3


def test_most_of_the_way_to_a_high_reynolds_number_is_coarse():
    flow = solved(64, CAVITY | {"mu": 1 / 3200})
    assert flow.history["iterations"][0] <= 7
    assert flow.history["residual"][0] <= 1e-10


def test_a_published_method_finds_the_same_flow():
    ours, theirs = (
        solved(8, CAVITY | {"mu": 0.02, "method": each}) for each in ("fast", "coupled")
    )
    assert theirs.u.x.array == pytest.approx(ours.u.x.array, abs=1e-7)


def test_the_first_guess_chooses_the_branch():
    """A jet into a wide channel clings to either wall, though its boundaries are symmetric."""
    case = {
        "mu": 1 / 500,
        "where": {"inlet": "x == 0", "outlet": "x == 3"},
        "boundaries": {
            "inlet": {"velocity": ["max(0, 1 - 64*(y - 0.5)^2)", 0]},
            "outlet": "outflow",
            "default": "wall",
        },
        "probes": {"jet": [0.6, 0.5]},
    }
    mesh = create_unit_square(MPI.COMM_SELF, 40, 24)
    mesh.geometry.x[:, 0] *= 3
    sideways = []
    for side in (1, -1):
        centre = f"0.5 + {side}*0.35*min(x, 1)"
        flow = Flow(mesh, case | {"initial": [f"max(0, 1 - 64*(y - ({centre}))^2)", 0]})
        flow.run()
        assert not any("from rest" in notice for notice in flow.notices)
        sideways.append(side * flow.history["probes/jet/velocity"][0, 1])
    assert min(sideways) > 0.02


def test_a_guess_in_still_water_comes_to_rest():
    flow = solved(4, {"mu": 0.1, "boundaries": {"default": "wall"}, "initial": ["y", "x^2"]})
    assert np.abs(flow.u.x.array).max() < 1e-8


def test_a_failure_says_how_far_it_came_and_keeps_that_flow():
    mesh = create_unit_square(MPI.COMM_SELF, 10, 10)
    flow = Flow(mesh, CAVITY | {"mu": 1e-7, "max_iterations": 12})
    with pytest.raises(ConvergenceError, match=r"came to .*% of the Reynolds number") as failure:
        flow.run()
    mu = float(re.search(r"mu=([\d.e-]+\d)", str(failure.value))[1])
    assert flow.history["residual"][0] > 1e-3
    there = Flow(mesh, CAVITY | {"mu": mu})
    there.run()
    assert np.linalg.norm(flow.u.x.array - there.u.x.array) < 0.05 * np.linalg.norm(there.u.x.array)


def test_a_restart_follows_the_branch_and_can_start_a_run_in_time(cli, tmp_path):
    (tmp_path / "square.geo").write_text(SQUARE)
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(CAVITY | {"mesh": "square.geo", "mu": 2e-3}))
    said = {}
    for folder, words in {
        "first": ["case=case.yaml"],
        "on": ["restart=first", "mu=1e-3", "ranks=2"],
        "march": ["restart=on", "time.end=0.02", "time.step=0.005"],
        "back": ["restart=march", "time=steady"],
    }.items():
        done = cli(*words, f"folder={folder}", "output.picture=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        said[folder] = done.stdout + done.stderr
    assert re.search(r"coarse level, .*% of the Reynolds number: residual \d", said["first"])
    assert "coarse" not in said["on"] + said["back"]
    energies = {
        name: np.genfromtxt(tmp_path / name / "history.csv", delimiter=",", names=True, ndmin=1)[
            "kinetic_energy"
        ]
        for name in said
    }
    assert energies["march"] == pytest.approx(energies["on"].repeat(4), rel=1e-5)
    assert energies["back"] == pytest.approx(energies["on"], rel=1e-8)
    assert energies["on"] != pytest.approx(energies["first"], rel=1e-3)
    assert load_results(tmp_path).converged.all()


@pytest.mark.parametrize("time", ["steady", {"end": 0.002, "step": 0.001}])
def test_cells_that_are_too_large_get_a_notice(time):
    def notices(mu):
        return solved(12, CAVITY | {"mu": mu, "time": time}).notices

    assert not notices(1e-2)
    assert any("cell Reynolds number" in notice for notice in notices(1e-3))


@pytest.mark.parametrize(("element", "order"), [("P2P1", 3), ("P3P2", 4)])
def test_streamline_terms_keep_the_order(element, order):
    """Kovasznay's flow at a Reynolds number of 40."""
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)

    def exact(x):
        decay, y = np.exp(rate * x[0]), 2 * np.pi * x[1]
        return np.vstack([1 - decay * np.cos(y), rate / (2 * np.pi) * decay * np.sin(y)])

    case = {"mu": 1 / 40, "boundaries": {"default": {"velocity": exact}}, "element": element}
    errors = []
    for cells in (8, 16):
        u = solved(cells, case | {"stabilisation": "streamline"}).u
        expected = exact(u.function_space.tabulate_dof_coordinates().T).T.ravel()
        errors.append(np.sqrt(np.mean((u.x.array - expected) ** 2)))
    assert np.log2(errors[0] / errors[1]) > order - 0.2


def test_streamline_terms_leave_an_exact_flow_alone(channel):
    exact = channel(stabilisation="streamline", force=[0.5, 0])
    exact.run()
    y = exact.u.function_space.tabulate_dof_coordinates()[:, 1]
    assert exact.u.x.array[::2] == pytest.approx(4 * y * (1 - y), abs=1e-8)


def test_streamline_terms_help_on_a_mesh_that_is_too_coarse():
    case = CAVITY | {"mu": 1e-3, "probes": {"low": [0.5, 0.17]}}
    case["boundaries"] = {"lid": {"velocity": ["16*x^2*(1 - x)^2", 0]}, "default": "wall"}
    resolved, plain, stabilised = (
        solved(cells, case | {"stabilisation": each}).history["probes/low/velocity"][0, 0]
        for cells, each in ((48, "none"), (8, "none"), (8, "streamline"))
    )
    assert abs(stabilised - resolved) < abs(plain - resolved) / 3


def test_a_corner_without_a_free_velocity_is_named():
    """One cell sticks out of a cube, so that all its edges lie on the boundary."""
    cube = create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    x, cells = cube.geometry.x, cube.geometry.dofmaps[0]
    face = next(cell[x[cell, 1] == 1] for cell in cells if (x[cell, 1] == 1).sum() == 3)
    tip = x[face].mean(axis=0) + np.array([0, 0.25, 0])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh = create_mesh(
        MPI.COMM_SELF, np.vstack([cells, [*face, len(x)]]), element, np.vstack([x, tip])
    )
    case = {"mu": 1, "boundaries": {"default": {"velocity": ["y^4", "x^4", 0]}}}
    with pytest.raises(InputError, match=r"at \(.*, 1.25, .*\) every velocity"):
        Flow(mesh, case)
