"""The meshes of other solvers, and solids that are no tetrahedra."""

import gzip

import h5py
import mesh_writers as writers
import numpy as np
import pytest
from mesh_writers import areas, damaged, volume

from mesh_gen import MeshError, companions
from mesh_gen._sources import load

SQUARE = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {1, 1, 0, 0.4};
Point(4) = {0, 1, 0, 0.4}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
GROUPS = """
Physical Surface("floor") = {1};  Physical Surface("rest") = Abs(CombinedBoundary{Volume{:};});
Physical Surface("rest") -= {1};  Physical Volume("fluid") = Volume{:};
"""
LAYERS = "a[] = Extrude{0, 0, 0.1}{Surface{1}; Layers{2}; Recombine;};"
ABOVE = "Extrude{0, 0, 0.9}{Surface{a[0]};}"
SOLIDS = {
    "prisms": SQUARE + LAYERS + ABOVE,
    "hexahedra": SQUARE
    + "Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1}; Layers{3}; Recombine;}",
    "pyramids": SQUARE + "Recombine Surface{1};" + LAYERS + ABOVE,
}
# A quarter of a ring, of volume 3π/4.
BEND = """
Point(1) = {1, 0, 0, 0.5}; Point(2) = {2, 0, 0, 0.5}; Point(3) = {2, 1, 0, 0.5};
Point(4) = {1, 1, 0, 0.5}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
%s Extrude{{0, 1, 0}, {0, 0, 0}, Pi/2}{Surface{1}; Layers{5}; Recombine;}
"""
WRITERS = {
    "a.su2": writers.su2,
    "a.cas": writers.fluent,
    "binary.msh": lambda *given: writers.fluent(*given, binary=True),
    "a.exo": writers.exodus,
    "hdf5.e": lambda *given: writers.exodus(*given, hdf5=True),
}


@pytest.fixture(scope="module")
def files(export):
    solids = {name: export("", extra=script + GROUPS) for name, script in SOLIDS.items()}
    return solids | {name: export(name) for name in ("channel", "pipe")}


@pytest.mark.parametrize("name", SOLIDS)
def test_solids_become_conforming_tetrahedra_with_their_groups(files, name):
    mesh = load(files[name])
    assert name in mesh.notices[0]
    assert volume(mesh) == pytest.approx(1, rel=1e-12)
    assert areas(mesh) == pytest.approx({"floor": 1, "rest": 5})
    assert len(mesh.untagged()) == 0
    assert len(mesh.regions[0].members) == len(mesh.cells)


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};"])
def test_curved_solids_stay_curved(export, recombine, incomplete):
    path = export("", extra=BEND % recombine, ElementOrder=2, SecondOrderIncomplete=incomplete)
    assert volume(load(path)) == pytest.approx(3 * np.pi / 4, rel=3e-4)
    assert volume(load(export("", extra=BEND % recombine))) < 0.99 * 3 * np.pi / 4


def test_thin_hexahedra_on_a_sphere_do_not_fold(write_msh):
    s, t = np.meshgrid(*[np.linspace(-0.5, 0.5, 7)] * 2)
    rays = np.stack([s + 0.3 * t, t, np.ones_like(s)], axis=-1).reshape(-1, 3)
    rays = rays @ np.linalg.qr(np.sqrt([[1, 1, 1], [2, 1, 0], [3, 0, 0]]))[0].T[::-1]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    points = np.concatenate([rays * (1 + 1e-4 * k) for k in range(3)])
    quads = [np.array([0, 1, 8, 7]) + 7 * j + i for j in range(6) for i in range(6)]
    cells = [(5, 1, [*(q + 49 * k), *(q + 49 * k + 49)]) for q in quads for k in range(2)]
    assert len(load(write_msh(points.tolist(), cells)).cells) == 6 * 72


@pytest.mark.parametrize("shape", ["channel", "pipe", "prisms", "hexahedra"])
@pytest.mark.parametrize("name", WRITERS)
def test_other_solvers_give_the_same_mesh_and_names(files, assert_same, tmp_path, name, shape):
    WRITERS[name](writers.Source(files[shape]), tmp_path / name)
    assert_same(files[shape], tmp_path / name, by=("name",))


@pytest.mark.parametrize("shape", ["channel", "pipe"])
@pytest.mark.parametrize("markers", ["collection", "sorted", "met"])
def test_dolfin_finds_its_facet_file(files, assert_same, tmp_path, markers, shape):
    writers.dolfin(writers.Source(files[shape]), path := tmp_path / "a.xml", markers)
    assert_same(files[shape], path, by=("number",))
    facets = tmp_path / "a_facet_region.xml"
    assert companions(path) == [facets]
    for each, name in ((path, "b.xml.gz"), (facets, "tags.xml.gz")):
        (tmp_path / name).write_bytes(gzip.compress(each.read_bytes()))
    assert_same(path, load(tmp_path / "b.xml.gz", tags=tmp_path / "tags.xml.gz"))


@pytest.mark.parametrize("encoding", ["base64", "raw", "ascii"])
def test_simvascular_names_faces_after_their_files(files, assert_same, tmp_path, encoding):
    writers.simvascular(writers.Source(files["pipe"]), tmp_path / "mesh-complete", encoding)
    assert_same(files["pipe"], tmp_path / "mesh-complete", by=("name",))
    assert len(companions(tmp_path)) == 4


