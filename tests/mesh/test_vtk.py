"""VTK's files, as VTK itself writes them."""

import contextlib

import mesh_writers as writers
import numpy as np
import pytest
from mesh_vessels import filtered, polydata
from mesh_writers import areas, damaged, volume
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkStripper
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter, vtkUnstructuredGridReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

from mesh_gen import MeshError
from mesh_gen._formats.vtk import read_vtk
from mesh_gen._sources import load
from mesh_gen._surface import closed

# The settings of VTK's writers, as names of their methods.
LEGACY = ["FileTypeToASCII", "FileTypeToBinary"]
XML = [
    "DataModeToAscii",
    "DataModeToBinary",
    "DataModeToBinary CompressorTypeToNone HeaderTypeToUInt64",
    "DataModeToAppended",
    "DataModeToAppended CompressorTypeToNone",
    "DataModeToAppended CompressorTypeToLZMA ByteOrderToBigEndian",
]
CELLS = """TRIANGLE QUAD QUADRATIC_TRIANGLE QUADRATIC_QUAD BIQUADRATIC_QUAD LAGRANGE_TRIANGLE
    LAGRANGE_QUADRILATERAL TETRA HEXAHEDRON WEDGE PYRAMID QUADRATIC_TETRA QUADRATIC_HEXAHEDRON
    QUADRATIC_WEDGE QUADRATIC_PYRAMID TRIQUADRATIC_HEXAHEDRON TRIQUADRATIC_PYRAMID
    LAGRANGE_TETRAHEDRON LAGRANGE_HEXAHEDRON LAGRANGE_WEDGE"""


def write(data, path, settings="", **values):
    kinds = {".vtu": vtkXMLUnstructuredGridWriter, ".vtp": vtkXMLPolyDataWriter}
    writer = kinds.get(path.suffix, vtkDataSetWriter)()
    for setting in settings.split():
        getattr(writer, f"Set{setting}")()
    for name, value in values.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetFileName(str(path))
    if data.IsA("vtkAlgorithm"):
        writer.SetInputConnection(data.GetOutputPort())
    else:
        writer.SetInputData(data)
    assert writer.Write()
    return path


def add(arrays, name, values):
    (array := numpy_to_vtk(values, deep=True)).SetName(name)
    arrays.AddArray(array)
    return array


def block_of(kind):
    """Cells of one type that fill 2 × 2 (× 2) units."""
    source = vtkCellTypeSource()
    source.SetCellType(getattr(model, f"VTK_{kind}"))
    source.SetCellOrder(2)
    source.SetBlocksDimensions(2, 2, 2)
    source.SetOutputPrecision(1)
    source.Update()
    return source


@pytest.fixture(scope="module")
def pipe(export):
    """gmsh's file, and its grid with what else a file from ParaView may carry."""
    reader = vtkUnstructuredGridReader()
    reader.SetFileName(str(path := export("pipe", ".vtk")))
    reader.Update()
    grid = reader.GetOutput()
    cells, points = grid.GetNumberOfCells(), grid.GetNumberOfPoints()
    velocity = add(grid.GetPointData(), "inflow velocity", np.full((points, 3), np.nan))
    velocity.SetComponentName(1, "v")
    grid.GetPointData().SetVectors(velocity)
    add(grid.GetCellData(), "2nd stress", np.ones((cells, 9), np.float32)).GetRange(-1)
    for array, value in ((core.vtkStringArray(), "a label " * 9), (core.vtkBitArray(), 1)):
        array.SetName(array.GetClassName())
        for _ in range(cells):
            array.InsertNextValue(value)
        grid.GetPointData().AddArray(array) if value == 1 else grid.GetCellData().AddArray(array)
    grid.GetPointData().GetArray("vtkBitArray").SetNumberOfTuples(points)
    add(grid.GetFieldData(), "TimeValue", np.array([0.5]))
    return path, grid


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("kind", CELLS.split())
def test_every_kind_of_cell_fills_its_block(tmp_path, kind, suffix):
    mesh = load(write(block_of(kind), tmp_path / f"a{suffix}"))
    assert volume(mesh) == pytest.approx(2**mesh.dim)
    assert mesh.order == 1  # A node in another's place would bend a cell.


@pytest.mark.parametrize(
    ("kind", "cause"), [("BEZIER_TETRAHEDRON", "VTK's type 78"), ("POLYHEDRON", "polyhedra")]
)
def test_a_cell_that_is_not_read_is_named(tmp_path, kind, cause):
    with pytest.raises(MeshError, match=cause) as refusal:
        load(write(block_of(kind), tmp_path / "a.vtu"))
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("settings", LEGACY)
def test_every_legacy_encoding(pipe, assert_same, tmp_path, settings, version):
    path = write(pipe[1], tmp_path / "a.vtk", settings, FileVersion=version)
    assert_same(path, pipe[0], atol=1e-5)


