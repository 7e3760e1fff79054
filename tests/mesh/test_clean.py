"""What the clean-up forgives, what it changes with a notice, and what it refuses."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import mesh_gen
from mesh_gen import MeshError
from mesh_gen._clean import clean
from mesh_gen._elements import _layout
from mesh_gen._formats import read_raw
from mesh_gen._geometry import measures, quality, signed_volumes
from mesh_gen._raw import Block, RawMesh
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import find
from mesh_gen._sources import load

LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, TRIANGLE6 = 1, 2, 3, 4, 9
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5)]
FAN = [(TRIANGLE, 0, [i, (i + 1) % 4, 4]) for i in range(4)]
TWO_SQUARES = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};  Rectangle(2) = {%g, 0, 0, 1, 1};  %s
Physical Surface("Fluid", 1) = {1};  Physical Surface("solid", 2) = {2};
Physical Curve("interface", 3) = {2};  Physical Curve("far", 4) = {6};
Physical Curve("around", 5) = {1, 2, 3, 4};
Transfinite Curve{:} = 3;
"""


@pytest.fixture(scope="module")
def originals(export):
    paths = [export(shape, ElementOrder=k) for shape in ("overlap", "pipe") for k in (1, 2, 3)]
    paths.append(export("channel", RecombineAll=1, ElementOrder=2))
    return [(raw, clean(raw)) for raw in map(read_raw, paths)]


def _shuffled(raw, random):
    """Renumber the nodes among unused ones, reorder the elements, and turn or flip each."""
    rows = random.permutation(len(raw.points) + 5)
    points = random.normal(size=(len(rows), 3))
    points[rows[:-5]] = raw.points
    blocks = []
    for block in raw.blocks:
        nodes = rows[block.nodes]
        if block.dim >= 2:
            layout = _layout(block, raw.points)
            turned = [layout[:, turn] for turn in itertools.permutations(range(layout.shape[1]))]
            if block.shape == "quadrilateral":
                turned += [np.abs([layout.max(), 0] - other) for other in turned]
            turns = np.array([find(other, layout) for other in turned])
            nodes = np.take_along_axis(nodes, random.choice(turns, len(nodes)), axis=1)
        order = random.permutation(len(nodes))
        blocks.append(Block(block.shape, nodes[order], block.groups[order]))
    return RawMesh(points, blocks[::-1], raw.names)


@given(st.integers(0, 6), st.integers(0, 2**32))
def test_numbering_order_and_orientation_leave_no_trace(originals, assert_same, which, seed):
    raw, expected = originals[which]
    mesh = clean(_shuffled(raw, np.random.default_rng(seed)))
    assert_same(mesh, expected, atol=0)
    assert (signed_volumes(mesh.nodes) > 0).all()


@given(st.integers(0, 5), st.tuples(*[st.sampled_from([1, -1])] * 3), st.integers(-20, 20))
def test_reflecting_and_scaling_change_no_measure(originals, which, signs, exponent):
    raw, expected = originals[which]
    scale = 2.0**exponent
    mesh = clean(RawMesh(raw.points * signs * scale, raw.blocks, raw.names))
    assert (signed_volumes(mesh.nodes) > 0).all()
    np.testing.assert_allclose(np.sort(quality(mesh.nodes)), np.sort(quality(expected.nodes)))
    for a, b in zip(mesh.boundaries, expected.boundaries, strict=True):
        ours = measures(mesh.facet_nodes()[a.members] / scale, mesh.order, mesh.dim - 1)
        theirs = measures(expected.facet_nodes()[b.members], mesh.order, mesh.dim - 1)
        assert ours.sum() == pytest.approx(theirs.sum(), rel=1e-6)


def test_any_node_numbers(write_msh, assert_same):
    expected = load(write_msh(SQUARE, FAN))
    assert_same(write_msh(SQUARE, FAN, numbers=[10**12, 0, 7, 3, 99]), expected, atol=0)


def test_rows_too_wide_for_one_key():
    rows = np.array([[2**40, 1, 5], [3, 2**40, 2], [2**40, 1, 5], [3, 2**40, 1]])
    assert rank_rows(rows)[0].tolist() == [2, 1, 2, 0]


