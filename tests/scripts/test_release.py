"""The comparison with a release can fail. No test here runs a flow or judges a real time."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import wait
from benchmarks.__main__ import main
from benchmarks.release import judge_answers, judge_times
from benchmarks.release_entries import Entry
from benchmarks.release_trees import Run


def flow(steps, lift=1.0, leak=0.0):
    t = np.linspace(0, 2, steps + 1)[1:]
    history = {
        "time": t,
        "forces/body": np.stack([3 + 0 * t, lift * np.sin(5 * t)], axis=1),
        "flow_rates/walls": leak + 0 * t,
        "kinetic_energy": 1 + 0 * t,
        "iterations": steps + 0 * t,
    }
    return Run(100, steps, 1.0, 1e-10, history=history)


def test_other_steps_and_round_off_in_a_zero_are_the_same_answer():
    assert judge_answers(flow(130, leak=1e-16), flow(100, leak=-1e-17), None, 1)[1] is None


def test_another_or_a_missing_answer_is_a_fault():
    assert "forces/body" in judge_answers(flow(130, lift=1.01), flow(100), 1e-6, 1)[1]
    assert "forces/body" in judge_answers(flow(100, lift=np.nan), flow(100), 1e-6, 1)[1]
    lacking = flow(100)
    del lacking.history["flow_rates/walls"]
    assert "flow_rates/walls" in judge_answers(lacking, flow(100), 1e-6, 1)[1]


@pytest.mark.parametrize(("median", "passes"), [(1.09, True), (1.11, False)])
def test_the_median_time_decides(median, passes):
    release = Run(100, 10, 1.0)
    ours = [replace(release, seconds=seconds) for seconds in (0.5, median, 9)]
    cells, fault = judge_times(ours, [release] * 3)
    assert (fault is None) == passes == ("slower" not in cells[-1])


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"wall": 7}, "0.70 of"),
        ({"memory": 101}, "memory"),
        ({"files": {"a"}}, "write b"),
    ],
)
def test_a_wait_must_meet_its_goal_with_the_same_files(change, fault):
    release = Run(100, 10, 1.0, wall=10, memory=100, files={"a", "b"})
    ours = replace(release, **{"wall": 5} | change)
    cells, faults = wait.judge(wait.Wait(Entry(), "command", 0.6, lean=True), [ours], [release])
    assert [fault in each for each in faults] == [True] * bool(fault)
    assert ("missed" in " ".join(cells)) == bool(fault)


def test_a_folder_that_lacks_a_package_is_not_completed_from_elsewhere(tmp_path, capsys):
    (tmp_path / "stokes_gen").mkdir()
    (tmp_path / "stokes_gen/__init__.py").touch()
    assert main(["release", str(tmp_path)]) == 1
    assert "mesh_gen" in capsys.readouterr().err