@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize("settings", XML)
def test_every_xml_encoding(pipe, assert_same, tmp_path, settings, encoded):
    path = write(pipe[1], tmp_path / "a.vtu", settings, EncodeAppendedData=encoded, BlockSize=4096)
    assert_same(path, pipe[0])


def test_another_compression_is_named(pipe, tmp_path):
    with pytest.raises(MeshError, match="vtkLZ4DataCompressor, is not read; save it again"):
        load(write(pipe[1], tmp_path / "a.vtu", "CompressorTypeToLZ4"))


def test_pieces_are_joined(tmp_path):
    path = write(block_of("TETRA"), tmp_path / "a.vtu", NumberOfPieces=2)
    assert path.read_text().count("<Piece") == 2
    assert volume(load(path)) == pytest.approx(8)


@pytest.mark.parametrize("depth", [1, 3])
def test_structured_grids_and_their_voxels(tmp_path, depth):
    image, uneven, curved = (
        model.vtkImageData(),
        model.vtkRectilinearGrid(),
        model.vtkStructuredGrid(),
    )
    for grid in (image, uneven, curved):
        grid.SetDimensions(4, 3, depth)
    image.SetSpacing(1, 2, 0.5)
    for axis, values in zip("XYZ", ([0, 0.5, 2, 3], [0, 1, 4.0], [0, 0.2, 1][:depth]), strict=True):
        getattr(uneven, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values, float), deep=True))
    voxels = filtered(vtkAppendFilter(), uneven)
    curved.SetPoints(voxels.GetPoints())
    for grid in (image, uneven, curved, voxels):
        mesh = load(write(grid, tmp_path / "a.vtk"))
        assert volume(mesh) == pytest.approx(12)
        assert np.ptp(mesh.nodes, axis=(0, 1))[:2] == pytest.approx([3, 4])


@pytest.fixture
def tube():
    points, triangles = np.unique(writers.tube().reshape(-1, 3), axis=0, return_inverse=True)
    return polydata(points, triangles.reshape(-1, 3))


def test_polygon_data_are_meshed_like_an_stl(tube, assert_same, tmp_path):
    add(tube.GetCellData(), "RegionId", np.arange(tube.GetNumberOfCells()) % 2)
    mesh = load(write(tube, tmp_path / "a.vtp"), size=0.8)
    assert mesh.format == "VTP"
    assert list(areas(mesh)) == ["wall", "cap_1", "cap_2"]
    assert_same(mesh, load(writers.stl(tmp_path / "a.stl", {"": writers.tube()}), size=0.8), atol=0)


@pytest.mark.parametrize("name", ["a.vtp", "a.vtk"])
def test_strips_give_their_triangles(tube, tmp_path, name):
    strips = filtered(vtkStripper(), tube)
    assert strips.GetNumberOfStrips() and not strips.GetNumberOfPolys()
    surface = closed(*read_vtk(write(strips, tmp_path / name).read_bytes(), "VTK"))
    assert surface.volume == pytest.approx(3 * 16 * np.sin(np.pi / 16))


def test_numbered_polygons_become_boundaries(tmp_path):
    outline = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    points = np.array([(*x, z) for z in (0.0, 1.0) for x in outline])
    sides = [(k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6) for k in range(6)]
    prism = polydata(points, [range(6), range(6, 12), *sides[1:]])
    add(prism.GetCellData(), "ModelFaceID", np.array([7, 0, 3, 3, 3, 3, 3]))
    mesh = load(write(prism, tmp_path / "a.vtp"), size=0.7)
    assert volume(mesh) == pytest.approx(3)
    assert [(g.number, g.name) for g in mesh.boundaries] == [
        (0, None),
        (3, None),
        (7, None),
        (8, "cap_1"),
    ]
    assert mesh.facet_nodes()[mesh.boundaries[0].members][..., 2] == pytest.approx(1)


def test_plane_polygon_data_are_a_mesh(tmp_path):
    grid = block_of("QUAD").GetOutput()
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 4)
    mesh = load(
        write(polydata(vtk_to_numpy(grid.GetPoints().GetData()), cells), tmp_path / "a.vtp")
    )
    assert (mesh.dim, volume(mesh)) == (2, pytest.approx(4))


@pytest.mark.parametrize(
    ("name", "settings"),
    [*(("a.vtk", each) for each in LEGACY), *(("a.vtu", each) for each in XML[2:4])],
)
def test_damage_gives_a_mesh_or_a_refusal(pipe, tmp_path, name, settings, fuzz_trials):
    path = write(pipe[1], tmp_path / name, settings)
    whole, random = path.read_bytes(), np.random.default_rng(3)
    path.write_bytes(whole[: len(whole) // 3])
    with pytest.raises(MeshError, match="truncated"):
        load(path)
    for _ in range(fuzz_trials):
        path.write_bytes(damaged(whole, random))
        with contextlib.suppress(MeshError):
            assert np.isfinite(load(path).nodes).all()
