"""Boundary conditions on a mesh, without a solve. test_ranks.py repeats these under MPI."""

import numpy as np
import pytest
from dolfinx import mesh as meshes
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import mesh_gen
from mesh_gen._wrap import from_dolfinx
from stokes_gen import InputError
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case import build_case
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import taylor_hood

COMM = MPI.COMM_WORLD
SIDES = dict(enumerate(["left", "right", "bottom", "top", "back", "front"], start=1))
TURNS = {2: Rotation.from_rotvec([0, 0, 0.7]), 3: Rotation.from_rotvec([0.3, 0.5, 0.7])}
everywhere = pytest.mark.parametrize(
    ("dim", "element"), [(2, "P2P1"), (2, "P3P2"), (3, "P2P1"), (3, "P3P2")]
)


def box(dim=2, n=4, move=lambda x: x, tagged=6):
    """The unit square or cube with named sides, whose points are then moved."""
    mesh = (meshes.create_unit_square if dim == 2 else meshes.create_unit_cube)(COMM, *[n] * dim)
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = meshes.exterior_facet_indices(mesh.topology)
    middles = meshes.compute_midpoints(mesh, dim - 1, facets)[:, :dim]
    sides = 1 + np.isclose(middles[:, :, None], [0, 1]).reshape(-1, 2 * dim).argmax(axis=1)
    keep = sides <= tagged
    tags = meshes.meshtags(mesh, dim - 1, facets[keep], sides[keep].astype(np.int32))
    mesh.geometry.x[:] = move(mesh.geometry.x)
    return from_dolfinx(
        mesh, tags, {name: n for n, name in SIDES.items() if n <= min(tagged, 2 * dim)}
    )


def from_script(tmp_path_factory, script):
    path = tmp_path_factory.mktemp("geo") / "mesh.geo"
    path.write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    return mesh_gen.read(path)


class Applied:
    """A case on a mesh, with the owned nodes' positions and values."""

    def __init__(self, domain, boundaries, element="P2P1", **keys):
        self.V = V = taylor_hood(domain.mesh, element)[0]
        self.data = Conditions(build_case({"mu": 1, "boundaries": boundaries, **keys}), domain, V)
        self.dim = domain.mesh.geometry.dim
        self.x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]

    @property
    def g(self):
        return self.data.bcs[0].g.x.array.reshape(-1, self.dim)[: len(self.x)]

    def outflow(self, name):
        return COMM.allreduce(Face(self.V, self.data.facets(name)).flux_weights() @ self.g.ravel())


@everywhere
def test_faces_obey_the_divergence_theorem_on_a_mirrored_mesh(dim, element):
    domain = box(dim, 2, lambda x: TURNS[dim].apply(x * [-2, 1, 1]))
    face = Face(taylor_hood(domain.mesh, element)[0], domain.exterior.facets)
    x = face.V.tabulate_dof_coordinates()[: face.V.dofmap.index_map.size_local, :dim]
    assert COMM.allreduce(face.flux_weights() @ x.ravel()) == pytest.approx(2 * dim)


def test_walls_win_and_then_the_first_velocity():
    domain = box(tagged=2)
    conditions = {"default": {"velocity": [3, 0]}, "top": {"velocity": [1, 0]}}
    conditions |= {"LEFT": {"velocity": [2, 0]}, 2: "wall", "hole": "outflow"}
    applied = Applied(domain, conditions, where={"top": "y == 1", "hole": "y == 0 and .25<=x<=.5"})
    for corner, speed in {(0, 0): 2, (0, 1): 1, (1, 0): 0, (1, 1): 0, (0.5, 0): 3}.items():
        here = np.isclose(applied.x[:, :2], corner).all(axis=1)
        assert COMM.allreduce(applied.g[here, 0].tolist()) == [speed]


@everywhere
def test_rounding_does_not_move_a_node_off_its_face(dim, element):
    conditions = {"default": {"traction": [0] * dim}, "top": {"velocity": ["sqrt(0.41 - y)"] * dim}}
    conditions |= {"left": {"velocity": ["sqrt(x) + sqrt(-x)"] * dim}}
    assert not Applied(box(dim, 3, lambda x: 0.41 * x), conditions, element).g.any()


