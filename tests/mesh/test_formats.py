"""Every other format gives the mesh that gmsh's does."""

import re

import dolfinx
import meshio
import numpy as np
import pytest
from mpi4py import MPI

import mesh_gen
from mesh_gen import MeshError
from mesh_gen._sources import load

# What gmsh must be told so as to save the groups, how they are known, and the digits kept.
EXPORTS = {
    ".vtk": ({}, ["number"], 1e-14),
    ".med": ({}, ["name"], 1e-14),
    ".inp": ({}, [], 1e-12),
    ".bdf": ({"SaveElementTagType": 2, "BdfFieldFormat": 2}, ["number"], 1e-8),
    ".mesh": ({"SaveElementTagType": 2}, ["number"], 1e-12),
}


@pytest.mark.parametrize("suffix", EXPORTS)
@pytest.mark.parametrize(
    ("shape", "order"), [("channel", 1), ("channel", 2), ("pipe", 1), ("pipe", 2)]
)
def test_gmshs_exports(export, assert_same, suffix, shape, order):
    options, by, atol = EXPORTS[suffix]
    path = export(shape, suffix, ElementOrder=order, **options)
    if (suffix, order) == (".mesh", 2):
        with pytest.raises(MeshError, match="curved .* save the mesh as .msh"):
            load(path)
    else:
        assert_same(path, export(shape, ElementOrder=order), by, atol)


@pytest.mark.parametrize("fields", [0, 1])
def test_nastrans_short_fields(export, assert_same, fields):
    path = export("pipe", ".bdf", SaveElementTagType=2, BdfFieldFormat=fields)
    assert_same(path, export("pipe"), ["number"], 1e-3)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".vtu", {}),
        (".vtu", {"binary": False}),
        (".vtk", {}),
        (".xdmf", {}),
        (".xdmf", {"data_format": "XML"}),
        (".meshb", {}),
    ],
)
@pytest.mark.parametrize("shape", ["channel", "pipe"])
def test_meshios_conversions(export, assert_same, tmp_path, suffix, options, shape):
    source = export(shape, MshFileVersion=2.2, ElementOrder=1 if suffix == ".meshb" else 2)
    meshio.write(tmp_path / f"a{suffix}", meshio.read(source, "gmsh"), **options)
    assert_same(tmp_path / f"a{suffix}", source, ["number"], 1e-10)


