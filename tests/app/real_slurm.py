"""Do to sweeps what a cluster does, on a real Slurm of one node that this script starts and stops.

Too slow for the test suite, and it needs root: ``python tests/app/real_slurm.py [CHECK ...]``.
The exit status is 1 if a check fails, and 77 if Slurm cannot be started here.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import one_node
from one_node import CORES, NODE, call

from stokes_gen import load_results

SMALL = ["mesh.size=0.2", "mesh.refine=0", "wave_number=pi", "output.picture=false"]
WAITING = "pc._target_=faults.wait"
PATIENCE_SECONDS = 200
"""Far less than a job's time limit, so that a rank which is left to wait fails the check."""

CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


def submit(*words):
    words = [*SMALL, "method=schur", "hydra/launcher=slurm", "folder=runs", *words]
    with open("said", "a") as said:
        command = [sys.executable, "-m", "stokes_gen", *words]
        return subprocess.Popen(command, stdout=said, stderr=said)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.3)


def queue():
    return call("squeue", "--noheader", "--format=%T").split()


def ends(sweep, *causes):
    """Wait for a sweep, whose jobs must fail for these causes, or else all converge."""
    assert sweep.wait(PATIENCE_SECONDS) == (1 if causes else 0)
    wait_for(lambda: not queue())
    runs = load_results("runs").sort_values("folder")
    if not causes:
        assert runs.converged.all()
    for cause, message in zip(causes, runs.message, strict=True) if causes else ():
        assert cause in message, message


def running(*words):
    sweep = submit(WAITING, *words)
    wait_for(Path("waiting").exists)
    return sweep


def preempt():
    call("sbatch", "--partition=urgent", f"--ntasks={CORES}", "--wait", "--wrap=true")


@check
def writes_only_under_its_folder():
    Path("outputs").touch()  # Nothing can be written there, even by root.
    ends(submit("ranks=1,2"))
    assert sorted(load_results("runs").ranks) == [1, 2]
    assert set(os.listdir()) - {"__pycache__"} == {"faults.py", "outputs", "runs", "said"}


@check
def killed_rank():
    sweep = submit("ranks=2", "pc._target_=faults.kill_rank_0,faults.kill_rank_1")
    ends(sweep, *(f"rank {rank}: the job was killed by SIGKILL" for rank in (0, 1)))


@check
def preempted_and_run_again():
    sweep = running()
    preempt()
    ends(sweep, "PREEMPTED")
    Path("go").touch()
    ends(submit(WAITING))


@check
def preempted_and_requeued():
    requeue = "+hydra.launcher.additional_parameters.requeue=true"
    sweep = running("hydra.launcher.partition=requeueing", requeue)
    preempt()
    Path("go").touch()
    ends(sweep)


@check
def no_room_in_the_queue():
    assert submit("hydra.launcher.array_parallelism=0").wait(PATIENCE_SECONDS) == 2


@check
def out_of_memory():
    sweep = submit("pc._target_=faults.hoard", "+hydra.launcher.additional_parameters.mem=700M")
    ends(sweep, "OUT_OF_MEMORY")


@check
def failed_node_after_a_timeout():
    ends(submit(WAITING, "time_limit=0.1"), "time limit")
    sweep = running()
    call("scontrol", "update", f"NodeName={NODE}", "State=DOWN", "Reason=test")
    call("scontrol", "update", f"NodeName={NODE}", "State=RESUME")
    ends(sweep, "NODE_FAIL")


@check
def time_warning():
    words = "hydra.launcher.timeout_min=2", "hydra.launcher.signal_delay_s=60"
    ends(submit(WAITING, "ranks=2", *words), "time was nearly up")


@check
def one_slow_sacct_at_a_time():
    jobs, sacct = 40, Path("bin/sacct").absolute()
    sacct.parent.mkdir()
    sacct.write_text(
        f'#!/bin/sh\necho start >>calls; sleep 2; echo end >>calls; {shutil.which("sacct")} "$@"\n'
    )
    sacct.chmod(0o755)
    path, os.environ["PATH"] = os.environ["PATH"], f"{sacct.parent}:{os.environ['PATH']}"
    sweep = submit(f"mu=range(1,{jobs + 1})", "hydra.launcher.partition=closed")
    os.environ["PATH"] = path
    wait_for(lambda: len(queue()) == jobs)
    call("scancel", "--name=stokes-gen")
    ends(sweep, *jobs * ["CANCELLED"])
    calls = Path("calls").read_text().split()
    assert calls and calls == ["start", "end"] * (len(calls) // 2)


def passes(name, folder):
    folder.mkdir()
    os.chdir(folder)
    shutil.copy(Path(__file__).with_name("faults.py"), folder)
    began = time.monotonic()
    try:
        CHECKS[name]()
    except Exception:
        print(f"FAILED {name}\n{traceback.format_exc()}")
        for path in [folder / "said", *folder.glob("runs/.submitit/*/*.err")]:
            print(f"--- {path.name}\n{path.read_text()[-1500:]}", flush=True)
        call("scancel", "--user=root")
        return False
    print(f"passed {name} in {time.monotonic() - began:.0f} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    parser.add_argument("--no-accounts", action="store_true", help="run Slurm without slurmdbd")
    options = parser.parse_args()
    if unknown := set(options.checks) - set(CHECKS):
        parser.error(f"there is no check {', '.join(unknown)}")
    one_node.enter_namespaces()
    accounts = not (options.no_accounts or one_node.missing(one_node.FOR_ACCOUNTS))
    with tempfile.TemporaryDirectory() as top, one_node.slurm(Path(top), accounts=accounts):
        version = call("sinfo", "--version").strip()
        print(f"{version}, {'with' if accounts else 'without'} accounts, no cgroups", flush=True)
        results = [passes(name, Path(top, name)) for name in options.checks or CHECKS]
    print(f"{sum(results)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except one_node.CannotStartError as error:
        print(f"Slurm cannot be started here, so nothing was checked: {error}", file=sys.stderr)
        sys.exit(77)
