"""Sweeps through scripts that stand in for Slurm's commands. real_slurm.py uses the real ones."""

import os
import shlex
import shutil
import time
from pathlib import Path

import pytest

from stokes_gen._app import slurm, slurm_states, sweep
from stokes_gen._app.processes import mpiexec, record_end
from stokes_gen._results.store import read_result

SLURM = ["hydra/launcher=slurm", "folder=runs"]
NUMBER = 'echo >>submitted; id=$(wc -l <submitted); echo "Submitted batch job $id"\n'

# These run a job: its tasks are the ranks of mpiexec, which ends them all once one has failed.
SBATCH = (
    NUMBER
    + """export SLURM_JOB_ID=$id SLURM_NTASKS=$(sed -n 's/.*ntasks-per-node=//p' "$1")
cp "$1" script.$id
(bash script.$id && state=COMPLETED || state=FAILED; echo "$id|$state" >>accounts) >out.$id 2>&1 &
"""
)
SRUN = """shift 5
exec {mpiexec} $SLURM_NTASKS bash -c '
    export SLURM_PROCID=${{PMI_RANK:-$OMPI_COMM_WORLD_RANK}}
    "$@"; status=$?
    echo "$SLURM_PROCID $status $SLURM_KILL_BAD_EXIT" >>tasks.$SLURM_JOB_ID; exit $status' - "$@"
"""


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """``cluster(name=script)`` replaces commands. At first no job runs, and Slurm knows of none."""

    def install(**scripts):
        for name, text in scripts.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/bash\ncd {tmp_path}\n{text}\n")
            (tmp_path / "bin" / name).chmod(0o755)

    (tmp_path / "bin").mkdir()
    install(sbatch=NUMBER, srun="", squeue="exit 1", sacct="cat accounts")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), os.pathsep)
    monkeypatch.setattr(slurm, "_LOOK_SECONDS", 0.02)
    monkeypatch.setattr(slurm_states, "_SHORTEST_SECONDS", 0.05)
    monkeypatch.setattr(slurm_states, "_LONGEST_SECONDS", 0.2)
    return install


def messages(folder):
    return [read_result(path).message for path in sorted(folder.glob("runs/*/result.h5"))]


@pytest.mark.timeout(240)
def test_a_task_whose_rank_dies_or_is_warned_fails_at_once_with_the_cause(
    cluster, app, small, tmp_path, wait_for
):
    cluster(sbatch=SBATCH, srun=SRUN.format(mpiexec=shlex.join(mpiexec(1)[:-1])))
    shutil.copy(Path(__file__).with_name("faults.py"), tmp_path)
    (tmp_path / "outputs").touch()  # Nothing can be written there, even by root.
    faults = "pc._target_=faults.kill_rank_0,faults.kill_rank_1,faults.warn"
    own_setup = "hydra.launcher.setup=[date]"
    done = app(*small, *SLURM, "method=schur", "ranks=2", faults, own_setup, cwd=tmp_path)
    assert done.returncode == 1
    killed = "the job was killed by SIGKILL; the system does that when memory runs out"
    first, second, warned = messages(tmp_path)
    assert (first, second) == (f"rank 0: {killed}", f"rank 1: {killed}")
    assert "time was nearly up" in warned
    # Slurm ends the other tasks only if one fails, and only if it has been told to.
    wait_for(lambda: len((tmp_path / "accounts").read_text().split()) == 3, 60)
    for job, line in {1: "0 1 1", 2: "1 1 1", 3: "0 143 1"}.items():
        assert (tmp_path / f"tasks.{job}").read_text().splitlines()[0] == line


@pytest.mark.timeout(60)
def test_slurms_reason_replaces_an_earlier_record_and_a_rerun_takes_the_jobs_up(
    cluster, app, jobs, tmp_path
):
    words = [*SLURM, "mu=1,2,3,4,5,6"]
    outputs = {5: "slurmstepd: error: Exceeded job memory limit", 6: "no python\nsrun: error: 2"}
    for job, text in outputs.items():
        (tmp_path / f"runs/.submitit/{job}").mkdir(parents=True)
        (tmp_path / f"runs/.submitit/{job}/{job}_0_log.err").write_text(text)
    for task in sweep.place(jobs(*words, "time_limit=1"), Path()):
        record_end(task.job, task.settings, "timeout", "the old message")
    rows = ["1|PREEMPTED", "2|NODE_FAIL", "3|FAILED", "3.0|OUT_OF_MEMORY", "4|CANCELLED by 7"]
    (tmp_path / "accounts").write_text("\n".join(["JobID|State", *rows, "5|FAILED", "6|FAILED"]))
    done = app(*words, cwd=tmp_path)
    assert done.returncode == 1
    states = ["PREEMPTED", "NODE_FAIL", "OUT_OF_MEMORY", "CANCELLED by 7", "OUT_OF_MEMORY"]
    *by_slurm, by_itself = messages(tmp_path)
    assert by_itself.startswith("the submitted job ended as FAILED: no python (see ")
    for state, message in zip(states, by_slurm, strict=True):
        assert message.startswith(f"Slurm ended the job as {state}: ")
        assert state in done.stdout
    assert not any(task.earlier for task in sweep.place(jobs(*words), Path()))


def test_a_job_lives_while_the_queue_has_it_and_needs_no_accounts_to_end(cluster):
    living = {"1": "SUSPENDED", "2": "REQUEUE_HOLD", "3": "PENDING", "4": "COMPLETING"}
    queue = "".join(f"{job}|{state}\n" for job, state in living.items())
    cluster(squeue=f"printf '{queue}'", sacct="echo '3|PREEMPTED'")
    states = slurm_states.States()
    assert states.poll([*living, "5"]) == living | {"5": None}
    assert not any(map(slurm_states.has_ended, living.values()))

    for squeue, ended in (("exit 1", False), ("true", True)):  # No answer is not an empty queue.
        cluster(squeue=squeue, sacct="exit 1")
        time.sleep(slurm_states._LONGEST_SECONDS)
        found = states.poll(["1", "5"])
        assert (slurm_states.has_ended(found["1"]), found["5"]) == (ended, None)


@pytest.mark.timeout(60)
def test_one_sacct_runs_at_a_time_and_the_queue_holds_no_more_than_asked(cluster, app, tmp_path):
    sacct = """echo "start ${@: -1}" >>calls; sleep 0.2; echo end >>calls
        for job in $(tr , ' ' <<<"${@: -1}"); do echo "$job|TIMEOUT"; done"""
    cluster(sacct=sacct)
    app(*SLURM, "mu=1,2,3,4,5", "hydra.launcher.array_parallelism=3", cwd=tmp_path)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert calls == ["start 1,2,3", "end", "start 4,5", "end"]


def test_a_queue_of_no_jobs_is_refused(cluster, app):
    done = app(*SLURM, "hydra.launcher.array_parallelism=0")
    assert (done.returncode, done.stderr) == (
        2,
        "error: hydra.launcher.array_parallelism must be at least 1\n",
    )


def test_any_launcher_writes_only_under_the_folder(app, small, tmp_path):
    folder = "a b=${c},'d'"
    words = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "hydra.job.chdir=true"
    done = app(*small, *words, "folder=" + folder.replace("${", r"\${"), cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert os.listdir(tmp_path) == [folder]
    assert len(list((tmp_path / folder).glob("*/result.h5"))) == 1
