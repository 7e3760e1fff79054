"""A flow with every measurement as a job: on ranks, across a restart, in files and in its page."""

import mesh_writers
import numpy as np
import pandas as pd
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from stokes_gen._results.store import read_result
from stokes_gen._study.report.page import write_report

CASE = """
mesh: {file: tube.stl, size: 0.8, scale: 1e-3}
mu: 4e-3
rho: 1000
force: [0, -9810, 0]
tables: {q: {file: q.csv, repeat: true, interpolation: cubic}}
boundaries:
  cap_1: {flow_rate: 1e-7*q(t), profile: womersley}
  cap_2: {windkessel: {proximal: 1e9, distal: 1e10, capacitance: 1e-11}}
  wall: wall
time: {end: 0.16, step: 0.02, order: 3}
rtol: 1e-11
torques: {wall: [1e-3, 0, 0]}
wall_shear: [wall]
averages: {start: 0.03}
lines: {axis: {from: [0, 0, 0], to: [0, 0, 3e-3], points: 7}}
"""
FIELDS = ("wall_shear", "mean_velocity", "mean_pressure", "mean_wall_shear", "tawss", "osi")


def extremes(folder):
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(max((folder / "fields").glob("??????.*vtu"))))
    reader.Update()
    return [abs(vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(n))).max() for n in FIELDS]


def test_everything_survives_a_restart_on_other_ranks(app, tmp_path):
    mesh_writers.stl(tmp_path / "tube.stl", {"": mesh_writers.tube()})
    (tmp_path / "q.csv").write_text("t;q\n0;1\n0,05;-0,5\n0,1;1\n")
    (tmp_path / "tube.yaml").write_text(CASE)
    for words in (
        ("case=tube.yaml", "folder=whole", "output.picture=false"),
        ("case=tube.yaml", "folder=half", "time.end=0.1", "output.picture=false"),
        ("restart=half", "folder=rest", "time.end=0.16", "ranks=2"),
    ):
        done = app(*words, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    whole, rest = tmp_path / "whole", tmp_path / "rest"
    for name, columns in (
        ("history.csv", ["torque_z:wall", "mean_pressure:cap_2", "wall_shear:wall"]),
        ("line_axis.csv", ["velocity_z", "mean_velocity_z", "mean_pressure"]),
    ):
        tables = (pd.read_csv(folder / name)[columns] for folder in (whole, rest))
        pd.testing.assert_frame_equal(*tables, rtol=1e-5, atol=0)
    assert np.min(extremes(whole)) > 0
    np.testing.assert_allclose(extremes(rest), extremes(whole), rtol=1e-5)
    assert read_result(rest).history.torques["wall"].shape == (8, 3)

    page = write_report(rest).page.read_text()
    assert page.count("data:image/png") == 5
    for text in ("Closed the open ends", "Mass balance", "Mean pressure", "windkessel:"):
        assert text in page