def test_scale_converts_units(files):
    assert volume(load(files["prisms"], scale=1e-3)) == pytest.approx(1e-9)
    with pytest.raises(MeshError, match="scale must be a positive number"):
        load(files["prisms"], scale=0)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("a.cgns", "gmsh FILE"), ("a.SLDPRT", "STEP"), ("a.msh.h5", "legacy"), ("a.foam", "foamMesh")],
)
def test_a_format_that_is_not_read_gets_advice(tmp_path, name, advice):
    (tmp_path / name).write_text("something")
    with pytest.raises(MeshError, match=advice):
        load(tmp_path / name)


@pytest.fixture(scope="module", params=[*WRITERS, "a.xml", "a_facet_region.xml", "inlet.vtp"])
def sample(request, files, tmp_path_factory):
    """A mesh to load, and the file of it to damage."""
    folder, name = tmp_path_factory.mktemp("damaged"), request.param
    source = writers.Source(files["prisms" if name in WRITERS else "pipe"])
    if name.endswith("vtp"):
        writers.simvascular(source, folder)
        return folder, folder / "mesh-surfaces" / name
    path = folder / (name if name in WRITERS else "a.xml")
    WRITERS.get(name, writers.dolfin)(source, path)
    return path, folder / name


def test_truncated_files_are_refused(sample):
    path, file = sample
    whole = file.read_bytes()
    for share in (0.01, 0.2, 0.5, 0.8, 0.97):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(MeshError, match=r"truncated|damaged"):
            load(path)
    file.write_bytes(whole)


def test_damage_gives_a_mesh_or_a_refusal(sample, fuzz_trials):
    path, file = sample
    whole, random, refused = file.read_bytes(), np.random.default_rng(1), 0
    for _ in range(fuzz_trials):
        file.write_bytes(damaged(whole, random))
        try:
            assert np.isfinite(load(path).nodes).all()
        except MeshError:
            refused += 1
    file.write_bytes(whole)
    assert refused


def test_counts_beyond_the_file_allocate_nothing(tmp_path):
    (tmp_path / "a.su2").write_text("NDIME= 3\nNELEM= 999999999999\n10 0 1 2 3\n")
    (tmp_path / "a.cas").write_text("(2 3)\n(10 (1 1 fffffffffff 1 3)(\n0 0 0\n))\n")
    (tmp_path / "a.xml").write_text('<dolfin><mesh><vertices size="99999999999"/></mesh></dolfin>')
    (tmp_path / "a.stl").write_bytes(bytes(80) + b"\xff" * 54)
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(b" " * 30_000_000, 1))
    with h5py.File(tmp_path / "a.exo", "w") as file:
        file.create_dataset("coordx", (10**11,), float, chunks=(1000,))
    for path in sorted(tmp_path.iterdir()):
        with pytest.raises(MeshError, match=r"announces|unpacks|a binary one with"):
            load(path)


def _fluent(zones, names, nodes="(10 (1 1 4 1 2)(0 0 1 0 1 1 0 1))"):
    """A square, whose left side is a velocity inlet and whose right side a pressure outlet."""
    return f"""(0 "no section: (13 (9 1 2 3 2)(1 2))") (12 (1 1 1 1 3)) {nodes}
        (13 (3 1 2 3 2)(1 2 1 0  3 4 1 0))  (13 (4 3 2 3 0)(
        )) (13 ({zones[0]} 3 3 a 2)(4 1 1 0))  (13 ({zones[1]} 4 4 5 2)(2 3 1 0))
        (45 (4 wall empty)()) (45 ({names[0]} velocity-inlet in)())
        (45 ({names[1]} pressure-outlet "way out")())"""


@pytest.mark.parametrize(
    "text",
    [
        _fluent(["a", "10"], ["10", "16"]),
        _fluent(["a", "10"], ["a", "10"]),
        _fluent(["10", "16"], ["10", "16"]),
        _fluent(["5", "6"], ["5", "6"], "(10 (1 1 4 1)(0 0 1 0 1 1 0 1))"),
        _fluent(["5", "6"], ["5", "6"], "(2 3) (10 (1 1 4 1 3)(0 0 0 1 0 0 1 1 0 0 1 0))"),
    ],
    ids=["decimal", "letters", "hexadecimal", "no dimension", "three coordinates"],
)
def test_fluents_dialects_and_empty_zones(tmp_path, text):
    (tmp_path / "a.msh").write_text(text)
    mesh = load(tmp_path / "a.msh")
    x = {g.name: mesh.facet_nodes()[g.members][..., 0].mean() for g in mesh.boundaries}
    assert x == {None: 0.5, "in": 0, "way out": 1}


@pytest.mark.parametrize("order", [1, 2])
def test_su2_from_gmsh_with_and_without_markers(export, assert_same, tmp_path, order):
    path, expected = (export("pipe", suffix, ElementOrder=order) for suffix in (".su2", ".msh"))
    assert_same(path, expected, by=("name",))
    (tmp_path / "a.su2").write_text(path.read_text().partition("NMARK")[0])
    assert_same(tmp_path / "a.su2", expected, by=())
    assert load(tmp_path / "a.su2").boundaries == []


@pytest.mark.parametrize("suffix", [".vtk", ".su2", ".bdf", ".inp"])
@pytest.mark.parametrize("name", ["prisms", "pyramids"])
def test_quadratic_prisms_and_pyramids_from_gmsh(export, name, suffix):
    path = export("", suffix, SOLIDS[name] + GROUPS, ElementOrder=2, SecondOrderIncomplete=1)
    assert volume(load(path)) == pytest.approx(1)


def test_a_packed_gmsh_mesh_is_not_taken_for_fluents(files, assert_same, tmp_path):
    (tmp_path / "a.msh.gz").write_bytes(gzip.compress(files["pipe"].read_bytes()))
    assert_same(tmp_path / "a.msh.gz", files["pipe"], atol=0)
