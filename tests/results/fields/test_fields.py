"""The files for ParaView, read by VTK itself, and the pictures, checked against the fields."""

import runpy
import shutil
from pathlib import Path
from xml.etree import ElementTree

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_box, create_mesh, create_rectangle
from mpi4py import MPI
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

from stokes_gen import StokesGenError
from stokes_gen._results.fields import paraview
from stokes_gen._results.fields.paraview import FieldSeries, write_fields
from stokes_gen._results.fields.picture import draw_flow, draw_solution
from stokes_gen._results.fields.series_index import SeriesIndex
from stokes_gen._results.fields.view import Camera

SCRIPT = Path(__file__).with_name("polynomial_fields.py")
fields, velocity, pressure = map(runpy.run_path(SCRIPT).get, ("fields", "velocity", "pressure"))


def read(path):
    parallel = path.suffix == ".pvtu"
    reader = vtkXMLPUnstructuredGridReader() if parallel else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def inside(grid, dim):
    """Return position, velocity and pressure at a point of each cell, by VTK's shape functions."""
    data = [vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("velocity", "pressure")]
    samples = []
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        nodes = [cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())]
        x, weights = np.zeros(3), np.zeros(len(nodes))
        cell.EvaluateLocation(reference(0), [0.17, 0.41, 0.23 * (dim == 3)], x, weights)
        samples.append((x, *(weights @ values[nodes] for values in data)))
    return (np.array(column).T for column in zip(*samples, strict=True))


def check(path, dim, degree, cells, t=1.0):
    grid = read(path)
    assert grid.GetNumberOfCells() == cells
    x, u, p = inside(grid, dim)
    np.testing.assert_allclose(u, velocity(x, degree, t), atol=1e-11)
    np.testing.assert_allclose(p, pressure(x, degree), atol=1e-11)
    return grid


