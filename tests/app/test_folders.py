"""A run whose folder is deleted, taken by another run or closed to it, while it is running."""

import contextlib
import ctypes
import os
import shutil
import signal

import numpy as np
import pytest

from stokes_gen._app import folders
from stokes_gen._common.files import BusyError, write_atomically
from stokes_gen._flow.unsteady import UnsteadyFlow
from stokes_gen._results import painter
from stokes_gen._results.record import History

GEO = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; MeshSize{:} = 0.3;\n'
CASE = """
mesh: square.geo
mu: 0.1
boundaries: {default: wall}
force: [y, 0]
time: {end: 0.05, step: 0.01}
output: {interval: 0.01}
"""
FLOW = "case=flow.yaml", "folder=run", "output.picture=false"

CAPABILITIES_V3, OVERRIDES_PERMISSIONS = 0x20080522, 1 << 1


@pytest.fixture(autouse=True)
def case(tmp_path):
    (tmp_path / "square.geo").write_text(GEO)
    (tmp_path / "flow.yaml").write_text(CASE)


@pytest.fixture
def in_third_step(monkeypatch):
    """``in_third_step(act)`` has a flow in this process call ``act`` then."""

    def arrange(act):
        advance = UnsteadyFlow.advance

        def interrupted(flow):
            if flow.clock.steps == 2:
                act()
            return advance(flow)

        monkeypatch.setattr(UnsteadyFlow, "advance", interrupted)

    return arrange


@contextlib.contextmanager
def read_only(folder):
    """Close a folder. Root sets aside its right to ignore that, for this thread and this block."""
    closed = [folder, *(path for path in folder.iterdir() if path.is_dir())]
    with contextlib.ExitStack() as stack:
        for path in closed:
            path.chmod(0o555)
            stack.callback(path.chmod, 0o755)
        if os.geteuid() == 0:
            libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(CAPABILITIES_V3, 0)
            usual = (ctypes.c_uint32 * 6)()
            assert libc.capget(header, usual) == 0
            fewer = (ctypes.c_uint32 * 6)(usual[0] & ~OVERRIDES_PERMISSIONS, *usual[1:])
            assert libc.capset(header, fewer) == 0
            stack.callback(libc.capset, header, usual)
        yield


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def error_of(stderr):
    [line] = [line for line in stderr.splitlines() if not line.startswith("notice")]
    assert line.startswith("error: ")
    return line


def test_only_what_was_written_is_named(app, in_third_step, tmp_path):
    with contextlib.ExitStack() as stack:
        in_third_step(lambda: stack.enter_context(read_only(tmp_path / "run")))
        done = app(*FLOW, cwd=tmp_path)
    error = error_of(done.stderr)
    assert done.returncode == 1 and "Permission denied" in error
    assert "history" not in error and not (tmp_path / "run/history.csv").exists()
    assert error.endswith("restart=run continues from t = 0.")
    assert (tmp_path / "run/checkpoint.npz").is_file()


def test_a_deleted_folder_is_not_made_again(app, in_third_step, tmp_path):
    in_third_step(lambda: shutil.rmtree(tmp_path / "run"))
    done = app(*FLOW, cwd=tmp_path)
    assert error_of(done.stderr).endswith(
        "deleted or moved during this run, which stops and writes no more"
    )
    assert done.returncode == 75 and not (tmp_path / "run").exists()


def test_a_run_keeps_out_of_the_folder_that_took_its_name(app, small, start, wait_for, tmp_path):
    first = start(*FLOW, "ranks=2", "time.end=1e4", "output.interval=null")
    wait_for(lambda: first.poll() is not None or (tmp_path / "run/checkpoint.npz").exists())
    shutil.rmtree(tmp_path / "run")
    assert app(*small, "folder=run", cwd=tmp_path).returncode == 0
    second = contents(tmp_path / "run")
    first.send_signal(signal.SIGTERM)  # It would now write its checkpoint and its result.
    assert "during this run, which stops" in error_of(first.communicate(timeout=120)[1])
    assert first.returncode != 0 and contents(tmp_path / "run") == second


def test_a_folder_that_was_only_emptied_is_lost_to_the_next_run(tmp_path):
    (tmp_path / "link").symlink_to(folder := tmp_path / "run")
    with folders.claimed(folder):
        (folder / folders.LOG).unlink()  # The lock goes with it.
        write_atomically(folder / "first", b"")
        with folders.claimed(tmp_path / "link"):  # as another process would
            with pytest.raises(BusyError, match="taken over by another run"):
                write_atomically(folder / "fields/second", b"")
            write_atomically(tmp_path / "link/third", b"")
    assert sorted(os.listdir(folder)) == ["first", folders.LOG, "third"]


def test_the_helper_that_draws_keeps_out_too(monkeypatch, tmp_path):
    monkeypatch.setattr(painter, "_helpers", [])
    painter.start_helper()
    with painter._helpers[0], folders.claimed(folder := tmp_path / "run"):
        shutil.rmtree(folder)
        history = History(time=np.arange(2.0), flow_rates={"in": np.ones(2)})
        with pytest.raises(BusyError):
            painter.paint("measurements", folder / "history.png", history)
    assert not folder.exists()
