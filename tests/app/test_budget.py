"""A sweep within a budget takes the decisive jobs that fit, and says so beforehand."""

import logging
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from stokes_gen import InputError, load_results
from stokes_gen._app import budget, costs, memory, records, sweep
from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import write_result

STUDY = (
    *("scale=paper", "+experiment=pressure_operators,schur,schur_augmented", "folder=f"),
    *("mu=1", "pc=C0_lambda_2vc", "element=P2P1"),
)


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
    machine.study(jobs(*STUDY, "level=mesh4,mesh2,mesh1", "budget=1d"))
    order = [(each.method, each.mesh.refine, each.ranks) for each in machine.ran]
    assert order == [("schur", 2, 2), ("schur", 3, 4), *[(None, 2, 2)] * 2, *[(None, 3, 4)] * 2]
    assert "holds 6 jobs" in caplog.text
    assert "too little memory: 3 on mesh 4" in caplog.text
    assert "3 jobs that experiments share" in caplog.text


def test_the_jobs_that_have_ended_correct_the_forecast(jobs, machine):
    planned = jobs("method=schur", "mesh.refine=2,3,4", "ranks=2", "budget=3m", "-m")
    for slowness, finest in ((0.1, 4), (1, 3), (6, 2)):
        machine.slowness, machine.now, machine.ran = slowness, 0, []
        machine.study([(job, replace(each, folder=Path(str(slowness)))) for job, each in planned])
        assert machine.ran[-1].mesh.refine == finest
        assert machine.ran[0].time_limit == 180
        assert all(each.time_limit < 180 for each in machine.ran[1:])


def test_a_stopped_or_spent_budget_goes_on_and_runs_no_job_twice(jobs, machine, caplog):
    planned = jobs("method=schur", "mu=1,0.5,0.25,0.125", "ranks=2", "budget=45s", "folder=f", "-m")
    machine.stop_after = 1
    assert machine.study(planned) == 130
    machine.stop_after = None
    machine.study(planned)
    assert "The same command goes on with them" in caplog.text
    assert 1 < len(machine.ran) < 4
    for _ in range(2):
        machine.study(planned)
    assert sorted(each.mu for each in machine.ran) == [0.125, 0.25, 0.5, 1]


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
