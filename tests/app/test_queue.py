"""What real clusters do to a sweep: their variables, their states and their timing."""

import os
from pathlib import Path

from stokes_gen._app import child, processes, sweep
from stokes_gen._results.record import RunRecord
from stokes_gen._results.store import read_result, write_result


def test_a_submission_has_no_wckey_and_nothing_of_the_outer_job(cli, tmp_path):
    """facebookincubator/submitit#1632."""
    (tmp_path / "sbatch").write_text('#!/bin/sh\ncp "$1" script; env >variables; exit 1\n')
    (tmp_path / "srun").write_text("#!/bin/sh\n")
    for name in ("sbatch", "srun"):
        (tmp_path / name).chmod(0o755)
    outer = {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_NODE": "100", "SLURM_CPU_BIND": "mask_cpu:0x1"}
    own = {"SLURM_CONF": "site.conf", "SBATCH_ACCOUNT": "flow", "SLURM_MPI_TYPE": "pmix"}
    env = outer | own | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = cli("hydra/launcher=slurm", cwd=tmp_path, env=env)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    passed = {line.partition("=")[0] for line in (tmp_path / "variables").read_text().splitlines()}
    assert passed >= own.keys() and not passed & outer.keys()
    assert "--wckey" not in (tmp_path / "script").read_text()

    cli("hydra/launcher=slurm", "+hydra.launcher.wckey=ours", cwd=tmp_path, env=env)
    assert "#SBATCH --wckey=ours" in (tmp_path / "script").read_text()


def test_a_job_that_is_ended_just_after_its_result_keeps_it(jobs, tmp_path, monkeypatch):
    [task] = sweep.place(jobs("-m"), tmp_path)
    path = Path(task.job.folder, "result.h5")

    def ended_late(*arguments, **options):
        write_result(task.job.folder, RunRecord(status="converged", iterations=7))
        processes.record_end(task.job, task.settings, "timeout", "too late")
        return child.Ending(-9, timed_out=True)

    monkeypatch.setattr(processes, "_run", ended_late)
    assert processes.supervise(task.job, task.settings) == 0
    assert (read_result(path).status, read_result(path).iterations) == ("converged", 7)


def test_open_mpis_launcher_is_asked_to_stop_by_the_signal_that_it_passes_on(
    jobs, tmp_path, monkeypatch
):
    """open-mpi/ompi#12149: after SIGTERM it kills its ranks before they can write."""
    launcher = tmp_path / "mpirun"
    launcher.write_text(
        "#!/usr/bin/env python3\nimport pathlib, signal, sys\n"
        'if "--version" in sys.argv: sys.exit(print("mpirun (Open MPI) 5.0"))\n'
        "asked = {signal.SIGTERM, signal.SIGUSR2}\n"
        "signal.pthread_sigmask(signal.SIG_BLOCK, asked)\n"
        'pathlib.Path("received").write_text(signal.sigwait(asked).name)\n'
    )
    launcher.chmod(0o755)
    monkeypatch.setenv("STOKES_GEN_MPIEXEC", str(launcher))
    [task] = sweep.place(jobs("case=cylinder_2d2", "ranks=2", "time_limit=2", "-m"), tmp_path)
    processes.supervise(task.job, task.settings)
    assert (tmp_path / "received").read_text() == "SIGUSR2"
