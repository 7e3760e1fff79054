"""The generator of cases: it draws every key, finds faults, and a few of its seeds are right."""

import copy
import json
import os
import subprocess

import numpy as np
import pytest

from generator import cases, laws, workers
from generator.__main__ import main
from stokes_gen._flow.case import build_case
from stokes_gen._flow.case.values import Entry
from stokes_gen._results.record import History

NEVER_DRAWN = {"tags", "size", "disturbance"}
"""Two keys of ``mesh`` choose how other formats are read. The third needs another case's run."""

SEEDS = ["7", "9", "12", "2018", "2151"]
"""The last two move a thin wall that conducts, and find the modes of a scalar that is zero."""


def test_every_key_and_keyword_is_drawn(monkeypatch, tmp_path):
    unused = {}

    def note(offered, used):
        unused.setdefault(frozenset(offered), set(offered)).difference_update(used)

    def section(entry, keys, required=(), own=Entry.section):
        note(keys, found := own(entry, keys, required))
        return found

    def choice(entry, choices, own=Entry.choice):
        note(choices, [found := own(entry, choices)])
        return found

    monkeypatch.setattr(Entry, "section", section)
    monkeypatch.setattr(Entry, "choice", choice)
    monkeypatch.setattr(Entry, "switch", lambda entry: entry.value)  # Its words are no features.
    monkeypatch.setattr("generator.meshes.Duct.msh", lambda *_: "")
    for seed in range(400):
        draft = cases.draw(seed)
        (tmp_path / "signal.csv").write_text(draft.files.get("signal.csv", ""))
        build_case(draft.case, folder=tmp_path)
    assert len(unused) > 10
    assert set().union(*unused.values()) == NEVER_DRAWN, "add a feature to scripts/generator"


def test_a_few_seeds_are_right_and_are_not_run_twice(tmp_path, capsys, monkeypatch):
    arguments = [*SEEDS, "--folder", str(tmp_path), "--cores", "1", "--seconds", "240"]
    assert main(arguments) == 0, capsys.readouterr().out
    monkeypatch.setattr(workers.Worker, "run", lambda *_: pytest.fail("it ran again"))
    assert main(arguments) == 0
    assert f"{len(SEEDS)} right, 0 too coarse" in capsys.readouterr().out


def test_a_hang_is_ended_and_leaves_its_case(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen

    def sleeper(command, **options):
        started.append(start(["sleep", "600"], **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", sleeper)
    assert main(["5", "--folder", str(tmp_path), "--seconds", "0.05"]) == 1
    assert json.loads((tmp_path / "verdicts.jsonl").read_text())[:2] == [5, "hung"]
    assert f"case={tmp_path}/5/as_drawn/case.yaml" in (tmp_path / "5/commands.sh").read_text()
    assert (tmp_path / "5/as_drawn/duct.msh").exists()
    with pytest.raises(ProcessLookupError):
        os.kill(started[-1].pid, 0)


def test_the_laws_can_fail():
    draft = next(d for d in map(cases.draw, range(99)) if d.bounds == {"c": (0, 1)} and not d.end)
    one, names = np.ones(1), draft.case["probes"]
    history = History(
        time=0 * one,
        probe_velocities={n: np.full((1, draft.dim), draft.frame.scales[1]) for n in names},
        probe_pressures=dict.fromkeys(names, 0 * one),
        probe_scalars={"c": {name: draft.frame.scalar(0.5) * one for name in names}},
        ranges={"c": np.array([[draft.frame.scalar(0), draft.frame.scalar(1)]])},
        scalars={"kinetic_energy": one},
        balances={"mass": 0 * one, "energy": 0 * one},
    )
    assert not [*laws.broken(draft, history), *laws.differences(*[(draft, history)] * 2)]
    spoilt = copy.deepcopy(history)
    spoilt.balances["energy"] += 0.2
    spoilt.probe_scalars["c"]["upstream"][:] = draft.frame.scalar(1.02)
    energy, dye = laws.broken(draft, spoilt)
    assert "energy" in energy
    assert "1.02" in dye
    (difference,) = laws.differences((draft, history), (draft, spoilt))
    assert "c upstream" in difference
