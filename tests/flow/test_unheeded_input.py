"""What a case says is either done, or named in a refusal or a notice."""

import functools

import pytest
from dolfinx.mesh import create_unit_square, locate_entities, meshtags
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow, InputError
from stokes_gen._results.store import read_result

TWO_BOXES = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {2, 0, 0}; Point(6) = {2, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {2, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -2}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 0.3;
Physical Curve("walls") = {1, 2, 4};
Physical Surface("fluid") = {1}; Physical Surface("solid") = {2};"""


@pytest.fixture
def boxes(tmp_path):
    (tmp_path / "boxes.geo").write_text(TWO_BOXES)  # whose last line is not ended
    return tmp_path / "boxes.geo"


def test_a_wall_that_parts_the_fluid_is_refused(boxes):
    """jaheyns/CfdOF#32."""
    case = {"mu": 1, "boundaries": {"walls": "wall", "default": "outflow"}}
    with pytest.raises(InputError, match=r"boundaries: the thin wall walls .* parts the fluid"):
        Flow(mesh_gen.read(boxes, MPI.COMM_SELF), case)
    Flow(mesh_gen.read(boxes, MPI.COMM_SELF, regions="fluid"), case).run()


def test_so_is_such_a_tag_on_a_callers_mesh():
    mesh = create_unit_square(MPI.COMM_SELF, 4, 4)
    facets = locate_entities(mesh, 1, lambda x: (x[0] == 0.5) | (x[0] == 0))
    tags = meshtags(mesh, 1, facets, 7)
    with pytest.raises(InputError, match="the thin wall 7 parts the fluid"):
        Flow(mesh, {"mu": 1, "boundaries": {7: "wall", "default": "outflow"}}, tags)


def test_regions_that_are_taken_as_fluid_are_named(cli, boxes, tmp_path):
    """kinnala/scikit-fem#159."""
    (tmp_path / "flow.yaml").write_text("mesh: boxes.geo\nmu: 1\nboundaries: {default: wall}\n")
    done = cli("case=flow.yaml", "folder=run", "output.picture=false", cwd=tmp_path)
    [notice] = [each for each in read_result(tmp_path / "run").notices if "solid" in each]
    assert "fluid" in notice and "regions" in notice and notice in done.stderr


def inflow(x, U):
    return [U * 4 * x[1] * (1 - x[1]), 0 * x[1]]


@pytest.mark.parametrize(
    ("function", "peak"),
    [
        (lambda x, U=1.5: inflow(x, U), 1.5),
        (functools.partial(inflow, U=1.5), 1.5),
        (lambda x, t, U=1.5: inflow(x, U * t), 0.3),
        (lambda x, t=0.0: inflow(x, t), 0.2),
        (lambda *both: inflow(*both), 0.2),
        (inflow, 0.2),
    ],
)
def test_an_argument_with_a_default_is_not_the_time_unless_it_says_so(channel, function, peak):
    boundaries = {"inlet": {"velocity": function}, "outlet": "outflow", "default": "wall"}
    flow = channel(boundaries=boundaries, time={"end": 0.2, "step": 0.1})
    flow.run()
    assert flow.history["flow_rates/outlet"][-1] == pytest.approx(2 / 3 * peak)
