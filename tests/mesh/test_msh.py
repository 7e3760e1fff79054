"""gmsh's own formats, however they were saved, and gmsh scripts."""

import codecs
import os
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mesh_gen import MeshError
from mesh_gen._geometry import measures
from mesh_gen._sources import load

FLAVOURS = [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)]

SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin1": lambda text: text.encode("latin-1"),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "fortran": lambda text: re.sub(r"(?<=\d\.\d{12})(\d*)(?=\s)", r"\1D+00", text).encode(),
    "comments": lambda text: ("$Comments\n$Nodes?\n$EndComments\n" + text).encode(),
}


@pytest.mark.parametrize("flavour", FLAVOURS, ids=str)
def test_each_cell_once_and_either_name_selects_shared_facets(export, assert_same, flavour):
    mesh = load(export("overlap", **flavour))
    assert len(mesh.cells) == len(load(export("channel")).cells)
    groups = {group.name: set(group.members) for group in mesh.boundaries}
    assert list(groups) == ["inlet", "outlet", "walls", "hole", "lid"]
    assert groups["lid"] < groups["walls"]
    assert [len(region.members) for region in mesh.regions] == [len(mesh.cells)] * 2
    assert mesh.notices == []
    assert_same(mesh, export("overlap"))


@pytest.mark.parametrize("flavour", FLAVOURS, ids=str)
@pytest.mark.parametrize(("order", "error"), [(1, 0.1), (2, 1e-3), (3, 3e-4)])
def test_curved_tetrahedra_approach_the_cylinder(export, flavour, order, error):
    mesh = load(export("pipe", ElementOrder=order, **flavour))
    assert mesh.order == order
    assert measures(mesh.nodes, order, 3).sum() == pytest.approx(np.pi / 4, rel=error)
    side = mesh.facet_nodes()[mesh.boundaries[0].members]
    np.testing.assert_allclose(np.hypot(side[..., 0], side[..., 1]), 0.5)


@pytest.mark.parametrize(
    "options",
    [{"SaveAll": 1}, {"SaveParametric": 1}, {"parts": 3}, {"parts": 3, "Binary": 1}],
    ids=str,
)
def test_gmsh_options_change_nothing(export, assert_same, options):
    assert_same(export("overlap", **options), export("overlap"))


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("way", SAVED)
def test_text_as_editors_save_it(export, assert_same, tmp_path, version, way):
    clean, odd = tmp_path / "clean.msh", tmp_path / "odd é.MSH"
    text = export("overlap", MshFileVersion=version).read_text().replace("inlet", "entrée A")
    clean.write_bytes(text.encode())
    odd.write_bytes(SAVED[way](text))
    assert load(odd).boundaries[0].name == "entrée A"
    assert_same(odd, clean, atol=0)


@pytest.mark.parametrize("flavour", FLAVOURS, ids=str)
def test_a_file_cut_anywhere_is_refused(export, tmp_path, flavour):
    data, path = export("channel", **flavour).read_bytes(), tmp_path / "cut.msh"
    for end in range(len(data) // 4, len(data) - 3, 97):
        path.write_bytes(data[:end])
        with pytest.raises(MeshError, match=r"cut.msh: the file (is truncated|has no elements)"):
            load(path)


@pytest.fixture(scope="module")
def samples(export):
    return [export("overlap", **flavour).read_bytes() for flavour in FLAVOURS]


@given(st.data())
def test_damage_gives_a_mesh_or_a_refusal(samples, tmp_path_factory, data):
    damaged = bytearray(data.draw(st.sampled_from(samples)))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(damaged)))
        junk = st.sampled_from([b"", b"-1", b"9" * 19, b"nan", b" ", b"\xff" * 8, b"$"])
        damaged[at : at + data.draw(st.integers(0, 8))] = data.draw(junk)
    path = tmp_path_factory.getbasetemp() / "damaged.msh"
    path.write_bytes(damaged)
    try:
        mesh = load(path)
    except MeshError as error:
        assert str(error).isprintable()
    else:
        assert (measures(mesh.nodes, mesh.order, 2) > 0).all()


