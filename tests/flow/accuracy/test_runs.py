"""An adaptive run from the command line: its files, two ranks, and what continues from it."""

import h5py
import pytest
import yaml

import mesh_gen
from validation import known


def read(folder):
    with h5py.File(folder / "result.h5") as file:
        found = {name: file[f"history/{name}/drag"][-1] for name in ("quantities", "error_bars")}
        return found | dict(file.attrs) | {"rounds": file["rounds/dofs"][:].tolist()}


def test_a_stopped_run_goes_on_from_its_last_round_on_other_ranks_and_then_in_time(cli, tmp_path):
    (tmp_path / "channel.geo").write_text(known.CYLINDER.text())
    keys = known.CYLINDER.case("drag", mesh="channel.geo", accuracy=2e-6, max_dofs=5000)
    (tmp_path / "flow.yaml").write_text(yaml.safe_dump(keys))
    first, second, third = (tmp_path / name for name in ("first", "second", "third"))
    quiet = "output.picture=false", "output.fields=false"

    run = cli("case=flow.yaml", "folder=first", "ranks=2", cwd=tmp_path)
    assert run.returncode and "max_dofs = 5,000" in run.stdout + run.stderr
    stopped = read(first)
    assert not stopped["converged"] and stopped["dofs"] == stopped["rounds"][-1] <= 5000
    saved = mesh_gen.read(first / "adapted.msh").mesh
    assert saved.topology.index_map(2).size_global == stopped["cells"]

    # As after a kill between the checkpoint and the renaming of its mesh.
    (first / "adapted.msh").rename(first / ".adapted.next.msh")
    mesh_gen.write(known.CYLINDER.domain(), first / "adapted.msh")
    run = cli("restart=first", "max_dofs=1e5", "folder=second", *quiet, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    found = read(second)
    assert found["rounds"][: len(stopped["rounds"])] == stopped["rounds"]
    for each in (stopped, found):
        assert abs(each["quantities"] - known.CYLINDER.answers["drag"].value) < each["error_bars"]
    assert found["error_bars"] < 2e-6 * found["quantities"]

    steps = "accuracy=none", "time.end=0.02", "time.step=0.01"
    run = cli("restart=second", *steps, "folder=third", *quiet, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    with h5py.File(third / "result.h5") as file:
        assert file.attrs["dofs"] == found["dofs"]
        assert file["history/quantities/drag"][-1] == pytest.approx(found["quantities"], rel=1e-3)
    assert (third / "adapted.msh").is_file()
