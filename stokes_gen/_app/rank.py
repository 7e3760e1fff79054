"""One rank of a supervised job. ``python -m stokes_gen._app.rank JOB`` is what ``mpiexec`` starts.

What its compiled libraries write to standard error goes to the job's log. If one of them ends the
process, the supervisor finds the cause there, and the user gets one line in place of their pages.
"""

import faulthandler
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from stokes_gen._app import folders
from stokes_gen._app.console import start_logging
from stokes_gen._app.job import Exit, Job
from stokes_gen._common.memory import keep_freed_memory
from stokes_gen._common.search_path import search_working_folder

_STDERR = 2


def main(job: Job) -> int:
    """Start MPI, run the job, and return its exit status. Collective."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler cannot break into MPI.
    signal.signal(signal.SIGUSR2, signal.SIG_DFL)  # Only its launcher is to ignore it.
    with suppress(OSError):  # The job itself will say that it cannot write there.
        _divert_libraries(Path(job.folder, folders.LOG))
    faulthandler.enable(_STDERR)
    keep_freed_memory()
    with suppress(OSError):  # It has been removed.
        search_working_folder()
    try:
        from mpi4py import MPI

        from stokes_gen._app.worker import run_job

        start_logging(speak=MPI.COMM_WORLD.rank == 0)
        return run_job(job)
    except Exception:  # Not even a report of the failure could be made.
        with suppress(Exception):
            os.write(_STDERR, traceback.format_exc().encode(errors="replace"))
        os._exit(Exit.CRASHED)


def _divert_libraries(log: Path) -> None:
    """Send the descriptor of standard error to the log, but leave ``sys.stderr`` where it was."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("ab") as file:
        terminal = os.dup(_STDERR)
        os.dup2(file.fileno(), _STDERR)
    sys.stderr = os.fdopen(terminal, "w", 1, sys.stderr.encoding, "backslashreplace")
    # If these two differ, petsc4py sends all of PETSc's output through Python, past the log.
    vars(sys)["__stderr__"] = sys.stderr


if __name__ == "__main__":
    sys.exit(main(Job.from_json(sys.argv[1])))
