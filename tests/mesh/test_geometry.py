"""STEP files and STL surfaces, which gmsh must mesh first, and thin walls."""

import contextlib
import re
from pathlib import Path

import dolfinx
import gmsh
import mesh_writers as writers
import numpy as np
import pytest
from mesh_writers import areas, damaged, volume
from mpi4py import MPI

import mesh_gen
from mesh_gen import MeshError
from mesh_gen.__main__ import main
from mesh_gen._cut import cut
from mesh_gen._formats.step import in_own_unit
from mesh_gen._formats.stl import read_stl
from mesh_gen._groups import Cuts
from mesh_gen._sources import load
from mesh_gen._surface import closed


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    """A block of 3 × 2 × 1 with a bore of radius 1/2."""
    path = tmp_path_factory.mktemp("cad") / "block.step"
    with contextlib.ExitStack() as stack:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        stack.callback(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        occ.cut([(3, occ.addBox(0, 0, 0, 3, 2, 1))], [(3, occ.addCylinder(1, 1, 0, 0, 0, 1, 0.5))])
        occ.synchronize()
        gmsh.write(str(path))
    return path


def test_a_step_file_gets_curved_cells_and_stable_faces(step, tmp_path, capsys):
    coarse, fine = (load(step, size=size, scale=2) for size in (0.6, 0.2))
    assert volume(fine) == pytest.approx(8 * (6 - np.pi / 4), rel=1e-4)
    assert len(fine.cells) > 1.5 * len(coarse.cells)
    places = [
        [m.facet_nodes()[g.members].min(axis=(0, 1)) for g in m.boundaries] for m in (coarse, fine)
    ]
    assert len(places[0]) == 7
    np.testing.assert_allclose(*places, atol=0.02)
    assert main(["info", str(step), "--size", "0.6", "--plot", str(tmp_path / "a.png")]) == 0
    assert "cell size 0.6, in the file's unit, the millimetre" in capsys.readouterr().out


def test_an_assemblys_parts_keep_their_names_and_share_their_nodes(step, tmp_path):
    text = (Path(__file__).parents[2] / "conf/examples/cold_plate_3d.step").read_text()
    (path := tmp_path / "twins.step").write_text(text.replace("'chip'", "'plate'"))
    mesh = load(path, size=8)
    assert [each.name for each in mesh.regions] == ["water", "plate_2", "plate_3"]
    assert volume(mesh) == pytest.approx(3700, rel=1e-4)
    assert [each.name for each in load(step, size=0.6).regions] == [None]


def test_a_step_file_keeps_its_own_unit(step, tmp_path):
    (path := tmp_path / "metres.STP").write_text(step.read_text().replace(".MILLI.", "$"))
    assert volume(load(path, size=0.6)) == pytest.approx(6 - np.pi / 4, rel=1e-3)
    path.write_bytes(step.read_bytes()[:5000])
    with pytest.raises(MeshError, match="truncated"):
        load(path)


def _converted(name, factor, base):
    return (
        f"(CONVERSION_BASED_UNIT('{name}',#9001) LENGTH_UNIT() NAMED_UNIT(#9002));\n"
        f"#9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({factor}),#9003);\n"
        "#9002=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
        f"#9003=(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT({base},.METRE.))"
    )


MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
UNITS = {
    "nanometre": MILLIMETRE.replace("MILLI", "NANO"),
    "decimetre": MILLIMETRE.replace("MILLI", "DECI"),
    "mil": _converted("MIL", "2.54E-2", ".MILLI."),
    "inch": _converted("inch", "0.0254", "$"),
}


def _width_to_opencascade(path):
    with contextlib.ExitStack() as stack:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        stack.callback(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        gmsh.open(str(path))
        return np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))[:, 0])


@pytest.mark.parametrize("name", ["millimetre", *UNITS])
def test_a_step_files_unit_is_that_of_its_shape(step, tmp_path, name):
    others = (
        f"#8000={MILLIMETRE.replace('.MILLI.', '$')}; /* it's for a density; */\n"
        f"#8001={_converted('FOOT', '304.8', '.MILLI.').replace('#9', '#7')};\n"
    )
    text = step.read_text().replace(MILLIMETRE, UNITS.get(name, MILLIMETRE))
    (path := tmp_path / "a.step").write_text(text.replace("DATA;\n", "DATA;\n" + others))
    mesh = load(path, size=2)
    assert np.ptp(mesh.nodes[..., 0]) == pytest.approx(3)
    assert mesh.notices[0].endswith(f"the file's unit, the {name}.")


def test_a_second_unit_in_a_step_file_keeps_its_ratio(step, tmp_path):
    """A solid in inches comes first, so one in millimetres shrinks to 1/25.4 of its numbers."""
    head, body, tail = re.split(r"(?<=DATA;)|(?=ENDSEC;\s*END-)", step.read_text())
    first = body.replace(MILLIMETRE, UNITS["inch"])
    second = re.sub(r"#(\d+)", r"#1000\1", body)
    data, unit = in_own_unit((head + first + second + tail).encode())
    kept = data[data.index(b"\n#10001=") :]
    (tmp_path / "a.step").write_bytes(head.encode() + kept)
    assert unit == "the inch"
    assert _width_to_opencascade(tmp_path / "a.step") == pytest.approx(3 / 25.4, rel=1e-4)


