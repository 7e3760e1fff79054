"""What a flow's pictures frame, the key that chooses otherwise, and the curves along its walls."""

import numpy as np
import pandas as pd
import pytest
from dolfinx import fem
from dolfinx.mesh import compute_midpoints, create_box, create_rectangle, create_submesh
from mpi4py import MPI

import mesh_gen
from stokes_gen import InputError
from stokes_gen._flow import outputs
from stokes_gen._flow.case import build_case
from stokes_gen._flow.job import FlowOptions, run_flow
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.spaces import taylor_hood
from stokes_gen._results.fields import framing
from stokes_gen._results.fields.evaluation import NodalField
from stokes_gen._results.fields.view import Camera
from stokes_gen._results.fields.walls import _chains, profiles


def around_cubes(sides, *centres):
    """Return u = (−1, 0, 0) and p = y in a box from the origin without some unit cubes."""
    d = len(sides)
    whole = (create_rectangle if d == 2 else create_box)(MPI.COMM_SELF, [[0] * d, sides], sides)
    cells = np.arange(whole.topology.index_map(d).size_local, dtype=np.int32)
    whole.topology.create_connectivity(d, d)
    x = compute_midpoints(whole, d, cells)[:, :d]
    fluid = np.all([abs(x - each).max(axis=1) > 0.5 for each in centres], axis=0)
    u, p = map(fem.Function, taylor_hood(create_submesh(whole, d, cells[fluid])[0], "P2P1"))
    u.x.array[::d] = -1
    p.interpolate(lambda x: x[1])
    return u, p


def framed(u):
    mesh, whole = u.function_space.mesh, framing.boxed(u)
    corners = NodalField.position(mesh).at_corners(cells_and_sides(mesh))
    body = framing.find_body(mesh.comm, whole, [corners])
    return framing.around(u, whole, body, None, in_time=False, close=None)


def test_a_small_body_is_framed_with_its_wake_and_cut_through():
    u, p = around_cubes([12, 8, 7], [9.5, 2.5, 1.5])
    frame = framed(u)
    assert frame.cut == (2, 1.5)
    np.testing.assert_allclose([frame.low[:2], frame.high[:2]], [[2.8, 0.8], [11.2, 4.2]])
    view = Camera(u, frame).look(u, p, 84, 34, flow=True)
    assert np.array_equal(np.argwhere(~view.covered)[[0, -1]], [[12, 62], [21, 71]])
    assert (~view.covered).sum() == 100
    np.testing.assert_allclose(view.fields["pressure"][:, 0], np.linspace(4.15, 0.85, 34), 1e-5)


def test_the_cut_does_not_pass_between_bodies_and_a_large_body_keeps_the_whole_view():
    u, _ = around_cubes([4, 7, 7], [2.5, 1.5, 1.5], [1.5, 3.5, 3.5])
    axis, at = framed(u).cut
    assert axis in (1, 2) and 1 < at < 2
    assert not framed(around_cubes([22, 4], [2.5, 1.5])[0]).part


@pytest.mark.parametrize("sides", [[4, 3], [4, 3, 3]])
def test_a_closed_wall_is_two_curves_that_run_with_the_stream(sides):
    u, p = around_cubes(sides, [1.5] * len(sides))
    facets = cells_and_sides(mesh := u.function_space.mesh)
    inner = (abs(NodalField.position(mesh).at_corners(facets) - 1.5) < 0.6).all(axis=(1, 2))
    cut = (2, 1.25) if len(sides) == 3 else None
    pieces, axis = profiles(u, {"pressure": p, "wall_shear": u}, {"body": facets[inner]}, cut)
    assert axis == 0 and len(pieces["body"]) == 2
    assert sum(piece["distance"][-1] for piece in pieces["body"]) == pytest.approx(4)
    for piece in pieces["body"]:
        assert piece["x"][[0, -1]] == pytest.approx([2, 1])
        assert piece["pressure"] == pytest.approx(piece["y"])
        assert piece["wall_shear"].min() > -1e-12 and piece["wall_shear"].max() > 0.7


def test_a_fork_is_split_at_its_tip_but_a_bend_is_not():
    segments, x = np.array([[3, 2], [0, 1], [3, 4], [2, 1]]), np.array([2.0, 1, 0, 1, 3])
    assert sorted(each.tolist() for each in _chains(segments, x)) == [[2, 1, 0], [2, 3, 4]]
    assert [each.tolist() for each in _chains(segments, -x)] == [[4, 3, 2, 1, 0]]


def couette(folder, picture=False, **keys):
    """Run u = (s y, 0) with s = 2 − 4t, which has the shear μ s on the floor."""
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [4, 2])
    case = {
        "mu": 0.5,
        "equations": "stokes",
        "where": {"floor": "y == 0"},
        "boundaries": {"floor": "wall", "default": {"velocity": ["(2 - 4*t)*y", 0]}},
        "initial": ["2*y", 0],
        "force": ["-4*y", 0],
        "time": {"end": 0.8, "step": 0.1},
        "wall_shear": ["floor"],
    }
    options = FlowOptions(progress=False, fields=False, picture=picture, rtol=1e-10)
    record = run_flow(build_case(case | keys), mesh_gen.from_dolfinx(mesh), folder, options)
    return record, pd.read_csv(folder / "walls.csv")


def test_the_view_chooses_the_time_and_the_frame(tmp_path, monkeypatch):
    drawn = []

    def draw(folder, u, p, title, others, frame, solid):
        drawn.extend([title, u.x.array.max(), frame.low.tolist(), frame.high.tolist()])

    monkeypatch.setattr(outputs, "draw_flow", draw)
    _, table = couette(tmp_path, True, view={"time": 0.25, "frame": [[3, 0], [1, 0.5]]})
    assert drawn == ["case, t = 0.25", pytest.approx(1), [1, 0], [2, 0.5]]
    np.testing.assert_allclose([table.x, table.distance], [[0, 0.5, 1, 1.5, 2]] * 2, atol=1e-12)
    np.testing.assert_allclose(table.wall_shear, 0.5, atol=1e-6)
    assert (tmp_path / "wall_shear.png").exists()


def test_a_time_that_is_not_reached_gets_a_notice_and_the_end(tmp_path):
    record, table = couette(tmp_path, view={"time": 5})
    assert "view.time: this run did not pass t = 5, so it shows t = 0.8" in record.notices
    # The stream has turned, and the curve with it. The shear was against it for most of the time.
    assert table.x.tolist() == pytest.approx([2, 1.5, 1, 0.5, 0])
    np.testing.assert_allclose(table.wall_shear, 0.6, atol=1e-6)
    assert (table.mean_wall_shear < 0).all()


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ("flor", "view.frame: .*Did you mean floor"),
        ([[5, 5], [6, 6]], "view.frame: .* holds no area"),
        ([[0, 0, 0], [1, 1, 1]], "do not fit the 2D mesh"),
        ([[0, 0]], "two corners"),
        ({"cut": "z = 0"}, "a 2D mesh has no cut"),
        ({"cut": {"x": 0, "y": 0}}, "one plane"),
    ],
)
def test_a_view_that_shows_nothing_is_refused_before_the_solve(channel, view, message):
    with pytest.raises(InputError, match=message):
        channel(view=view)