def check_series(folder, times):
    frames = ElementTree.parse(folder / "fields.pvd").findall("Collection/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == times
    for frame, t in zip(frames, times, strict=True):
        grid = check(folder / frame.get("file"), 2, 2, 18, t)
        assert grid.GetFieldData().GetArray("TimeValue").GetValue(0) == t


def write_series(folder, times, **restart):
    V = fields(2, 2)[0].function_space
    series = FieldSeries(folder, V, **restart)
    for t in times:
        series.write(np.float64(t), *fields(2, 2, t, V.mesh))


def curved_triangle():
    """Return the cubic cell (s, t + s²(1 − s − t)), whose lower side bends into it."""
    element = basix.ufl.element("P", "triangle", 3, basix.LagrangeVariant.equispaced, shape=(2,))
    s, t = element.basix_element.points.T
    points = np.column_stack([s, t + s**2 * (1 - s - t)])
    return create_mesh(MPI.COMM_WORLD, np.arange(10)[None], ufl.Mesh(element), points)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(("dim", "cells"), [(2, 18), (3, 162)])
def test_vtk_sees_the_fields_to_their_full_degree(tmp_path, dim, degree, cells):
    check(write_fields(tmp_path, *fields(dim, degree)), dim, degree, cells)


def test_curved_cells_keep_their_shape(tmp_path):
    u, p = fields(2, 2, mesh=curved_triangle())
    x, _, _ = inside(read(write_fields(tmp_path, u, p)), 2)
    np.testing.assert_allclose(x[:2, 0], [0.17, 0.41 + 0.17**2 * 0.42])
    covered = Camera(u).look(u, p, 400, 401, flow=False).covered
    assert covered.mean() == pytest.approx(1 / 2 - 1 / 12, abs=2e-3)


def test_a_restart_drops_later_frames_and_outlives_the_earlier_folder(tmp_path):
    write_series(tmp_path / "first", [0.1, 0.2, 0.3])
    write_series(tmp_path / "second", [0.2, 0.25], earlier=tmp_path / "first", until=0.2)
    check_series(tmp_path / "first", [0.1, 0.2, 0.3])
    shutil.rmtree(tmp_path / "first")
    check_series(tmp_path / "second", [0.1, 0.2, 0.25])
    write_series(tmp_path / "second", [0.15], earlier=tmp_path / "second", until=0.1)
    check_series(tmp_path / "second", [0.1, 0.15])


@pytest.mark.parametrize("whole", [2, 3], ids=["the index is replaced", "it is added to"])
@pytest.mark.parametrize("step", [(paraview._Grid, "write"), (SeriesIndex, "add")])
def test_a_series_is_whole_wherever_its_writer_stops(tmp_path, monkeypatch, step, whole):
    remaining, write, times = iter(range(whole)), getattr(*step), [0.1, 0.2, 0.3, 0.4]

    def dying(*arguments, **options):
        if next(remaining, None) is None:
            raise StokesGenError("stopped")
        return write(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(StokesGenError, match="stopped"):
        patch.setattr(*step, dying)
        write_series(tmp_path, times)
    check_series(tmp_path, times[:whole])
    write_series(tmp_path, [0.5], earlier=tmp_path, until=0.45)
    check_series(tmp_path, [*times[:whole], 0.5])


def test_lost_frames_do_not_stop_a_restart(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(paraview.log, "warning", lambda text, *args: warnings.append(text % args))
    write_series(tmp_path / "first", [0.1, 0.2])
    (tmp_path / "first/fields/000000.vtu").unlink()
    write_series(tmp_path / "second", [0.3], earlier=tmp_path / "first")
    check_series(tmp_path / "second", [0.2, 0.3])
    (tmp_path / "first/fields.pvd").write_text("<VTK")
    write_series(tmp_path / "third", [0.3], earlier=tmp_path / "first")
    check_series(tmp_path / "third", [0.3])
    assert "are gone" in warnings[0] and "cannot be read" in warnings[1]


def test_a_view_shows_the_fields_where_they_are():
    u, p = fields(2, 3)
    view = Camera(u).look(u, p, 90, 90, flow=True)
    centres = (np.arange(90) + 0.5) / 90
    x = np.array([*np.meshgrid(centres, centres[::-1]), np.zeros((90, 90))])
    assert view.covered.all()
    exact = {
        "speed": np.linalg.norm(velocity(x, 3), axis=0),
        "pressure": pressure(x, 3),
        "vorticity": 3 * x[0] ** 2 - 6 * (x[0] + 2 * x[1]) ** 2,
    }
    for name, values in exact.items():
        np.testing.assert_allclose(view.fields[name], values, atol=1e-3 * np.ptp(values))


def test_a_3d_view_shows_the_cut_in_front_of_the_rest():
    u, p = fields(3, 2, mesh=create_box(MPI.COMM_WORLD, [[0, 0, 0], [1, 2, 4]], [3, 3, 3]))
    p.interpolate(lambda x: x[0])
    view = Camera(u).look(u, p, 200, 150, flow=False)
    cut = view.covered & (view.light == 1)
    assert "cut at x = 0.5; z runs right and y up" in view.caption
    np.testing.assert_allclose(view.fields["pressure"][cut], 0.5, atol=1e-6)
    # A box seen along (sin 27° cos 20°, sin 20°, cos 27° cos 20°) shows faces of area 1, 2 and 8.
    areas = np.array([1 * 0.4266, 2 * 0.3420, 8 * 0.8373])
    assert cut.sum() / view.covered.sum() == pytest.approx(areas[2] / areas.sum(), abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, 1e-300, 1e200, np.nan])
def test_any_field_can_be_drawn_and_a_broken_one_shows(tmp_path, value):
    u, p = fields(2, 2, mesh=create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 1e-3]], [4, 1]))
    u.x.array[:] = p.x.array[:] = value
    for path in (draw_solution(tmp_path, u, p, [1, value], "μ\n"), draw_flow(tmp_path, u, p, "")):
        magenta = np.all(np.array(Image.open(path).convert("RGB")) == (255, 0, 255), axis=2).any()
        assert magenta == (not value < 1e38)


def test_three_ranks_write_and_draw_what_one_does(tmp_path, mpirun):
    write_series(tmp_path / "first", [0.1, 0.2, 0.3])
    (tmp_path / "blocked/fields/piece_1.vtu").mkdir(parents=True)
    done = mpirun(3, SCRIPT, tmp_path)
    assert done.returncode == 0, done.stderr

    for name, dim, n, cells in (("2", 2, 3, 18), ("3", 3, 3, 162), ("tiny", 2, 1, 2)):
        check(tmp_path / name / "fields.pvtu", dim, 3, cells)
        serial = draw_flow(tmp_path, *fields(dim, 3, n=n), "title")
        one, three = (np.array(Image.open(p), int) for p in (serial, tmp_path / name / "flow.png"))
        assert (abs(one - three) > 8).mean() < 1e-3
    check_series(tmp_path / "second", [0.1, 0.2, 0.25, 0.4])
    assert all("piece_1.vtu" in (tmp_path / f"error_{k}.txt").read_text() for k in range(3))
    assert not (tmp_path / "blocked/fields.pvtu").exists()
