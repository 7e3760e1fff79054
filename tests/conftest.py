"""Fixtures that run the product in processes of its own, as a user does."""

import mesh_gen  # noqa: F401  # isort: skip

import contextlib
import gc
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from stokes_gen._app.processes import mpiexec
from stokes_gen._operator.kernels.build import target_flags
from stokes_gen._results.machine import usable_cores

pytest_plugins = [
    f"fixtures.{name}" for name in ("application", "browser", "meshes", "problems", "records")
]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Tests start more ranks than there are cores; a rank that waits must give its core away.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "16")


def pytest_collection_modifyitems(items):
    """Start with the files that launch processes. They are slow, and would end on one core."""
    launchers = {"mpirun", "cli", "app"}
    launching = {item.path for item in items if launchers & set(item.fixturenames)}
    items.sort(key=lambda item: item.path not in launching)


def pytest_collection_finish():
    """Keep the garbage collector from searching the libraries, again and again."""
    gc.collect()
    gc.freeze()


def _run(command, cwd, timeout, env):
    """Run a command to its end; on a hang, stop it with all that it started and fail."""
    command = [str(word) for word in command]
    with subprocess.Popen(
        command,
        cwd=cwd,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except BaseException as error:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            if not isinstance(error, subprocess.TimeoutExpired):
                raise
            pytest.fail(f"{command} hung for {timeout} s:\n{error.stdout}\n{error.stderr}")
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


@pytest.fixture(scope="session")
def mpirun(tmp_path_factory):
    """``mpirun(ranks, script, *args)`` runs ``python script *args`` on that many ranks."""

    def run(ranks, script, *args, cwd=None, timeout=240, env=None):
        cwd = cwd or tmp_path_factory.mktemp("mpirun")
        script = script if str(script).startswith("-") else Path(script).resolve()
        if ranks > usable_cores():
            # Sleep at every wait. Yielding does nothing between ranks, which have a session each.
            env = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", **(env or {})}
        return _run([*mpiexec(ranks), sys.executable, script, *args], cwd, timeout, env)

    return run


@pytest.fixture(scope="session")
def cli(tmp_path_factory):
    """``cli(*overrides, cwd=folder)`` runs the application, which writes below folder/outputs."""

    def run(*overrides, cwd=None, timeout=240, env=None):
        cwd = cwd or tmp_path_factory.mktemp("cli")
        return _run([sys.executable, "-m", "stokes_gen", *overrides], cwd, timeout, env)

    return run


@pytest.fixture
def unoptimised(monkeypatch):
    """Compile kernels ten times faster, for a small test that alone needs them.

    It suits tests of what lies above the kernels. Tests of the kernels need the real build.
    """
    monkeypatch.setenv("STOKES_GEN_CFLAGS", shlex.join([*target_flags(), "-O0"]))


@pytest.fixture
def wait_for():
    """``wait_for(condition)`` returns once it holds."""

    def wait(condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)

    return wait


@pytest.fixture(scope="session")
def fuzz_trials():
    """How many damaged copies of a file to try. The environment's FUZZ_TRIALS asks for more."""
    return int(os.environ.get("FUZZ_TRIALS", 40))
