"""Run a job in processes of its own, pass signals on to them, and record how they died."""

import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FrameType

from stokes_gen._app import folders, memory, records
from stokes_gen._app.console import log
from stokes_gen._app.job import SIGNALLED, Exit, Job
from stokes_gen._app.settings import Settings
from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._results.machine import usable_cores
from stokes_gen._results.record import Status
from stokes_gen._results.store import write_result

# What a flow gets to finish its step and write a checkpoint, once its time is up.
_GRACE_SECONDS = 60.0
_PR_SET_PDEATHSIG = 1

_VERSION_SECONDS = 10
"""A launcher that takes longer to print its version is taken not to be Open MPI's."""


def mpiexec(ranks: int) -> list[str]:
    """Return the command that starts ranks: ``$STOKES_GEN_MPIEXEC``, or this Python's mpiexec."""
    chosen = shlex.split(os.environ.get("STOKES_GEN_MPIEXEC", "")) or ["mpiexec"]
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    if (program := shutil.which(chosen[0], path=path)) is None:
        raise StokesGenError(
            f"ranks={ranks} needs {chosen[0]}, which is not on the path. Set STOKES_GEN_MPIEXEC "
            "to the launcher of the MPI that DOLFINx uses."
        )
    return [program, *chosen[1:], "-n", str(ranks)]


def supervise(job: Job, settings: Settings, rank: int | None = None) -> int:
    """Run a job within its time limit, and return its exit status.

    Args:
        rank: If Slurm has started one such supervisor for each rank, which one this is.
    """
    launcher = mpiexec(settings.ranks) if rank is None and settings.ranks > 1 else []
    try:
        if launcher:
            memory.check_before_start(settings)
    except InputError as error:
        if job.in_sweep:
            record_end(job, settings, "failed", str(error))
        else:
            log.error("%s", error)
        return Exit.BAD_INPUT
    command = [*launcher, sys.executable, "-m", "stokes_gen._app.worker", job.to_json()]
    # A flow is told to stop and may write its checkpoint; anything else has nothing to save.
    grace = _GRACE_SECONDS if settings.case else 2.0
    environment = _environment(settings, own_ranks=rank is None)
    # Open MPI's launcher kills its ranks a second after SIGTERM, but passes SIGUSR2 on.
    gentle = bool(settings.case and launcher) and _is_open_mpi(launcher[0])
    stop = signal.SIGUSR2 if gentle else None
    code, received, timed_out = _run(command, environment, settings.time_limit, grace, stop)
    if received:
        return SIGNALLED + received
    if code in (Exit.OK, Exit.BUSY):
        return code
    if rank:  # Rank 0 does the recording.
        return Exit.FAILED if timed_out else code
    try:
        record = records.stored(job.folder)
    except StokesGenError:
        return code  # The job has said so itself.
    if record and record.succeeded:  # It was ended on its way out.
        return Exit.OK
    if timed_out and (record is None or record.status == "interrupted"):
        message = f"stopped at its time limit of {settings.time_limit:g} s"
        record_end(job, settings, "timeout", message)
        return Exit.FAILED
    if record is None and (job.in_sweep or code not in (Exit.FAILED, Exit.BAD_INPUT)):
        record_end(job, settings, "failed", describe_death(code))
        return Exit.FAILED
    return code if code > 0 else Exit.FAILED


def record_end(job: Job, settings: Settings, status: Status, message: str) -> None:
    """Write the result of a job that was stopped, or died, unless it has written its own."""
    folder = Path(job.folder)
    with folders.claimed(folder):
        record = records.stored(folder)
        if record and record.status in ("converged", "unconverged"):
            return
        if record and record.status == "interrupted":  # A flow, with its history so far.
            record.status, record.message = status, f"{message}: {record.message}"
        else:
            record = records.failure(job, settings, status, message)
        if status == "timeout":
            record.phases["time_limit"] = settings.time_limit
        if not job.quiet:
            log.error("%s", record.message)
        write_result(folder, record)
        (folder / records.SIZES).unlink(missing_ok=True)


def describe_death(code: int) -> str:
    """Describe an exit status. A launcher gives a rank's signal as its own status."""
    number = abs(code) % SIGNALLED
    if code in (Exit.FAILED, Exit.BAD_INPUT) or number not in set(signal.Signals):
        return f"the job ended with status {code} and no result"
    advice = "; the system does that when memory runs out" if number == signal.SIGKILL else ""
    return f"the job was killed by {signal.Signals(number).name}{advice}"


@cache
def _is_open_mpi(launcher: str) -> bool:
    with suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            [launcher, "--version"], capture_output=True, timeout=_VERSION_SECONDS, check=False
        )
        return any(name in done.stdout for name in (b"Open MPI", b"OpenRTE"))
    return False


def _without_launcher() -> dict[str, str]:
    """Return the environment without what ties a process to an outer launcher's world."""
    ties = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_")
    return {name: value for name, value in os.environ.items() if not name.startswith(ties)}


def _environment(settings: Settings, *, own_ranks: bool) -> dict[str, str]:
    environment = _without_launcher() if own_ranks else dict(os.environ)
    if own_ranks and settings.ranks > usable_cores():
        # MPICH's ranks spin while they wait, and would starve the ones that they wait for.
        environment.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    if sys.stderr.isatty():
        # Ranks write into the launcher's pipes, yet their progress bar ends on this terminal.
        columns = str(shutil.get_terminal_size().columns)
        environment |= {"TTY_COMPATIBLE": "1", "COLUMNS": columns}
    return environment


def _run(
    command: list[str], environment: dict[str, str], seconds: float, grace: float, stop: int | None
) -> tuple[int, int, bool]:
    """Return a command's status, the signal that it was stopped for, and whether time ran out.

    Args:
        stop: The signal that asks it to stop, in place of SIGINT and SIGTERM.
    """
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    parent = os.getpid()

    def die_with_parent() -> None:
        if prctl:
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        # A launcher must outlive Slurm's warning, which reaches every process of a job.
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
        if os.getppid() != parent:
            os._exit(1)

    received: list[int] = []

    def note(number: int, frame: FrameType | None) -> None:
        # A second request kills the job, but Slurm's warning and what follows it are one.
        if not received or (number != signal.SIGUSR2 and received != [signal.SIGUSR2]):
            received.append(number)

    def meaning() -> int:
        return signal.SIGINT if received[0] == signal.SIGINT else signal.SIGTERM

    # SIGUSR2 is how submitit learns that Slurm's time is nearly up.
    watched = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        watched.remove(signal.SIGHUP)
    handlers = {number: signal.signal(number, note) for number in watched}
    # In a session of its own the job gets each Ctrl-C once, from here.
    process = subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        close_fds=False,  # Slurm's ranks talk through an inherited socket.
        start_new_session=True,
        preexec_fn=die_with_parent,
    )
    deadline, passed_on, timed_out = time.monotonic() + seconds, 0, False
    try:
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
            if len(received) > passed_on:
                process.send_signal((stop or meaning()) if passed_on == 0 else signal.SIGKILL)
                passed_on = len(received)
            elif time.monotonic() > deadline:
                process.send_signal(signal.SIGKILL if timed_out else (stop or signal.SIGTERM))
                deadline, timed_out = time.monotonic() + grace, True
    finally:
        process.kill()
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return process.wait(), meaning() if received else 0, timed_out
