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
rtol: 1e-8  # By default a step may leave 4e-6 of the heat balance, so two runs may differ by that.
"""
VORTEX = [
    "case=taylor_green",
    "mesh.file=square.geo",
    "time.step=0.1",
    "time.order=3",
    "rtol=1e-11",
]
# By the number of ranks, each folder's words. Two ranks continue what three have begun.
PARALLEL = {
    3: {
        "half": [*VORTEX, "time.end=0.5"],
        "begun": ["case=all.yaml", "time.end=0.2"],
        "three": ["case=all.yaml", "time=steady"],
    },
    2: {"rest": ["restart=half", "time.end=1"], "ended": ["restart=begun", "time.end=0.4"]},
}


@pytest.fixture(scope="module")
def home(app_on_ranks, tmp_path_factory):
    """The folder of the case, of its meshes and of the finished runs of ``PARALLEL``."""
    home = tmp_path_factory.mktemp("physics")
    for name, source, factor in (("array", "cylinder_array", 2), ("square", "taylor_green", 3)):
        script = examples()[source].with_suffix(".geo").read_text()
        (home / f"{name}.geo").write_text(f"{script}Mesh.MeshSizeFactor = {factor};\n")
    (home / "all.yaml").write_text(EVERYTHING)
    for ranks, runs in PARALLEL.items():
        lines = ([*words, f"folder={name}", "output.picture=false"] for name, words in runs.items())
        app_on_ranks(ranks, *lines, cwd=home)
    return home


def history(folder):
    return pd.read_csv(folder / "history.csv").drop(columns=["iterations", "residual"])


@pytest.fixture
def job(app, home):
    """``job(folder, words)`` runs the application on one rank, and returns the history."""

    def run(folder, *words, picture="false"):
        done = app(*words, f"folder={folder}", f"output.picture={picture}", cwd=home)
        assert done.returncode == 0, done.stderr
        return history(home / folder)

    return run


def test_the_vortex_has_one_history_on_any_ranks_and_across_a_restart(job, home):
    whole = job("whole", *VORTEX, "time.end=1")
    pd.testing.assert_frame_equal(history(home / "rest"), whole, rtol=0, atol=1e-8)

    dye = "scalars={c: {diffusivity: 0.1, initial: 1}}"
    dyed = job("dyed", "restart=half", "time.end=1", dye)["scalar_c:p"]
    assert dyed[:5].isna().all() and dyed[5:].to_numpy() == pytest.approx(1)
    assert "started from initial: c" in " ".join(read_result(home / "dyed").notices)


def test_everything_at_once_does_too_and_reaches_the_files(job, home):
    whole = job("all", "case=all.yaml", picture="true")
    ended = history(home / "ended")
    pd.testing.assert_frame_equal(ended, whole, atol=2e-6)

    with h5py.File(home / "ended/result.h5") as file:
        np.testing.assert_allclose(file["history/probes/gap/T"], ended["scalar_T:gap"])
        np.testing.assert_allclose(file["history/fluxes/T/cylinder"], ended["flux_T:cylinder"])
    assert read_result(home / "ended").history.fluxes["T"]["cylinder"][-1] < 0
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(max((home / "ended/fields").glob("*.pvtu"))))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetBounds()[:4] == pytest.approx([0, 1, 0, 1])
    T, mu = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("T", "viscosity"))
    assert T.max() == pytest.approx(1) and 0.01 < mu.min() < mu.max() <= 0.1


def test_a_steady_flow_is_the_same_on_three_ranks_and_starts_from_its_checkpoint(job, home):
    serial = job("steady", "case=all.yaml", "time=steady")
    pd.testing.assert_frame_equal(history(home / "three"), serial, atol=1e-8)
    job("again", "restart=three")
    law = "mu={power_law: {k: 0.05, n: 0.5}}"
    job("other", "case=all.yaml", "time=steady", law)
    assert "power_law" in (home / "other/resolved_case.yaml").read_text()
    assert read_result(home / "again").iterations <= 1