def test_a_decimal_comma_is_shown_with_its_line(export, tmp_path):
    lines = export("channel", MshFileVersion=2.2).read_text().split("\n")
    row = next(i for i, line in enumerate(lines) if " 0.5 " in line)
    lines[row] = lines[row].replace(".", ",")
    (tmp_path / "a.msh").write_text("\n".join(lines))
    with pytest.raises(MeshError, match=rf"\$Nodes .* line {row + 1}: '.*0,5"):
        load(tmp_path / "a.msh")


def test_old_versions_come_with_the_command_that_converts_them(export):
    with pytest.raises(MeshError, match="format 4 is not read.*-format msh41"):
        load(export("channel", MshFileVersion=4.0))


@pytest.mark.parametrize("name", ["a.msh", "a.txt", "a", "a.geo.msh", "a.inp", "a.vtk", "a.mesh"])
def test_only_geo_files_are_run(tmp_path, name):
    (tmp_path / name).write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    with pytest.raises(MeshError):
        load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_script_gives_gmshs_mesh_every_time(export, scripts, assert_same, tmp_path):
    path = tmp_path / "a pipe é.GEO"
    path.write_text(scripts["pipe"] + "Mesh.ElementOrder = 3;\nGeneral.NumThreads = 2;")
    first = load(path)
    assert_same(first, load(path), atol=0)
    assert_same(first, export("pipe", ElementOrder=3))


@pytest.mark.parametrize("way", ["crlf", "mark", "utf16", "latin1"])
def test_scripts_as_editors_save_them(scripts, tmp_path, way):
    (tmp_path / "shape.geo").write_text(scripts["channel"])
    text = '// Größe\nInclude "shape.geo";\nPhysical Curve("côté", 7) = {top[]};\n'
    (tmp_path / "main.geo").write_bytes(SAVED[way](text))
    assert [group.name for group in load(tmp_path / "main.geo").boundaries][-2:] == ["hole", "côté"]


@pytest.mark.parametrize("folder", ["Kanal für 2 d".encode(), b"Latin-1 \xfc"])
def test_a_script_runs_in_any_folder_and_locale(scripts, tmp_path, monkeypatch, folder):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    path = tmp_path / os.fsdecode(folder) / "a.geo"
    path.parent.mkdir()
    path.write_text(scripts["channel"])
    assert load(path).boundaries[0].name == "inlet"


def test_a_script_keeps_all_cells_unless_it_names_regions(tmp_path):
    path = tmp_path / "a.geo"
    start = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Physical Curve(1) = {1};\n'
    path.write_text(start)
    assert measures(load(path).nodes, 1, 2).sum() == pytest.approx(1)
    path.write_text(start + "Disk(2) = {3, 0, 0, 1}; Physical Surface(2) = {1};\n")
    mesh = load(path)
    assert measures(mesh.nodes, 1, 2).sum() == pytest.approx(1)
    assert "Left out the surfaces in no physical group (2)" in mesh.notices[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1;\nPoint(1) = {0, 0, 0;\n", "line 2"),
        ("Point(1) = {0, 0, 0};\n", "no surface or volume"),
        ("Exit;\n", "call Exit"),
    ],
)
def test_a_faulty_script_is_explained(tmp_path, text, message):
    (tmp_path / "a.geo").write_text(text)
    with pytest.raises(MeshError, match=f"a.geo: gmsh .*{message}"):
        load(tmp_path / "a.geo")


def test_paths_that_hold_no_mesh(tmp_path):
    (tmp_path / "empty.msh").touch()
    (tmp_path / "big.msh").write_text("version https://git-lfs.github.com/spec/v1\n")
    causes = {"gone.msh": "no such file", ".": "not a file", "empty.msh": "empty", "big.msh": "LFS"}
    (tmp_path / "mesh.h5").write_bytes(b"\x89HDF")
    for name, message in (causes | {"mesh.h5": "give the .xdmf"}).items():
        with pytest.raises(MeshError, match=message):
            load(tmp_path / name)
