"""Materials, scalars and periodic faces as jobs: on ranks, across restarts, and in files."""

import h5py
import numpy as np
import pandas as pd
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from stokes_gen._flow.case.reader import examples
from stokes_gen._results.store import read_result

EVERYTHING = """
mesh: array.geo
mu: {carreau: {mu_0: 0.1, mu_inf: 0.01, lam: 1, n: 0.5}}
permeability: 1 + T^2
force: [1, T]
periodic: [[left, right], [bottom, top]]
boundaries: {cylinder: wall}
scalars:
  T: {diffusivity: 0.02, source: -T, boundaries: {cylinder: {value: 1}}}
forces: [cylinder]
probes: {gap: [0.98, 0.9]}
time: {end: 0.4, step: 0.05, order: 3}
"""


@pytest.fixture(scope="module")
def job(app, tmp_path_factory):
    """``job(folder, words)`` runs the application, and returns the history."""
    home = tmp_path_factory.mktemp("physics")
    for name, source, factor in (("array", "cylinder_array", 2), ("square", "taylor_green", 3)):
        script = examples()[source].with_suffix(".geo").read_text()
        (home / f"{name}.geo").write_text(f"{script}Mesh.MeshSizeFactor = {factor};\n")
    (home / "all.yaml").write_text(EVERYTHING)

    def run(folder, *words, picture="false"):
        done = app(*words, f"folder={folder}", f"output.picture={picture}", cwd=home)
        assert done.returncode == 0, done.stderr
        return pd.read_csv(home / folder / "history.csv").drop(columns=["iterations", "residual"])

    run.home = home
    return run


def test_the_vortex_has_one_history_on_any_ranks_and_across_a_restart(job):
    vortex = (
        "case=taylor_green",
        "mesh.file=square.geo",
        "time.step=0.1",
        "time.order=3",
        "rtol=1e-11",
    )
    whole = job("whole", *vortex, "time.end=1")
    job("half", *vortex, "time.end=0.5", "ranks=3")
    pd.testing.assert_frame_equal(
        job("rest", "restart=half", "time.end=1", "ranks=2"), whole, rtol=0, atol=1e-8
    )

    dye = "scalars={c: {diffusivity: 0.1, initial: 1}}"
    dyed = job("dyed", "restart=half", "time.end=1", dye)["scalar_c:p"]
    assert dyed[:5].isna().all() and dyed[5:].to_numpy() == pytest.approx(1)
    assert "started from initial: c" in " ".join(read_result(job.home / "dyed").notices)


def test_everything_at_once_does_too_and_reaches_the_files(job):
    whole = job("all", "case=all.yaml", picture="true")
    job("begun", "case=all.yaml", "time.end=0.2", "ranks=2")
    ended = job("ended", "restart=begun", "time.end=0.4", "ranks=3")
    pd.testing.assert_frame_equal(ended, whole, atol=2e-6)

    with h5py.File(job.home / "ended/result.h5") as file:
        np.testing.assert_allclose(file["history/probes/gap/T"], ended["scalar_T:gap"])
        np.testing.assert_allclose(file["history/fluxes/T/cylinder"], ended["flux_T:cylinder"])
    assert read_result(job.home / "ended").history.fluxes["T"]["cylinder"][-1] < 0
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(max((job.home / "ended/fields").glob("*.pvtu"))))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetBounds()[:4] == pytest.approx([0, 1, 0, 1])
    T, mu = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("T", "viscosity"))
    assert T.max() == pytest.approx(1) and 0.01 < mu.min() < mu.max() <= 0.1


def test_a_steady_flow_is_the_same_on_three_ranks_and_starts_from_its_checkpoint(job):
    serial = job("steady", "case=all.yaml", "time=steady")
    pd.testing.assert_frame_equal(
        job("three", "case=all.yaml", "time=steady", "ranks=3"), serial, atol=1e-8
    )
    job("again", "restart=three")
    law = "mu={power_law: {k: 0.05, n: 0.5}}"
    job("other", "case=all.yaml", "time=steady", law)
    assert "power_law" in (job.home / "other/resolved_case.yaml").read_text()
    assert read_result(job.home / "again").iterations <= 1
