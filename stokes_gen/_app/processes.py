"""Run a job in processes of its own, pass signals on to them, and record how they died."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from stokes_gen._app import causes, child, folders, memory, rank, records
from stokes_gen._app.console import log, logging_to
from stokes_gen._app.imports import can_fork, preload
from stokes_gen._app.job import SIGNALLED, Exit, Job
from stokes_gen._app.settings import Settings
from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._results.machine import usable_cores
from stokes_gen._results.record import RunRecord, Status
from stokes_gen._results.store import write_result

# What a flow gets to finish its step and write a checkpoint, once its time is up.
_GRACE_SECONDS = 60.0

_SHARED_LIBRARIES = ("scipy.sparse.linalg", "ufl", "cffi.cparser")
"""A sweep loads these once, for all the copies of it that run its jobs. None starts MPI."""

_OWN_LINE = re.compile(r"^\d{4}-\d\d-\d\d [\d:,]+ ([A-Z]+) (.*)\n?", re.MULTILINE)
"""A line that the job has logged itself, with its level and its message."""

_LAST_BYTES = 2**20
"""So much of the end of a log is searched for the cause of a death."""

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


@dataclass(frozen=True)
class Supervised:
    """How a job's processes ended.

    Attributes:
        status: The exit status for the job.
        received: The signal that asked its supervisor to stop it, or 0.
        timed_out: Whether it was stopped at its time limit.
        death: The cause, if it died by itself and wrote no result.
    """

    status: int
    received: int = 0
    timed_out: bool = False
    death: str | None = None


def supervise(job: Job, settings: Settings) -> int:
    """Run a job within its time limit, and return its exit status."""
    return watch(job, settings).status


def watch(job: Job, settings: Settings, own_rank: int | None = None) -> Supervised:
    """Run a job within its time limit, and record its end if it cannot do that itself.

    Args:
        own_rank: If Slurm has started one supervisor for each rank, which one this is. Only that
            of rank 0 records anything.
    """
    launcher = mpiexec(settings.ranks) if own_rank is None and settings.ranks > 1 else []
    try:
        if launcher:
            memory.check_before_start(settings)
    except InputError as error:
        if job.in_sweep:
            record_end(job, settings, "failed", str(error))
        else:
            log.error("%s", error)
        return Supervised(Exit.BAD_INPUT)
    attempt = Attempt(job)
    ending = _run(job, settings, launcher, own_ranks=own_rank is None)
    if ending.code == -signal.SIGUSR2 and own_rank is not None:  # Slurm's warning came there first.
        ending = replace(ending, received=signal.SIGUSR2)
    ended = Supervised(Exit.FAILED, ending.received, ending.timed_out)
    if ending.received:
        return replace(ended, status=SIGNALLED + child.passed_on(ending.received))
    if ending.code in (Exit.OK, Exit.BUSY):
        return Supervised(ending.code)
    try:
        record = attempt.record()
    except StokesGenError:
        return ended  # The job has said so itself.
    if record and record.succeeded:  # It was ended on its way out.
        return Supervised(Exit.OK)
    if ending.timed_out and (record is None or record.status == "interrupted"):
        if not own_rank:
            message = f"stopped at its time limit of {settings.time_limit:g} s"
            record_end(job, settings, "timeout", message)
        return ended
    if record:
        return replace(ended, status=ending.code if ending.code > 0 else Exit.FAILED)
    said, last_words = attempt.logged()
    # It says so only on the terminal if it cannot write to its folder.
    orderly = ending.code == Exit.FAILED and (said or not last_words)
    if (orderly or ending.code == Exit.BAD_INPUT) and not job.in_sweep:
        return Supervised(ending.code)
    death = said or causes.describe_death(ending.code, last_words, launched=bool(launcher))
    if not own_rank:
        record_end(replace(job, quiet=job.quiet or bool(said)), settings, "failed", death)
    return replace(ended, death=death)


def _run(job: Job, settings: Settings, launcher: list[str], *, own_ranks: bool) -> child.Ending:
    work: child.Work = [*launcher, sys.executable, "-m", rank.__name__, job.to_json()]
    if not launcher and can_fork():
        work = partial(rank.main, job)
        for module in _SHARED_LIBRARIES if job.in_sweep and own_ranks else ():
            with suppress(ImportError, MemoryError):  # The job will meet that too, and report it.
                preload(module)
    # A flow is told to stop and may write its checkpoint; anything else has nothing to save.
    grace = _GRACE_SECONDS if settings.case else 2.0
    # Open MPI's launcher kills its ranks a second after SIGTERM, but passes SIGUSR2 on.
    gentle = bool(settings.case and launcher) and _is_open_mpi(launcher[0])
    environment = _environment(settings, own_ranks=own_ranks)
    stop = signal.SIGUSR2 if gentle else None
    return child.run(work, environment, settings.time_limit, grace, stop)


class Attempt:
    """What a job leaves in its folder from now on, as against what earlier attempts have left."""

    def __init__(self, job: Job) -> None:
        self._folder, self._log = job.folder, Path(job.folder, folders.LOG)
        self._log_start, self._earlier = 0, None
        with suppress(OSError):
            self._log_start = self._log.stat().st_size
        with suppress(StokesGenError):
            self._earlier = getattr(records.stored(job.folder), "created", None)

    def record(self) -> RunRecord | None:
        """Return its record, if it has written one. The clocks of two nodes need not agree."""
        with suppress(OSError):  # Opening a folder makes NFS look at it anew.
            os.listdir(self._folder)
        record = records.stored(self._folder)
        return record if record and record.created != self._earlier else None

    def logged(self) -> tuple[str | None, str]:
        """Return the error that it has logged, if any, and what its libraries have written."""
        text = ""
        with suppress(OSError), self._log.open("rb") as file:
            file.seek(max(self._log_start, self._log.stat().st_size - _LAST_BYTES))
            text = file.read().decode(errors="replace")
        errors = (message for level, message in _OWN_LINE.findall(text) if level == "ERROR")
        return next(errors, None), _OWN_LINE.sub("", text).strip()


def record_end(job: Job, settings: Settings, status: Status, message: str) -> None:
    """Write the result of a job that was stopped, or died, unless it has written its own."""
    folder = Path(job.folder)
    with folders.claimed(folder) as file, logging_to(file, quiet=job.quiet):
        record = records.stored(folder)
        if record and record.status in ("converged", "unconverged"):
            return
        if record and record.status == "interrupted":  # A flow, with its history so far.
            record.status, record.message = status, f"{message}: {record.message}"
        else:
            record = records.failure(job, settings, status, message)
        if status == "timeout":
            record.phases["time_limit"] = settings.time_limit
        log.error("%s", record.message)
        write_result(folder, record)
        (folder / records.SIZES).unlink(missing_ok=True)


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
