import itertools
import logging
from types import SimpleNamespace

import pytest

from stokes_gen._flow import progress

LINE = "t = 2 of 8, CFL 0.21, 3.5 iterations a step, 0:01:00 left"


@pytest.fixture(autouse=True)
def two_steps_in_twenty_seconds(monkeypatch):
    times = itertools.chain([0, 0.1], itertools.repeat(20))
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(times)))


def show():
    with progress.ProgressBar(0, 8, draw=True) as bar:
        bar.update(1, 0.2, 3)
        bar.update(2, 0.21, 4)


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    show()
    assert LINE in capsys.readouterr().err


def test_a_log_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    lines = []
    monkeypatch.setattr(logging.getLogger("stokes_gen"), "info", lines.append)
    show()
    assert lines == [LINE]
    assert capsys.readouterr().err == ""