@pytest.mark.parametrize(
    ("embed", "notice"),
    [
        (lambda x, y: (x, y, 7), None),
        (lambda x, y: (x, 2, y), "constant y"),
        (lambda x, y: (x, 0.6 * y, 0.8 * y), "tilted plane"),
    ],
)
def test_a_plane_mesh_stored_in_space(write_msh, assert_same, embed, notice):
    mesh = load(write_msh([embed(*point) for point in SQUARE], FAN))
    assert_same(mesh, write_msh(SQUARE, FAN))
    assert notice in mesh.notices[0] if notice else len(mesh.notices) == 1


def test_untagged_cells_are_read_and_untagged_facets_placed(write_msh):
    mesh = load(write_msh(SQUARE, [*FAN, *((LINE, 1, edge) for edge in ([0, 1], [2, 3], [3, 0]))]))
    assert len(mesh.cells) == 4
    assert mesh.notices == [
        "1 of the 4 boundary facets are in no group; they lie in [1, 1] × [0, 1]."
    ]


def test_high_order_with_straight_sides_is_the_plain_mesh(export, assert_same):
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 0.5;'
    assert_same(export("", extra=box, ElementOrder=3), export("", extra=box))


@pytest.mark.parametrize(("order", "incomplete"), [(2, 0), (2, 1), (3, 0)])
def test_straight_quadrilaterals_get_a_straight_cut(export, assert_same, order, incomplete):
    shape = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Mesh.RecombineAll = 1;'
    high = export("", extra=shape, ElementOrder=order, SecondOrderIncomplete=incomplete)
    assert_same(high, export("", extra=shape))


@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1), (3, 0)])
def test_quadrilaterals_are_split_and_keep_their_curved_sides(export, order, incomplete):
    options = {"ElementOrder": order, "SecondOrderIncomplete": incomplete, "MeshSizeMax": 0.1}
    path = export("channel", RecombineAll=1, RecombinationAlgorithm=0, **options)
    counts = {block.shape: len(block.nodes) for block in read_raw(path).blocks}
    mesh = load(path)
    assert len(mesh.cells) == 2 * counts["quadrilateral"] + counts["triangle"]
    assert mesh.notices == [
        f"Split {counts['quadrilateral']} quadrilaterals into two triangles each."
    ]
    hole = 2 - measures(mesh.nodes, order, 2).sum()
    assert hole == pytest.approx(np.pi * 0.2**2, rel=0.05 if order == 1 else 2e-4)


@pytest.mark.parametrize("start", range(4))
def test_a_concave_quadrilateral_is_cut_inside(write_msh, start):
    dart = [(0, 0), (2, 1), (0, 2), (1.5, 1)]
    mesh = load(write_msh(dart, [(QUADRILATERAL, 0, np.roll(range(4), start))]))
    assert signed_volumes(mesh.nodes).tolist() == [0.25, 0.25]


def test_regions_turn_an_interface_into_a_boundary(export):
    path = export("", extra=TWO_SQUARES % (1, "Coherence;"))
    whole = mesh_gen.read(path, MPI.COMM_SELF)
    assert [(b.name, b.count) for b in whole.boundaries] == [("far", 2), ("around", 6)]
    assert "choose `regions`" in whole.notices[0]
    assert "Group around (5) has 2 interior facets, left out." in whole.notices
    with pytest.raises(MeshError, match=r"interface \(3\) is no boundary: it lies inside"):
        whole.boundary("interface")

    fluid = mesh_gen.read(path, MPI.COMM_SELF, regions="FLUID")
    assert fluid.measure == pytest.approx(1)
    assert [(b.name, b.count) for b in fluid.boundaries] == [("interface", 2), ("around", 8)]
    assert fluid.notices == ()
    with pytest.raises(MeshError, match="outside the chosen regions"):
        fluid.boundary("far")
    assert mesh_gen.read(path, MPI.COMM_SELF, regions=[1, "solid"]).measure == pytest.approx(2)
    with pytest.raises(MeshError, match="no region 'fliud'. Did you mean 'Fluid'"):
        load(path, regions=["fliud"])


