"""A sweep within a budget takes the decisive jobs that fit, and says so beforehand."""

import logging
from pathlib import Path
from types import SimpleNamespace

import pytest

from stokes_gen import InputError, load_results
from stokes_gen._app import budget, costs, memory, records, sweep
from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import write_result

STUDY = "scale=paper", "+experiment=pressure_operators,schur,schur_augmented", "mu=1", "folder=f"


@pytest.fixture
def machine(monkeypatch, caplog):
    """Four cores and 16 GiB, with a clock that only the made-up jobs move."""
    state = SimpleNamespace(now=0.0, slowness=1.0, ran=[], stop_after=None)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: state.now))
    monkeypatch.setattr(sweep, "usable_cores", lambda: 4)
    monkeypatch.setattr(memory, "free_bytes", lambda: 16 * 2**30)
    monkeypatch.setattr(sweep, "log", logging.getLogger("test"))
    monkeypatch.setattr(budget, "log", logging.getLogger("test"))
    caplog.set_level(logging.INFO, "test")

    def run(job, settings):
        if len(state.ran) == state.stop_after:
            return 130
        cells = int(memory.refined(settings, *memory.coarse_size(settings.mesh)))
        record = records.complete(RunRecord(status="converged", cells=cells), job, settings)
        record.solve_seconds = state.slowness * costs.Pace().seconds(costs.as_run(record))
        state.now += min(record.solve_seconds, settings.time_limit)
        write_result(Path(job.folder), record)
        state.ran.append(settings)
        return 0

    def study(jobs):
        tasks = sweep.place(jobs, None)
        return sweep.run_in_turn(tasks, run, SimpleNamespace(is_root=False))

    state.study = study
    return state


def test_the_decisive_jobs_come_first_on_the_cores_and_memory_that_there_are(jobs, machine, caplog):
    machine.study(jobs(*STUDY, "budget=30d", "time_limit=inf"))
    order = [(each.method is None, each.mesh.refine) for each in machine.ran]
    assert order[:18] == sorted(order)[:18]
    assert {(each.mesh.refine, each.ranks) for each in machine.ran[:18]} == {(2, 2), (3, 4), (4, 4)}
    said = caplog.text
    assert "holds 42 jobs" in said and len(machine.ran) == 42
    assert "too little memory: 14 on mesh 4, 14 on mesh 5" in said
    assert "5 jobs that experiments share" in said


@pytest.mark.parametrize("slowness", [0.25, 1, 4])
def test_the_budget_is_used_and_never_passed_at_any_speed(jobs, machine, slowness):
    machine.slowness = slowness
    machine.study(jobs(*STUDY, "budget=4m"))
    assert 0.7 * 240 < machine.now <= 241
    assert machine.ran[0].time_limit == 240


def test_a_stopped_or_spent_budget_goes_on_and_runs_no_job_twice(jobs, machine, caplog):
    planned = jobs(*STUDY, "level=mesh1", "budget=3m")
    machine.stop_after = 2
    assert machine.study(planned) == 130
    machine.stop_after = None
    machine.study(planned)
    assert "The same command goes on with them" in caplog.text
    assert 2 < len(machine.ran) < 14
    machine.study(jobs(*STUDY, "level=mesh1", "budget=1h"))
    assert len(machine.ran) == len(set(map(repr, machine.ran))) == len(load_results("f")) == 14


def test_a_real_sweep_leaves_out_what_does_not_fit_and_succeeds(app, small, tmp_path):
    words = [word for word in small if "refine" not in word]
    done = app(*words, "mesh.refine=0,8", "method=schur", "budget=1m", "-m", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "holds 1 job" in done.stdout + done.stderr
    assert "Left out" in done.stdout + done.stderr
    assert list(load_results(tmp_path / "outputs").converged) == [True]


@pytest.mark.parametrize(("text", "seconds"), [("8h", 28800), ("1h30m", 5400), ("1.5min", 90)])
def test_a_budget_is_a_time_with_its_unit(jobs, text, seconds):
    assert jobs(f"budget={text}")[0][1].budget == seconds


@pytest.mark.parametrize("text", ["8", "0h", "-1h", "soon"])
def test_any_other_budget_is_refused(jobs, text):
    with pytest.raises(InputError, match="such as 8h"):
        jobs(f"budget={text}")


@pytest.mark.parametrize(
    ("words", "advice"),
    [((), "time_limit"), (("case=cavity", "-m"), "no flows"), (("hydra/launcher=slurm",), "here")],
)
def test_a_budget_that_cannot_be_kept_is_refused(app, tmp_path, words, advice):
    done = app("budget=1h", *words, cwd=tmp_path)
    assert done.returncode == 2
    assert advice in done.stderr
