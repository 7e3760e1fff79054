"""Shortcuts that compose and check a command line in this process, and start one in another."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

from stokes_gen._app import planning
from stokes_gen._app.arguments import parse
from stokes_gen._app.compose import composer
from stokes_gen._app.settings import read_settings


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """``jobs(*words)`` returns each job of a command line with its settings."""
    monkeypatch.chdir(tmp_path)

    def plan(*words):
        arguments = parse(words)
        with composer(arguments) as hydra:
            found = planning.plan(hydra, arguments.overrides, arguments.multirun).jobs
        return [(job, read_settings(job)) for job in found]

    return plan


@pytest.fixture
def small():
    """The words of a job that takes no time."""
    return ["mesh.size=0.2", "mesh.refine=0", "wave_number=pi", "output.picture=false"]


@pytest.fixture
def start(tmp_path):
    """``start(*words)`` returns the running application, which does not outlive the test."""
    started = []

    def run(*words):
        process = subprocess.Popen(
            [sys.executable, "-m", "stokes_gen", *words],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield run
    for process in started:
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