@pytest.mark.parametrize("binary", [False, True])
def test_an_open_vessel_gets_a_cap_on_each_end(tmp_path, binary):
    triangles = writers.tube(64)
    triangles[::3] = triangles[::3, ::-1]
    mesh = load(writers.stl(tmp_path / "a.stl", {"": triangles}, binary), size=0.5)
    assert areas(mesh) == pytest.approx({"wall": 6 * np.pi, "cap_1": np.pi, "cap_2": np.pi}, 6e-3)
    assert mesh.facet_nodes()[mesh.boundaries[1].members][..., 2].max() < 1e-6
    assert len(mesh.cells) < 1500


def test_a_hole_in_the_wall_is_no_end():
    triangles = np.delete(writers.tube(), 100, axis=0)
    surface = closed(triangles, np.ones(len(triangles), int), {})
    assert list(surface.names.values()) == ["wall", "cap_1", "cap_2"]
    assert "Mended 1 hole" in surface.notices[1]


def test_an_end_that_is_not_convex_is_capped():
    triangles = writers.tube(48)
    x, y = triangles[..., 0].copy(), triangles[..., 1].copy()
    triangles[..., 0], triangles[..., 1] = (
        (3 + 0.3 * x) * np.cos(2 * y),
        (3 + 0.3 * x) * np.sin(2 * y),
    )
    surface = closed(triangles, np.ones(len(triangles), int), {})
    cap = np.linalg.norm(surface.normals[surface.faces == 2], axis=1).sum()
    assert cap == pytest.approx(surface.volume / 3) == pytest.approx(1.8 * np.pi, rel=0.03)


def test_a_closed_surface_is_numbered_by_its_edges_or_named_by_its_solids(tmp_path):
    whole = closed(triangles := writers.tube(), np.ones(len(triangles), int), {})
    corners = whole.points[whole.triangles]
    mesh = load(writers.stl(tmp_path / "a.stl", {"part": corners}), size=0.7)
    assert [(group.number, group.name) for group in mesh.boundaries] == [
        (k, None) for k in (1, 2, 3)
    ]
    low = corners[..., 2].mean(axis=1) < 1.5
    mesh = load(
        writers.stl(tmp_path / "a.stl", {"low": corners[low], "high": corners[~low]}), size=0.7
    )
    assert areas(mesh) == pytest.approx({"low": 4 * np.pi, "high": 4 * np.pi}, rel=0.01)


def test_a_surface_that_cannot_be_closed_is_refused_with_the_place(tmp_path):
    tube = writers.tube()
    fin = np.array([[*tube[100, :2], [5, 5, 5]]])
    slit = tube[tube[..., 0].mean(axis=1) < 0.9]
    for triangles, cause in ((np.concatenate([tube, fin]), "three triangles"), (slit, "opening")):
        with pytest.raises(MeshError, match=rf"cannot be closed: .*{cause}.* near \("):
            load(writers.stl(tmp_path / "a.stl", {"": triangles}))
    with pytest.raises(MeshError, match="asks gmsh for about"):
        load(writers.stl(tmp_path / "a.stl", {"": tube}), size=1e-4)


@pytest.mark.parametrize("binary", [False, True])
def test_a_damaged_stl_gives_a_surface_or_a_refusal(tmp_path, binary, fuzz_trials):
    whole = writers.stl(tmp_path / "a.stl", {"": writers.tube(8, 2)}, binary).read_bytes()
    with pytest.raises(MeshError, match="truncated"):
        read_stl(whole[:-60])
    random = np.random.default_rng(2)
    for _ in range(fuzz_trials):
        with contextlib.suppress(MeshError):
            assert closed(*read_stl(damaged(whole, random))).volume > 0


PLATE = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 3, 3, 2};  Rectangle(100) = {%s};
BooleanFragments{Volume{1}; Delete;}{Surface{100}; Delete;}
Physical Surface("plate") = Surface In BoundingBox{-1, -1, 0.9, 4, 4, 1.1};
Physical Volume("fluid") = Volume{:};  Mesh.MeshSizeMin = 1.5;
"""


@pytest.mark.parametrize(("plate", "area"), [("1, 1, 1, 1, 1", 1), ("0, 0, 1, 3, 0.4", 1.2)])
def test_both_sides_of_a_thin_wall_get_facets_of_their_own(export, plate, area):
    path = export("", extra=PLATE % plate)
    whole = load(path)
    mesh = cut(whole, Cuts(frozenset([whole.boundaries[0].number])))
    assert areas(mesh) == pytest.approx({"plate": 2 * area})
    assert volume(mesh) == pytest.approx(18)
    domain = mesh_gen.read(path, MPI.COMM_SELF, refine=1)
    assert domain.inside("Plate") and not domain.inside("other")
    domain = domain.cut(["plate"])
    outside = dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
    assert domain.boundary("plate").count == 4 * len(mesh.boundaries[0].members)
    assert np.array_equal(outside, domain.exterior.facets)


def test_a_thin_wall_may_not_part_the_fluid(export):
    domain = mesh_gen.read(export("", extra=PLATE % "0, 0, 1, 3, 3"), MPI.COMM_SELF, refine=1)
    with pytest.raises(MeshError, match=r"plate .* parts the fluid into 2 pieces"):
        domain.cut(["plate"])
