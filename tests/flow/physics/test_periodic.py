"""Faces that are glued together."""

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from stokes_gen import InputError
from validation.materials import periodic

X, Y, Z = ["left", "right"], ["bottom", "top"], ["back", "front"]
WALLS = {"default": "wall"}


@pytest.mark.parametrize(
    ("cells", "faces", "element"),
    [
        ((3, 2), [X], "P2P1"),
        ((3, 2), [X], "P3P2"),
        ((3, 2, 3), [X, Z], "P2P1"),
        ((3, 2, 3), [X, Z], "P3P2"),
    ],
)
def test_a_force_drives_poiseuille_flow_under_gravity(solved, request, cells, faces, element):
    if (len(cells), element) == (3, "P3P2"):
        request.getfixturevalue("unoptimised")
    force, probe = [8, -10, 0][: len(cells)], [0.99, 0.25, 0.01][: len(cells)]
    keys = {"force": force, "probes": {"p": probe}, "forces": ["default"], "element": element}
    flow = solved(cells, periodic=faces, boundaries=WALLS, equations="stokes", **keys)
    y = flow.u.function_space.tabulate_dof_coordinates()[:, 1]
    np.testing.assert_allclose(flow.u.x.array[:: len(cells)], 4 * y * (1 - y), atol=1e-8)
    assert flow.history["flow_rates/right"][-1] == pytest.approx(2 / 3)
    assert flow.history["probes/p/pressure"][-1] == pytest.approx(2.5)
    assert flow.history["forces/default"][-1] == pytest.approx(force, abs=1e-7)


def test_a_wave_passes_through_all_three_pairs_of_faces(solved):
    wave = "0.1*sin(2*pi*(x + y - 2*t))"
    keys = {"mu": 1e-3, "initial": [1, 1, wave], "time": {"end": 0.25, "step": 0.0125, "order": 3}}
    flow = solved((8, 8, 3), periodic=[X, Y, Z], **keys)
    x, y, _ = flow.u.function_space.tabulate_dof_coordinates().T
    exact = 0.1 * np.exp(-2e-3 * np.pi**2) * np.sin(2 * np.pi * (x + y - 0.5))
    assert abs(flow.u.x.array[2::3] - exact).max() < 0.01


def test_the_examples_have_their_drag_and_their_decay():
    assert [row.passed for row in periodic()] == [True, True]


def test_rounded_coordinates_leave_no_leak(solved):
    mesh = create_unit_square(MPI.COMM_SELF, 4, 4)
    x = mesh.geometry.x
    x[:, 1] += 1e-6 * (x[:, 0] == 1) * np.sin(np.pi * x[:, 1])
    flow = solved((4, 4), mesh, periodic=[X], boundaries=WALLS, force=[8, 0], equations="stokes")
    assert abs(flow.p.x.array).max() < 1e-6


def test_a_node_without_a_partner_is_named(solved):
    mesh = create_unit_square(MPI.COMM_SELF, 4, 4)
    x = mesh.geometry.x
    x[(x[:, 0] == 1) & (x[:, 1] == 0.25), 1] = 0.3
    with pytest.raises(InputError, match=r"left and right: the node at \(0, 0.25\) has no partner"):
        solved((4, 4), mesh, periodic=[X], boundaries=WALLS)


@pytest.mark.parametrize(
    ("cells", "keys", "message"),
    [
        ((2, 4), {"periodic": [X]}, "fewer than three cells lie between the faces"),
        ((1, 4), {"periodic": [X]}, "fewer than three cells lie between the faces"),
        ((4, 3), {"periodic": [["left", "top"]]}, "has no partner"),
        ((4, 4), {"periodic": [["left", "left"]]}, "left has 4 facets .* periodic already"),
        ((4, 4), {"periodic": [X], "boundaries": {"left": "wall"}}, "boundaries.left: .* periodic"),
        ((4, 4), {"periodic": [["left"]]}, "expected pairs of boundaries"),
        ((4, 4), {"periodic": [X, Y]}, "a steady flow is not unique"),
        ((4, 4), {"periodic": [X], "boundaries": {"default": "slip"}}, r"drift along \(1, 0\)"),
    ],
)
def test_what_cannot_be_periodic_is_refused(solved, cells, keys, message):
    with pytest.raises(InputError, match=message):
        solved(cells, **{"boundaries": WALLS} | keys)
