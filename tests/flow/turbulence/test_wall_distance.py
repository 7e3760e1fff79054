"""The distance to curved, stretched and periodic walls."""

import numpy as np
import pytest
from dolfinx.mesh import create_rectangle
from mpi4py import MPI

import mesh_gen
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.boundaries.walls import facet_notices
from stokes_gen._flow.case import build_case
from stokes_gen._operator.distance import Surface, WallDistance
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import node_positions, taylor_hood

ROUND = """SetFactory("OpenCASCADE"); {shape}; Mesh.MeshSizeMax = {size};
Mesh.ElementOrder = {order};"""


def walls_of(domain, **keys):
    case = build_case({"mu": 1, "boundaries": {"default": "wall"}} | keys)
    assignment = Assignment(case, domain)
    return taylor_hood(assignment.mesh, "P2P1")[0], assignment.parts["default"]


def round_domain(tmp_path, shape="Disk(1) = {0, 0, 0, 1}", size=0.2, order=2):
    (file := tmp_path / "round.geo").write_text(ROUND.format(shape=shape, size=size, order=order))
    return mesh_gen.read(file, MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("shape", "size"), [("Disk(1) = {0, 0, 0, 1}", 0.2), ("Sphere(1) = {0, 0, 0, 1}", 0.4)]
)
def test_it_follows_the_curve_in_layers_far_thinner_than_a_facets_bulge(tmp_path, shape, size):
    domain = round_domain(tmp_path, shape, size)
    V, walls = walls_of(mesh_gen.add_layers(domain, [domain.exterior], 1e-5, 3, 10))
    radii = np.linalg.norm(node_positions(V), axis=1)
    # Flat facets would be off by size²/8, which is hundreds of times the first layer.
    assert WallDistance(V, walls).nodal == pytest.approx(1 - radii, rel=0.02, abs=1e-9)


def test_it_finds_a_long_facet_among_nearer_samples_of_short_ones():
    ends = np.array([[[0, 0], [100, 0]], *([[x, 1], [x + 0.1, 1]] for x in np.arange(20, 30, 0.1))])
    surface = Surface(np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1), 1)
    assert surface.distances(np.array([[25, 0.1], [25, 0.8]])) == pytest.approx([0.1, 0.2])


def test_it_sees_a_wall_behind_a_periodic_face():
    domain = mesh_gen.from_dolfinx(create_rectangle(MPI.COMM_SELF, [[0, 0], [4, 1]], (8, 2)))
    where = {"left": "x == 0", "right": "x == 4", "rest": "y == 1 or (y == 0 and x >= 0.5)"}
    keys = {"where": where, "periodic": [["left", "right"]]}
    V, walls = walls_of(domain, **keys, boundaries={"rest": "slip", "default": "wall"})
    x, y = node_positions(V).T
    along = np.maximum(np.minimum(x - 0.5, 4 - x), 0)
    assert WallDistance(V, walls).nodal == pytest.approx(np.hypot(along, y), abs=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_a_polygon_that_stands_for_a_curve_gets_a_notice(tmp_path, order):
    assert bool(facet_notices(Face(*walls_of(round_domain(tmp_path, order=order))))) == (order == 1)