def test_values_follow_the_time():
    conditions = {"left": {"velocity": ["t*y", 0]}, "right": {"pressure": "t*y"}}
    conditions |= {"default": {"traction": ["x", "t"]}}
    applied = Applied(box(), conditions, time={"end": 5}, force=["t*x", 0], initial=["y", 0])
    data, x = applied.data, applied.x
    for t in (2.0, 3.0):
        data.update(t)
        assert applied.outflow("left") == pytest.approx(-t / 2)
        total = COMM.allreduce(data.loads.at(t).surface.reshape(-1, 2).sum(axis=0))
        assert total == pytest.approx([1 - t / 2, 2 * t])
        np.testing.assert_allclose(data.loads.at(t).force[::2], t * x[:, 0], atol=1e-14)
    np.testing.assert_allclose(data.initial()[::2], x[:, 1], atol=1e-14)


@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize("half", [False, True])
@everywhere
def test_a_flow_rate_gives_the_parabola_between_plates(dim, element, half, scale):
    """Slip faces are planes of symmetry, so a slipping top makes it half a channel."""
    domain = box(dim, 2, lambda x: scale * TURNS[dim].apply(x))
    conditions = {"left": {"flow_rate": "3*t"}, "right": "outflow", "bottom": "wall"}
    conditions |= {"top": "slip" if half else "wall", "default": "slip"}
    applied = Applied(domain, conditions, element, time={"end": 1})
    applied.data.update(0.5)
    x, y, _ = TURNS[dim].inv().apply(applied.x).T / scale
    speed = (1.5 * y * (2 - y) if half else 6 * y * (1 - y)) * np.isclose(x, 0)
    expected = speed[:, None] * TURNS[dim].apply([1, 0, 0])[:dim]
    np.testing.assert_allclose(applied.g * scale ** (dim - 1) / 1.5, expected, atol=1e-10)


def test_a_flow_rate_gives_the_paraboloid_of_an_elliptic_pipe(tmp_path_factory):
    script = "Disk(1) = {0, 0, 0, 2, 1}; Extrude {0, 0, 1} { Surface{1}; }"
    domain = from_script(tmp_path_factory, script + "Mesh.MeshSizeMax=.4; Mesh.ElementOrder=2;")
    conditions = {"in": {"flow_rate": "pi"}, "out": "outflow", "default": "wall"}
    where = {"in": "z == 0", "out": "z == 1"}
    applied = Applied(domain, conditions, "P3P2", where=where)
    x, y, z = applied.x.T
    np.testing.assert_allclose(applied.g[:, 2], (1 - x**2 / 4 - y**2) * (z < 1e-9), atol=3e-3)
    assert applied.outflow("in") == pytest.approx(-np.pi, rel=1e-12)


def test_a_flow_rate_does_not_leak_through_slanting_slip_faces():
    nozzle = box(move=lambda x: x * (1 - np.outer(x[:, 0], [0, 0.5, 0])))
    applied = Applied(nozzle, {"left": {"flow_rate": 2}, "right": "outflow", "default": "slip"})
    assert [applied.outflow("left"), applied.outflow("top")] == pytest.approx([-2, 0], abs=1e-12)


@everywhere
def test_slip_on_the_faces_edges_and_corners_of_a_turned_box(dim, element):
    applied = Applied(box(dim, 2, TURNS[dim].apply), {"default": "slip"}, element)
    R, slip = TURNS[dim].as_matrix()[:dim, :dim], applied.data.slip
    free = abs(applied.x[:, :dim] @ R - 0.5) < 0.499
    assert slip.nodes.tolist() == np.flatnonzero(~free.all(axis=1)).tolist()
    np.testing.assert_allclose(slip.projectors, R * free[slip.nodes, None] @ R.T, atol=1e-12)


@everywhere
def test_slip_faces_with_rounded_coordinates_are_plane_and_tight(dim, element):
    domain = box(dim, 3, lambda x: TURNS[dim].apply(x).round(5))
    applied = Applied(domain, {"default": "slip"}, element)
    slip, face = applied.data.slip, Face(applied.V, domain.exterior.facets)
    x = TURNS[dim].inv().apply(applied.x[slip.nodes])[:, :dim]
    freedoms = np.trace(slip.projectors, axis1=1, axis2=2)
    np.testing.assert_allclose(freedoms, (abs(x - 0.5) < 0.499).sum(axis=1))
    leak = slip.projectors @ face.flux_weights().reshape(-1, dim, 1)[slip.nodes]
    assert abs(leak).max(initial=0) < 1e-12


