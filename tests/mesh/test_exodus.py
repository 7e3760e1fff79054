"""Exodus's side sets, against VTK's reader, which asks Exodus's own library for their nodes."""

import numpy as np
import pytest
from mesh_writers import volume
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

from mesh_gen._sources import load

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
CUBE = np.vstack([SQUARE, SQUARE + np.array([0, 0, 1])])
TRIANGLE = SQUARE[[0, 1, 3]]
# One element's points, and the numbers of the sides that bound it.
ELEMENTS = [
    ("QUAD4", SQUARE[:, :2], range(1, 5)),
    ("QUAD4", SQUARE, range(1, 5)),
    ("quad", SQUARE, [3]),
    ("QUAD5", np.vstack([SQUARE, [0.5, 0.5, 0]]), [3, 4]),
    ("SHELL4", SQUARE, range(3, 7)),
    ("TRI3", TRIANGLE[:, :2], range(1, 4)),
    ("TRI3", TRIANGLE, range(3, 6)),
    ("TRI3", TRIANGLE, [3]),
    ("TRISHELL3", TRIANGLE, range(3, 6)),
    ("TETRA4", CUBE[[0, 1, 3, 4]], range(1, 5)),
    ("PYRAMID5", CUBE[:5], range(1, 6)),
    ("WEDGE6", CUBE[[0, 1, 3, 4, 5, 7]], range(1, 6)),
    ("HEX8", CUBE, range(1, 7)),
]


def write(path, points, blocks, side_sets):
    """Blocks are (type, nodes) and side sets are rows of (element, side), each by its id."""
    with netcdf_file(path, "w") as file:
        file.api_version = file.version = np.float32(5.22)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "test"
        file.createDimension("time_step", None)
        file.createVariable("time_whole", float, ["time_step"])
        sizes = {"len_string": 33, "len_name": 33, "num_dim": points.shape[1]}
        for name, size in (sizes | {"num_elem": sum(len(n) for _, n in blocks.values())}).items():
            file.createDimension(name, size)

        def put(name, values, *dimensions):
            values = np.asarray(values, float if name.startswith("coord") else np.int32)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            (variable := file.createVariable(name, values.dtype, dimensions))[:] = values
            return variable

        for axis, x in zip("xyz", points.T, strict=False):
            put(f"coord{axis}", x, "num_nodes")
        for kind, ids, count in (("eb", blocks, "num_el_blk"), ("ss", side_sets, "num_side_sets")):
            put(f"{kind}_prop1", list(ids), count).name = "ID"
            put(f"{kind}_status", np.ones(len(ids)), count)
        for k, (kind, nodes) in enumerate(blocks.values(), 1):
            shape = f"num_el_in_blk{k}", f"num_nod_per_el{k}"
            put(f"connect{k}", np.array(nodes) + 1, *shape).elem_type = kind
        for k, rows in enumerate(side_sets.values(), 1):
            for name, values in zip(("elem", "side"), np.transpose(rows), strict=True):
                put(f"{name}_ss{k}", values, f"num_side_ss{k}")
    return path


def corners(mesh):
    """Return the points of each boundary, by its number."""
    x = mesh.facet_nodes()
    return {g.number: set(map(tuple, x[g.members].reshape(-1, mesh.dim))) for g in mesh.boundaries}


@pytest.mark.parametrize(("kind", "points", "sides"), ELEMENTS)
def test_sides_are_those_of_exodus_own_library(tmp_path, kind, points, sides):
    blocks, side_sets = {1: (kind, [range(len(points))])}, {side: [(1, side)] for side in sides}
    mesh = load(path := write(tmp_path / "a.e", points, blocks, side_sets))
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for index in range(len(sides)):
        reader.SetObjectStatus(reader.SIDE_SET, index, 1)
    reader.Update()
    sets, expected = reader.GetOutput().GetBlock(4), {}
    for index, side in enumerate(sides):
        x = vtk_to_numpy(sets.GetBlock(index).GetCell(0).GetPoints().GetData())
        expected[side] = set(map(tuple, x[:, : mesh.dim]))
    assert corners(mesh) == expected


def test_triangles_in_space_whose_edges_count_from_one(tmp_path):
    blocks, side_sets = {1: ("TRI3", [[0, 1, 2], [0, 2, 3]])}, {1: [(1, 1)], 2: [(2, 3)]}
    mesh = load(write(tmp_path / "a.e", SQUARE, blocks, side_sets))
    assert corners(mesh) == {1: {(0, 0), (1, 0)}, 2: {(0, 0), (0, 1)}}
    assert "Counted the triangles' edges from 1" in mesh.notices[0]


def test_a_block_and_a_side_set_may_share_a_number(tmp_path):
    blocks = {1: ("QUAD4", [range(4)]), 2: ("BAR2", [[3, 0]])}
    mesh = load(write(tmp_path / "a.e", SQUARE[:, :2], blocks, {2: [(1, 2)], 5: [(2, 1)]}))
    left = {(0, 0), (0, 1)}
    assert corners(mesh) == {2: {(1, 0), (1, 1)}, 5: left, 6: left}
    assert "Block 2 is boundary 6" in mesh.notices[0]


def test_a_shells_face_is_a_facet_of_solids_and_no_region(tmp_path):
    blocks = {1: ("HEX8", [range(8)]), 2: ("SHELL4", [range(4)])}
    mesh = load(write(tmp_path / "a.e", CUBE, blocks, {3: [(2, 1)]}))
    assert corners(mesh)[3] == set(map(tuple, SQUARE))
    mesh = load(write(tmp_path / "a.e", SQUARE, {2: blocks[2]}, {3: [(1, 1)]}))
    assert ([g.number for g in mesh.regions], mesh.boundaries, volume(mesh)) == ([2], [], 1)
