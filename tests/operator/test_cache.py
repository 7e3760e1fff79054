"""FEniCS/ffcx#177: concurrent cold starts both finish, and a killed one blocks nobody."""

import os
import signal
import subprocess
import sys
import time

import pytest

COMPILE = """
import mesh_gen, ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.kernels.build import shared_library
import ctypes, sys
if "kernel" in sys.argv:
    print(ctypes.CDLL(str(shared_library("int answer(void) { return 1; }"))).answer())
if "form" in sys.argv:
    square = mesh.create_unit_square(MPI.COMM_WORLD, 1, 1)
    print(round(fem.assemble_scalar(compile_form(1 * ufl.dx(square)))))
"""

# Stands in for the compiler: while the file `stall` exists, it leaves half an output and hangs.
COMPILER = """#!/bin/sh
if [ -e "{folder}/stall" ]; then
  for word; do [ "$previous" = -o ] && echo half > "$word"; previous=$word; done
  touch "{folder}/stalled"; exec sleep 200
fi
exec cc "$@"
"""


@pytest.fixture
def start(tmp_path):
    compiler = tmp_path / "compiler"
    compiler.write_text(COMPILER.format(folder=tmp_path))
    compiler.chmod(0o755)
    env = {**os.environ, "STOKES_GEN_CACHE": str(tmp_path / "cache"), "CC": str(compiler)}
    return lambda *what: subprocess.Popen(
        [sys.executable, "-c", COMPILE, *what],
        env=env,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_two_cold_starts_both_finish(start):
    for process in [start("kernel", "form") for _ in range(2)]:
        assert process.communicate(timeout=120)[0] == "1\n1\n"


@pytest.mark.parametrize("what", ["kernel", "form"])
def test_a_killed_compilation_does_not_block_the_next(start, tmp_path, what):
    (tmp_path / "stall").touch()
    with start(what) as victim:
        deadline = time.monotonic() + 120
        while not (tmp_path / "stalled").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        os.killpg(victim.pid, signal.SIGKILL)
    assert (tmp_path / "stalled").exists()
    (tmp_path / "stall").unlink()
    assert start(what).communicate(timeout=120)[0] == "1\n"


def test_the_cache_needs_no_locks_and_once_warm_no_writing(tmp_path):
    no_locks = "import fcntl\ndef flock(*_): raise OSError(38, 'Function not implemented')\n"
    no_locks += "fcntl.flock = flock\n"
    # Root may write anywhere, so an audit hook stands in for a read-only file system.
    read_only = f"""import os, sys
def refuse(event, arguments):
    path = str(arguments[0]) if event in ("open", "os.mkdir", "os.rename") else ""
    if path.startswith({str(tmp_path)!r}):
        exclusive = event == "os.mkdir" or (event == "open" and arguments[2] & os.O_EXCL)
        writes = event != "open" or arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if writes and not (exclusive and os.path.exists(path)):
            raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""

    def start(prelude):
        command = [sys.executable, "-c", prelude + COMPILE, "kernel", "form"]
        env = {**os.environ, "STOKES_GEN_CACHE": str(tmp_path)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, env=env, **pipes)

    assert "cannot write the cache" in start(read_only).communicate(timeout=120)[1]
    for process in [start(no_locks) for _ in range(2)]:
        assert process.communicate(timeout=120) == ("1\n1\n", "")
    assert start(read_only).communicate(timeout=120) == ("1\n1\n", "")
    assert not list(tmp_path.rglob("*.partial"))


def test_other_flags_and_other_nodes_get_their_own_forms(mpirun, tmp_path):
    # Rank 1 stands for another processor. What rank 0 has compiled might not run there.
    script = tmp_path / "unlike.py"
    script.write_text(
        "from mpi4py import MPI\nfrom stokes_gen._common import cache\n"
        "if MPI.COMM_WORLD.rank: cache._node = lambda: ('another processor',)\n"
        f"{COMPILE}\nimport os\nos.environ['CFLAGS'] = '-march=native'\n"
        "compile_form(1 * ufl.dx(square))\n"
    )
    done = mpirun(2, script, "form", env={"STOKES_GEN_CACHE": str(tmp_path / "cache")})
    assert done.returncode == 0, done.stderr
    assert len({each.parent for each in tmp_path.glob("cache/forms/*/*.so")}) == 4
