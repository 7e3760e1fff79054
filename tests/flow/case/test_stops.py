"""Whatever stops a flow, its history and its last good state are kept and named."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from stokes_gen._results.store import read_result

GEO = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.25;\n'
CASE = """
mesh: channel.geo
mu: 1
where: {inlet: x == 0, outlet: x == 2}
parameters: {pole: -1}
boundaries: {inlet: {flow_rate: 1/(t - pole)}, outlet: outflow, default: wall}
time: {end: 1000, step: 0.125}
"""


@pytest.fixture
def flow(tmp_path):
    (tmp_path / "channel.geo").write_text(GEO)
    (tmp_path / "flow.yaml").write_text(CASE)
    return ["case=flow.yaml", "folder=run", "output.picture=false"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_formula_that_fails_on_the_way(app, flow, tmp_path, ranks):
    done = app(*flow, "parameters.pole=0.5", f"ranks={ranks}", cwd=tmp_path)
    assert done.returncode == 2
    [error] = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert "not finite at t = 0.5" in error
    assert "history up to t = 0.375" in error and "restart=run continues from t = 0.375" in error
    record = read_result(tmp_path / "run")
    assert (record.status, record.message) == ("failed", error.removeprefix("error: "))
    assert record.history.time.tolist() == [0.125, 0.25, 0.375]
    assert (tmp_path / "run/history.csv").is_file()
    if ranks == 1:
        words = "restart=run", "folder=on", "parameters.pole=2", "time.end=0.625", flow[-1]
        assert app(*words, cwd=tmp_path).returncode == 0
        assert read_result(tmp_path / "on").history.time.size == 5


def descendants(pid):
    children = [
        int(child)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]
    return [pid, *(each for child in children for each in descendants(child))]


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the processes in /proc")
@pytest.mark.parametrize("words", [[], ["time_limit=600"], ["ranks=2"]], ids=str)
def test_slurms_warning_to_every_process_stops_the_job_cleanly(flow, tmp_path, words):
    command = [sys.executable, "-m", "stokes_gen", *flow, "time.step=1e-3", *words]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + 240
            while not (tmp_path / "run/checkpoint.npz").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            for pid in descendants(process.pid):
                os.kill(pid, signal.SIGUSR2)
            process.send_signal(signal.SIGTERM)  # which follows when the time is up
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + signal.SIGTERM, said
    record = read_result(tmp_path / "run")
    assert record.status == "interrupted" and "restart=run continues" in record.message
    assert "PETSC" not in said
