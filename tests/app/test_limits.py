"""Jobs that meet a limit of the machine, and modules that stand in the way of ours."""

import errno
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from mesh_gen import MeshError
from stokes_gen._app import causes
from stokes_gen._common.errors import InputError
from stokes_gen._results.store import read_result

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits")

GIB_OF_DATA = "-d 1048576"
COMMAND = [sys.executable, "-m", "stokes_gen"]


def run(*command, cwd, limit=None, **variables):
    shutil.copy(Path(__file__).with_name("faults.py"), cwd)
    shell = ["bash", "-c", f'ulimit {limit} && exec "$@"', "-"] if limit else []
    return subprocess.run(
        [*shell, *command],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=240,
    )


def test_a_run_that_runs_out_of_memory_says_so_and_keeps_its_log(small, tmp_path):
    words = "method=schur", "pc._target_=faults.starve_petsc", "petsc=-ksp_monitor"
    done = run(*COMMAND, *small, *words, cwd=tmp_path, limit=GIB_OF_DATA)
    [line] = done.stderr.splitlines()
    assert line.startswith("error: out of memory: `ulimit -d` allows each process 1.0 GiB")
    assert done.returncode == 1
    [log] = tmp_path.glob("outputs/*/*/run.log")
    assert "Traceback" in log.read_text()
    assert read_result(log.parent).status == "failed"


def test_so_does_one_that_a_library_or_a_signal_ends(small, tmp_path):
    words = "method=schur", "pc._target_=faults.crash,faults.starve_hypre", "folder=runs", "-m"
    done = run(*COMMAND, *small, *words, cwd=tmp_path, limit=GIB_OF_DATA)
    assert done.returncode == 1
    crash, hypre = done.stderr.splitlines()
    assert "killed by SIGSEGV, probably because it ran out of memory" in crash
    assert "out of memory" in hypre
    crashed, _ = sorted(tmp_path.glob("runs/*/run.log"))
    assert 'faults.py", line' in crashed.read_text()


def test_a_single_run_that_the_system_kills_leaves_the_cause(small, tmp_path):
    done = run(*COMMAND, *small, "method=schur", "pc._target_=faults.kill_rank_0", cwd=tmp_path)
    [path] = tmp_path.glob("outputs/*/*/result.h5")
    assert (done.returncode, done.stderr) == (1, f"error: {read_result(path).message}\n")
    assert "when memory runs out" in done.stderr


def blamed(kind, cause):
    try:
        try:
            raise cause
        except Exception:
            raise kind("check the input") from None
    except kind as error:
        return error


@pytest.mark.parametrize(
    ("error", "memory"),
    [
        (blamed(InputError, MemoryError()), True),
        (OSError(errno.ENOMEM, "?"), True),
        (ImportError("libx.so: failed to map segment from shared object"), True),
        (RuntimeError("'MatXIJSetPreallocation'. PETSc error code is: 55, Out of memory"), True),
        (RuntimeError("std::bad_alloc"), True),
        (blamed(MeshError, MemoryError()), False),  # With no limit, the count is to blame.
        (InputError("there is no file 'out of memory.msh'"), False),
        (FileNotFoundError(errno.ENOENT, "No such file", "out of memory"), False),
        (ZeroDivisionError(), False),
    ],
)
def test_each_library_has_its_own_words_for_it(error, memory, monkeypatch):
    monkeypatch.setattr(causes, "_memory_limit", lambda: None)
    assert causes.ran_out_of_memory(error) == memory


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_limit_on_files_that_stops_mpi_is_named_in_one_line(small, tmp_path, ranks):
    done = run(*COMMAND, *small, f"ranks={ranks}", cwd=tmp_path, limit="-f 4000")
    if done.returncode == 0:
        pytest.skip("this MPI needs no such file")
    [line] = (done.stdout + done.stderr).splitlines()
    assert line.startswith("error: a file outgrew the 4,000 KiB that `ulimit -f` allows")
    assert done.returncode == 1


@pytest.mark.parametrize(
    "command",
    [[*COMMAND, "ranks=2"], [Path(sysconfig.get_path("scripts"), "stokes-gen"), "-m"]],
    ids=["module", "command"],
)
def test_stray_modules_do_not_replace_ours_but_a_users_own_are_found(small, tmp_path, command):
    site = Path(sysconfig.get_path("purelib", "posix_user", {"userbase": tmp_path / "user"}))
    site.mkdir(parents=True)
    for stray in (tmp_path / "mesh_gen.py", tmp_path / "yaml.py", site / "h5py.py"):
        stray.write_text(f"raise SystemExit('{stray.name} was imported')")
    (tmp_path / "neighbour.py").write_text("from stokes_gen._solver.published.schur import lumped")
    (tmp_path / "mine.py").write_text(
        "def late(blocks, **options):\n"
        "    from neighbour import lumped\n"
        "    return lumped(blocks, **options)\n"
    )
    user = {"PYTHONUSERBASE": str(tmp_path / "user"), "PYTHONNOUSERSITE": "", "PYTHONSAFEPATH": ""}
    done = run(*command, *small, "method=schur", "pc._target_=mine.late", cwd=tmp_path, **user)
    assert done.returncode == 0, done.stderr
    [path] = tmp_path.rglob("result.h5")
    assert read_result(path).converged