def test_slip_takes_a_ramp_and_slides_round_a_polygon_that_stands_for_a_curve():
    ramp = box(move=lambda x: x + np.outer(np.maximum(x[:, 0] - 0.5, 0), [0, 0.2, 0]))
    assert Applied(ramp, {"default": "slip"}).data.enclosed
    arch = box(n=8, move=lambda x: x + np.outer(x[:, 0] ** 2, [0, 0.2, 0]))
    slip = Applied(arch, {"top": "slip", "default": "wall"}).data.slip
    np.testing.assert_allclose(np.trace(slip.projectors, axis1=1, axis2=2), 1)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(
    ("conditions", "logged"),
    [
        ({"top": {"velocity": ["U", 0]}}, False),
        ({"left": {"flow_rate": "U*sin(pi*t)"}, "right": {"flow_rate": "U*sin(pi*t + pi)"}}, False),
        ({"left": {"velocity": ["U", 0]}, "right": {"flow_rate": "-U"}}, True),
    ],
)
def test_balanced_data_are_accepted(conditions, logged, scale):
    keys = {"time": {"end": 2}, "parameters": {"U": scale}}
    data = Applied(box(), conditions | {"default": "wall"}, **keys).data
    data.update(1.0)
    assert data.enclosed
    assert ["net flux" in notice for notice in data.notices] == [False, True] * logged


def test_a_function_is_judged_when_its_time_comes():
    asked = []

    def rate(t):
        asked.append(t)
        return t

    data = Applied(box(), {"left": {"flow_rate": rate}, "default": "wall"}, time={"end": 9}).data
    assert set(asked) == {0}
    with pytest.raises(InputError, match="do not balance at t = 2: .* is -2 "):
        data.update(2.0)


def test_overlapping_boundaries_with_one_condition_count_once():
    conditions = {"right": {"pressure": 2}, "end": {"pressure": "2.0"}, "default": "outflow"}
    data = Applied(box(), conditions, where={"end": "x == 1 and y <= 0.5"}).data
    assert COMM.allreduce(data.loads.at(0).surface[::2].sum()) == pytest.approx(-2)
    assert COMM.allreduce(len(data.boundaries["end"])) == 2


@pytest.mark.parametrize(
    ("condition", "facets"),
    [
        ("x < 1e-9", 4),
        ("x > 1 - 1e-14", 4),
        ("abs(x - 1) < 1e-12 or y == 0", 8),
        ("y == 0 and x > 0", 3),
    ],
)
def test_a_position_may_have_the_users_own_tolerance(condition, facets):
    data = Applied(box(), {"part": "outflow", "default": "wall"}, where={"part": condition}).data
    assert COMM.allreduce(len(data.boundaries["part"])) == facets


OPEN = {"right": "outflow", "default": "wall"}


@pytest.mark.parametrize(
    ("conditions", "keys", "message"),
    [
        ({"lefft": "wall"}, {}, "boundaries.lefft: .*Did you mean 'left'"),
        (OPEN, {"forces": ["rihgt"]}, "forces: .*Did you mean 'right'"),
        ({"lidd": "wall"}, {"where": {"lid": "y == 1"}}, "boundaries.lidd: .*Did you mean lid"),
        (
            {"left": "wall", "right": "wall"},
            {},
            r"boundaries: no condition for bottom \(4 .*untagged 4 facets in \[0, 1\] × \[1, 1\]",
        ),
        (OPEN | {2: "slip"}, {}, "boundaries: right and 2 give conflicting .* same 4 facets"),
        (OPEN, {"where": {"far": "x == 2"}}, "where.far: this holds on none"),
        (OPEN, {"where": {"Left": "x == 0"}}, "where.Left: the mesh already has"),
        (OPEN, {"initial": [0, 0, 0]}, "initial: has 3 components, but the mesh is 2D"),
        (OPEN, {"probes": {"a": [0, 0, 0]}}, "probes.a: has 3 components"),
        (OPEN, {"initial": [0, "1/(x + y)"]}, r"initial: '1/\(x \+ y\)' is not finite at \(0, 0\)"),
        (
            OPEN | {"left": {"velocity": ["sqrt(1 - t)*y", 0]}},
            {"time": {"end": 2}},
            "boundaries.left.velocity: .* is not finite at .* and t = 1.06",
        ),
        ({"right": "outflow", "default": {"flow_rate": 1}}, {}, "boundaries.default.* one plane"),
        (
            {"left": {"flow_rate": 1}, "right": {"flow_rate": "-min(1, 2 - t)"}, "default": "slip"},
            {"time": {"end": 2}},
            r"boundaries: .* do not balance at t = 1.06.* \(left -1, right \+0.93",
        ),
    ],
)
def test_refusal(conditions, keys, message):
    with pytest.raises(InputError, match=f"case: {message}"):
        Applied(box(tagged=3), conditions, **keys)