@pytest.mark.parametrize("suffix", [".inp", ".bdf", ".mesh", ".vtk"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_text(export, assert_same, tmp_path, suffix, encoding):
    clean, odd = export("pipe", suffix), tmp_path / f"odd{suffix.upper()}"
    odd.write_bytes(clean.read_text().replace("\n", " \r\n").encode(encoding))
    assert_same(odd, clean, atol=0)


@pytest.mark.parametrize("suffix", EXPORTS)
def test_truncated_exports(export, tmp_path, suffix):
    data, path = export("pipe", suffix).read_bytes(), tmp_path / f"cut{suffix}"
    path.write_bytes(data[: len(data) * 3 // 4].rstrip(b"0123456789, \n")[:-7])
    with pytest.raises(MeshError, match="truncated"):
        load(path)


def test_abaqus_sets_from_gmsh(export):
    found, expected = (load(export("pipe", suffix)) for suffix in (".inp", ".msh"))
    counts = [{g.name: len(g.members) for g in mesh.boundaries} for mesh in (found, expected)]
    assert counts[0].items() >= counts[1].items()


def test_abaqus_surfaces_and_sets(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Heading\n*Part, name=P\n*Node\n10, 0., 0.\n20, 1., 0.\n** a comment\n30, 1., 1.\n"
        "*Node\n40, 0., 1.\n50, 2., 0.\n60, 2., 1.\n"
        "*Element, type=CPE3\n1, 10, 20, 30\n2, 10, 30, 40\n"
        "*Element, type=DC2D4, elset=Right\n7, 20, 50,\n60, 30\n*End Part\n"
        "*Instance, name=P-1, part=P\n*End Instance\n"
        "*Elset, elset=Left, generate\n1, 2, 1\n*Elset, elset=_In_S3, internal\n2,\n"
        "*Surface, type=ELEMENT, name=In\n_in_s3, S3\n*Surface, name=Out\nP-1.Right, S2\n"
    )
    mesh = load(tmp_path / "a.inp")
    assert {g.name: len(g.members) for g in mesh.regions} == {"Right": 2, "Left": 2}
    sides = {g.name: mesh.facet_nodes()[g.members][..., 0].tolist() for g in mesh.boundaries}
    assert sides == {"In": [[0, 0]], "Out": [[2, 2]]}


def _write_xdmf(domain, mesh_path, tags_path):
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    values = np.zeros(mesh.topology.index_map(dim - 1).size_local, dtype=np.int32)
    for boundary in domain.boundaries:
        values[boundary.facets] = boundary.number
    tags = dolfinx.mesh.meshtags(mesh, dim - 1, np.arange(len(values)), values)
    with dolfinx.io.XDMFFile(mesh.comm, mesh_path, "w") as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(mesh.comm, tags_path, "a" if tags_path == mesh_path else "w") as file:
        file.write_meshtags(tags, mesh.geometry)


@pytest.mark.parametrize("shape", ["channel", "pipe"])
@pytest.mark.parametrize("tags", ["mesh.xdmf", "facets.xdmf"])
def test_dolfinxs_xdmf(export, assert_same, tmp_path, shape, tags):
    source = export(shape, ElementOrder=2)
    _write_xdmf(mesh_gen.read(source, MPI.COMM_SELF), tmp_path / "mesh.xdmf", tmp_path / tags)
    assert_same(tmp_path / "mesh.xdmf", source, ["number"])


@pytest.mark.parametrize("shape", ["channel", "pipe"])
def test_dolfinxs_cubic_vtu(export, assert_same, tmp_path, shape):
    source = export(shape, ElementOrder=3)
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(mesh_gen.read(source, MPI.COMM_SELF).mesh)
    mesh, expected = load(next(tmp_path.glob("*.vtu"))), load(source)
    assert_same(mesh, expected, [], 1e-12)


def _write_pair(source, cells_path, tags_path):
    """Convert as the FEniCS tutorials do, with z = 0 kept and the tags' points in another order."""
    mesh = meshio.read(source, "gmsh")
    meshio.write_points_cells(cells_path, mesh.points, {"triangle": mesh.cells_dict["triangle"]})
    meshio.write_points_cells(
        tags_path,
        mesh.points[::-1],
        {"line": len(mesh.points) - 1 - mesh.cells_dict["line"]},
        cell_data={"name_to_read": [mesh.cell_data_dict["gmsh:physical"]["line"]]},
    )


def test_tags_in_a_second_file_are_found_among_other_meshes(export, assert_same, tmp_path):
    coarse, fine = export("channel"), export("channel", MeshSizeMax=0.125)
    _write_pair(coarse, tmp_path / "a.xdmf", tmp_path / "x.xdmf")
    _write_pair(fine, tmp_path / "b.xdmf", tmp_path / "y.xdmf")
    (tmp_path / "junk.xdmf").write_text("<Xdmf")
    assert_same(tmp_path / "a.xdmf", coarse, ["number"])
    assert_same(tmp_path / "b.xdmf", fine, ["number"])
    assert load(tmp_path / "b.xdmf").notices == ["Took the facet tags from y.xdmf."]
    with pytest.raises(MeshError, match="y.xdmf: a line has a node at .* where the mesh has none"):
        load(tmp_path / "a.xdmf", tags=tmp_path / "y.xdmf")

    _write_pair(coarse, tmp_path / "a.xdmf", tmp_path / "z.xdmf")
    with pytest.raises(MeshError, match="could be in x.xdmf, z.xdmf"):
        load(tmp_path / "a.xdmf")
    assert_same(load(tmp_path / "a.xdmf", tags=tmp_path / "z.xdmf"), coarse, ["number"])


def test_faults_of_an_xdmf_pair(export, tmp_path):
    path, data = tmp_path / "a.xdmf", tmp_path / "a.h5"
    _write_pair(export("channel"), path, tmp_path / "tags.xdmf")
    with pytest.raises(MeshError, match="only lines and points.*give the file with the cells"):
        load(tmp_path / "tags.xdmf")
    text = path.read_text()
    path.write_text(re.sub(r'Dimensions="\d+', 'Dimensions="7', text))
    with pytest.raises(MeshError, match="where the XML announces 7 × 3"):
        load(path)
    path.write_text(text)
    data.write_bytes(data.read_bytes()[:3000])
    with pytest.raises(MeshError, match="a.h5 is truncated"):
        load(path)
    data.unlink()
    with pytest.raises(MeshError, match="a.h5 is missing"):
        load(path)


def test_a_facet_with_too_few_nodes_is_refused(tmp_path):
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Grid><Geometry GeometryType="XY"><DataItem>0 0 1 0 0 1</DataItem></Geometry>'
        '<Topology TopologyType="Mixed"><DataItem>4 0 1 2  2 1 0</DataItem></Topology>'
        '<Attribute Name="tags" Center="Cell"><DataItem>1 2</DataItem></Attribute></Grid></Xdmf>'
    )
    with pytest.raises(MeshError, match="a line has only 1 node"):
        load(tmp_path / "a.xdmf")