def test_disconnected_pieces_are_named(export):
    path = export("", extra=TWO_SQUARES % (2, ""))
    with pytest.raises(MeshError, match=r"2 disconnected .*\[2, 3\] × \[0, 1\], region solid"):
        load(path)
    assert measures(load(path, regions="solid").nodes, 1, 2).sum() == pytest.approx(1)
    with pytest.raises(MeshError, match=r"touch without sharing nodes, as at \(1, 0\)"):
        load(export("", extra=TWO_SQUARES % (1, "")))


def test_a_slit_is_reported(write_msh):
    mesh = load(write_msh([*SQUARE, (0, 0)], [*FAN[:3], (TRIANGLE, 0, [3, 5, 4])]))
    assert len(mesh.exterior) == 6
    assert "slit: at 1 place in [0, 0] × [0, 0]" in mesh.notices[-1]


def test_thin_cells_are_not_degenerate(write_msh):
    assert len(load(write_msh([(x, 1e-9 * y) for x, y in SQUARE], FAN)).cells) == 4


CORNER = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)]
FAULTS = {
    r"1 degenerate cell.*near \(0.5, 0\)": ([*SQUARE[:4], (0.5, 0)], FAN),
    "1 degenerate cell": (SQUARE, [*FAN, (TRIANGLE, 0, [0, 0, 1])]),
    r"inverted.* 2 facets.*near \(": ([*SQUARE[:4], (1.5, 0.5)], FAN),
    "inverted: they fold": (
        [*CORNER[:4], (0.1, 0.1, 0.1)],
        [(4, 0, [0, 1, 2, 3]), (4, 0, [4, 1, 2, 3])],
    ),
    "overlap": ([*SQUARE, (0.6, 0.1)], [*FAN, (TRIANGLE, 0, [0, 4, 5])]),
    "1 inverted curved cell": (
        [(0, 0), (1, 0), (0, 1), (0.5, 0.6), (0.5, 0.5), (0, 0.5)],
        [(TRIANGLE6, 0, range(6))],
    ),
    r"1 of the 2 facets in group 8 are no face of any cell.*near \(0.33333, 0.66667, 0.33333\)": (
        CORNER,
        [(TETRAHEDRON, 0, range(4)), (TRIANGLE, 8, [0, 1, 2]), (TRIANGLE, 8, [0, 2, 4])],
    ),
    "surface in space.*Physical Surface or Volume": (
        CORNER,
        [(2, 1, [0, 1, 2]), (2, 1, [0, 1, 3])],
    ),
    "only lines and points.*Mesh.SaveAll": (SQUARE, [(LINE, 1, [0, 1])]),
    "do not meet face to face": (
        [*SQUARE, (0.25, 0.25)],
        [*FAN[1:], (TRIANGLE, 0, [0, 1, 5]), (TRIANGLE, 0, [5, 1, 4])],
    ),
    "coordinate nan": ([*SQUARE[:4], ("nan", 0)], FAN),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named_and_placed(write_msh, message):
    with pytest.raises(MeshError, match=f"typed.msh: .*{message}"):
        load(write_msh(*FAULTS[message]))


def test_order_four_is_refused(export):
    with pytest.raises(MeshError, match="triangles with 15 nodes.*order 1, 2 or 3"):
        load(export("channel", ElementOrder=4))


def test_a_cube_of_six_tetrahedra_needs_refining(write_msh):
    corners = list(itertools.product((0, 1), repeat=3))
    cells = [(TETRAHEDRON, 0, [0, a, a + b, 7]) for a, b in itertools.permutations((1, 2, 4), 2)]
    with pytest.raises(MeshError, match="too coarse.* 3 velocity unknowns .* 8 pressures"):
        mesh_gen.read(write_msh(corners, cells), MPI.COMM_SELF)
    assert mesh_gen.read(write_msh(corners, cells), MPI.COMM_SELF, refine=1).exterior.count == 48


def test_a_corner_whose_pressure_may_be_free_is_reported(write_msh):
    mesh = load(write_msh(CORNER, [(TETRAHEDRON, 0, range(4)), (TETRAHEDRON, 0, range(1, 5))]))
    assert "2 tetrahedra with three faces on the boundary" in mesh.notices[-1]
