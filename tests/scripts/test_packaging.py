"""The wheel, the lock files, and the set-up's care with concurrent and killed starts."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
import zipfile
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]

# These stand in for Python and conda, so that the set-up's own logic runs in a moment.
PYTHON = """#!/bin/bash
case "$*" in
    *conda_create.py*) exec "$(dirname "$0")/create" rattler "$2" ;;
    "-m pip install "*--editable*)
        echo project >>"$CALLS"
        echo "WARNING: Location 'wheels' is ignored: it is neither a file nor a directory." >&2
        [[ -z ${REFUSAL:-} ]] || { echo "$REFUSAL" >&2; exit 1; } ;;
    "-m stokes_gen "*) echo "ran $3 in $PWD" ;;
esac
"""
CREATE = """#!/bin/bash
mkdir -p "$2/bin"; cp "$PYTHON" "$2/bin/python"; echo "$1" >>"$CALLS"; sleep "$PAUSE"
"""
MICROMAMBA = """#!/bin/bash
[[ $* == *" --override-channels --channel conda-forge "*" petsc="* ]] &&
    exec "$(dirname "$0")/create" micromamba "$5"
"""
TOOLS = "bash cat cksum cp dirname env flock ln mkdir mv readlink rm sed sleep tr uname"


def test_the_wheel_runs_without_the_checkout(cli, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    [wheel] = tmp_path.glob("stokes_gen-*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path)
    for path in (ROOT / "stokes_gen").rglob("*.[ch]"):
        assert (tmp_path / path.relative_to(ROOT)).is_file()
    # The working folder comes first on Python's path, so this is the wheel's code and examples.
    done = cli("case=cavity", "mu=-1", cwd=tmp_path)
    assert f"{tmp_path}/stokes_gen/_conf/examples/cavity.yaml: mu:" in done.stderr


def test_the_lock_files_pin_every_requirement_and_name_no_address():
    texts = {path.stem: path.read_text() for path in (ROOT / "requirements").glob("*.txt")}
    assert not re.search("://|index-url|find-links", "".join(texts.values()))
    conda = [line.split("=") for line in texts.pop("conda-linux-64").splitlines()[1:]]
    builds = {name: (version, build) for name, version, build in conda}
    assert builds["petsc"][1].startswith("real") and {"hypre", "mumps-mpi"} <= builds.keys()
    for wanted in yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]:
        name, version, build = [*wanted.partition(">")[0].split("="), "", ""][:3]
        assert fnmatch(builds[name][0], version + "*") and fnmatch(builds[name][1], build + "*")

    text = "".join(texts.values())
    pins = dict(re.findall(r"^([\w.-]+)==(\S+) \\\n +--hash=sha256:", text, re.MULTILINE))
    assert len(pins) == text.count("==")
    pins |= {name.removesuffix("-base"): version for name, (version, _) in builds.items()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    required = project["project"]["dependencies"]
    assert not re.search("dolfinx|petsc|mpi", " ".join(required))  # A user's own must stay.
    for group in (required, *project["dependency-groups"].values()):
        for each in map(Requirement, group):
            assert pins[canonicalize_name(each.name)] in each.specifier, "run scripts/lock"


@pytest.mark.skipif(os.uname()[::4] != ("Linux", "x86_64"), reason="the lock is for Linux x86-64")
@pytest.mark.parametrize(("name", "tool"), [("clone", "micromamba"), ("my clone", "rattler")])
def test_the_set_up_survives_kills_and_races_and_notices_a_new_lock(tmp_path, wait_for, name, tool):
    clone, calls, tools = tmp_path / name, tmp_path / "calls", tmp_path / "bin"
    for folder in ("scripts", "requirements"):
        shutil.copytree(ROOT / folder, clone / folder)
    shutil.copy(ROOT / "pyproject.toml", clone)
    (clone / ".venv").mkdir()
    (clone / ".venv/pyvenv.cfg").touch()
    tools.mkdir()
    for each in TOOLS.split():
        (tools / each).symlink_to(shutil.which(each))
    own = {"micromamba": MICROMAMBA} if tool == "micromamba" else {}
    for each, text in ({"python3": PYTHON, "create": CREATE} | own).items():
        (tools / each).write_text(text)
        (tools / each).chmod(0o755)

    def start(pause, refusal=""):
        env = {"PATH": tools, "HOME": tmp_path, "PYTHON": tools / "python3", "CALLS": calls}
        env |= {"PAUSE": str(pause), "REFUSAL": refusal}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [clone / "scripts/run", "a=b c"]
        return subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True, **pipes)

    killed = start(100)
    try:
        wait_for(calls.exists, 60)
    finally:
        os.killpg(killed.pid, signal.SIGKILL)
        assert "replacing the earlier .venv" in killed.communicate()[1]
    assert (clone / ".venv.earlier/pyvenv.cfg").exists()
    for run in [start(0.5), start(0.5)]:
        assert run.communicate(timeout=60)[0] == f"ran a=b c in {tmp_path}\n"
    assert calls.read_text().split() == [tool, tool, "project"]
    assert start(0).communicate(timeout=60)[1] == ""
    assert not (clone / ".venv.earlier").exists()
    assert " " not in str((clone / ".venv").resolve())  # which conda's compilers could not bear

    (clone / "requirements/run.txt").write_text("another")
    assert "installing DOLFINx" in start(0).communicate(timeout=60)[1]
    assert calls.read_text().split()[3:] == [tool, "project"]

    (clone / "pyproject.toml").write_text("another")
    for _ in range(2):  # A step that failed is not taken for done.
        stdout, stderr = start(0, "ERROR: no such package").communicate(timeout=60)
        assert not stdout
        assert "ERROR: no such package" in stderr
        assert "WARNING" not in stderr
