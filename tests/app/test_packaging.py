"""The wheel, the lock files, and the set-up's care with concurrent and killed starts."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]

# Stands in for Python, so that the set-up's own logic runs in a moment and fetches nothing.
PYTHON = """#!/bin/bash
case "$*" in
    *_base_executable*) echo "$0" ;;
    "-m venv --clear "*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    "-m pip "*run.txt) echo packages >>"$CALLS"; sleep "$PAUSE" ;;
    "-m pip "*)
        echo project >>"$CALLS"
        echo "WARNING: Location 'wheels' is ignored: it is neither a file nor a directory." >&2
        [[ -z ${REFUSAL:-} ]] || { echo "$REFUSAL" >&2; exit 1; } ;;
    "-m stokes_gen "*) echo "ran $3 in $PWD" ;;
esac
"""


def test_the_wheel_runs_without_the_checkout(cli, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("stokes_gen-*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path)
    for path in (ROOT / "stokes_gen/_kernels").glob("*.[ch]"):
        assert (tmp_path / path.relative_to(ROOT)).is_file()
    # The working folder comes first on Python's path, so this is the wheel's code and examples.
    done = cli("case=cavity", "mu=-1", cwd=tmp_path)
    assert f"{tmp_path}/stokes_gen/_conf/examples/cavity.yaml: mu:" in done.stderr


def test_the_lock_files_pin_every_requirement_by_hash_and_name_no_index():
    text = "".join(path.read_text() for path in (ROOT / "requirements").glob("*.txt"))
    assert not re.search("://|index-url|find-links", text)
    pins = dict(re.findall(r"^([\w.-]+)==(\S+) \\\n +--hash=sha256:", text, re.MULTILINE))
    assert len(pins) == text.count("==")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    required = project["project"]["dependencies"]
    assert not re.search("dolfinx|petsc|mpi", " ".join(required))  # A user's own must stay.
    extra = [*project["project"]["optional-dependencies"].values()]
    for group in (required, *extra, *project["dependency-groups"].values()):
        for each in map(Requirement, group):
            assert pins[canonicalize_name(each.name)] in each.specifier, "run scripts/lock"


@pytest.mark.skipif(os.uname()[::4] != ("Linux", "x86_64"), reason="the set-up is for Linux x86-64")
def test_the_set_up_survives_kills_and_races_and_notices_a_new_lock(tmp_path, wait_for):
    clone, calls, python = tmp_path / "my clone", tmp_path / "calls", tmp_path / "python"
    for name in ("scripts", "requirements"):
        shutil.copytree(ROOT / name, clone / name)
    shutil.copy(ROOT / "pyproject.toml", clone)
    python.write_text(PYTHON)
    python.chmod(0o755)

    def start(pause, refusal=""):
        env = os.environ | {"PYTHON": str(python), "CALLS": str(calls), "PAUSE": str(pause)}
        env["REFUSAL"] = refusal
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [clone / "scripts/run", "a=b c"]
        return subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True, **pipes)

    killed = start(100)
    try:
        wait_for(calls.exists, 60)
    finally:
        os.killpg(killed.pid, signal.SIGKILL)
        killed.communicate()
    for run in [start(0.5), start(0.5)]:
        assert run.communicate(timeout=60)[0] == f"ran a=b c in {tmp_path}\n"
    assert calls.read_text().split() == ["packages", "packages", "project"]
    assert start(0).communicate(timeout=60)[1] == ""

    (clone / "requirements/run.txt").write_text("another")
    assert "creating" in start(0).communicate(timeout=60)[1]
    assert calls.read_text().split()[3:] == ["packages", "project"]

    (clone / "pyproject.toml").write_text("another")
    for _ in range(2):  # A step that failed is not taken for done.
        stdout, stderr = start(0, "ERROR: no such package").communicate(timeout=60)
        assert not stdout
        assert "ERROR: no such package" in stderr
        assert "WARNING" not in stderr
