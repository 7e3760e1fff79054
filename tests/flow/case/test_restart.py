"""Flows that are killed or stopped, and continued on another number of ranks."""

import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pytest

from stokes_gen._flow.checkpoint import FILE_NAME

GEO = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Mesh.MeshSizeMax = 0.25;
"""
CASE = """
mesh: channel.geo
mu: 0.02
where: {inlet: x == 0, outlet: x == 2, top: y == 1}
boundaries:
  inlet: {velocity: ["4*y*(1 - y)*sin(2*t)^2", "y*(1 - y)*sin(5*t)"]}
  outlet: outflow
  top: slip
  default: wall
time: {end: 1000, step: 0.01}
forces: [default]
probes: {middle: [1, 0.4]}
output: {checkpoint_seconds: 0.01}
rtol: 1e-10
"""
QUIET = ["output.picture=false", "output.fields=false"]
SCHEMES = ["order=1", "order=3", "order=4", "step=auto time.max_step=0.1"]


def saved(folder):
    with suppress(FileNotFoundError), zipfile.ZipFile(folder / FILE_NAME) as archive:
        return json.loads(archive.read("header.json"))
    return {"step": -1}


def saved_step(folder):
    return saved(folder)["step"]


def stop_after(step, number, folder, *overrides):
    """Signal a run once it has saved a step; return its exit status and what it said."""
    command = [sys.executable, "-m", "stokes_gen", f"folder={folder}", *overrides, *QUIET]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder.parent, **pipes) as process:
        try:
            deadline = time.monotonic() + 240
            while saved_step(folder) < step and process.poll() is None:
                assert time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(number)
            said = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert saved_step(folder) >= step, said
    return process.returncode, said


def history(folder):
    names = ["time", "forces/default", "probes/middle/velocity", "probes/middle/pressure"]
    with h5py.File(folder / "result.h5") as file:
        return np.column_stack([file[f"history/{name}"] for name in names])


def test_sigkill_then_sigterm_leave_the_history_of_an_unbroken_run(app, tmp_path):
    (tmp_path / "channel.geo").write_text(GEO)
    (tmp_path / "flow.yaml").write_text(CASE)
    killed, stopped, last, unbroken = (tmp_path / name for name in ("a", "b", "c", "d"))

    assert stop_after(10, signal.SIGKILL, killed, "case=flow.yaml")[0] == -signal.SIGKILL
    step = saved_step(killed) + 10
    status, said = stop_after(step, signal.SIGTERM, stopped, f"restart={killed}", "ranks=2")
    assert status == 128 + signal.SIGTERM, said
    assert said.count("stopped by SIGTERM") == 1
    assert "Traceback" not in said
    assert len(history(stopped)) == saved_step(stopped)

    steps = saved_step(stopped) + 10
    for folder, start in ((last, f"restart={stopped}"), (unbroken, "case=flow.yaml")):
        done = app(start, f"folder={folder}", f"time.end={steps / 100}", *QUIET, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert len(history(last)) == steps
    np.testing.assert_allclose(history(last), history(unbroken), atol=1e-6, rtol=0)
    assert not [name for name in os.listdir(last) if name.endswith(".partial")]


@pytest.fixture(scope="module")
def continued(app_on_ranks, tmp_path_factory):
    """Kill a run of each scheme, and continue it on two ranks. Gives its folder and its words."""
    home, runs, restarts = tmp_path_factory.mktemp("killed"), {}, []
    (home / "channel.geo").write_text(GEO)
    (home / "flow.yaml").write_text(CASE.replace("step: 0.01", "step: 0.05"))
    for number, scheme in enumerate(SCHEMES):
        killed, last = home / f"killed{number}", home / f"last{number}"
        words = ["case=flow.yaml", *f"time.{scheme}".split()]
        assert stop_after(60, signal.SIGKILL, killed, *words)[0] == -signal.SIGKILL
        end = f"time.end={round(saved(killed)['time'] + 1, 1)}"
        restarts.append([f"restart={killed}", f"folder={last}", end, *QUIET])
        runs[scheme] = last, [*words, end]
    app_on_ranks(2, *restarts, cwd=home)
    return runs


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_order_survives_sigkill_on_another_number_of_ranks(app, continued, tmp_path, scheme):
    (last, words), unbroken = continued[scheme], tmp_path / "unbroken"
    done = app(*words, f"folder={unbroken}", *QUIET, cwd=last.parent)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(history(last), history(unbroken), atol=1e-6, rtol=0)
