"""Run one job on the ranks of this process's MPI world, and end them all together."""

import gc
import os
import signal
import time
import traceback
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import petsc4py
from mpi4py import MPI

from mesh_gen import MeshError
from stokes_gen._app import causes, folders, records
from stokes_gen._app.console import log, logging_to, start_logging
from stokes_gen._app.imports import preload
from stokes_gen._app.job import SIGNALLED, Exit, Job
from stokes_gen._app.settings import CASE_COPY, Settings, read_settings
from stokes_gen._app.summary import summary
from stokes_gen._app.world import unconnected
from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._common.files import check_owned, write_atomically
from stokes_gen._common.memory import peak_memory
from stokes_gen._common.ranks import from_root, on_root
from stokes_gen._results import painter
from stokes_gen._results.machine import library_versions, usable_cores
from stokes_gen._results.record import RunRecord, StoppedError
from stokes_gen._results.store import write_result

# How long a rank that has failed waits for the others, before it concludes that they are stuck.
_PATIENCE_SECONDS = 5.0

_ABORT_SECONDS = 10 * _PATIENCE_SECONDS
"""So long a failed rank waits for another to end them all, before it does that itself."""


class _Attempt:
    """One try at a job, from claiming its folder to writing its result."""

    def __init__(self, job: Job, comm: MPI.Comm, stack: ExitStack) -> None:
        self.job, self.folder, self.comm, self._stack = job, Path(job.folder), comm, stack
        self.settings: Settings | None = None
        self.no_memory = False

    def run(self) -> int:
        """Return the exit status. Collective."""
        comm = self.comm
        settings, earlier = from_root(comm, self._claim)
        if earlier:
            return _status(earlier)
        self.settings = settings
        if settings.picture and comm.rank == 0 and comm.size < usable_cores():
            painter.start_helper()
        # PETSc reads some options, such as -log_view, only as it starts. Its handler would answer
        # a request to stop with a page of errors.
        petsc4py.init(["stokes-gen", "-no_signal_handler", *settings.petsc])
        preload("stokes_gen._app.problems")
        from stokes_gen._app.problems import run_problem

        def finish() -> None:
            record.versions = library_versions()
            records.source_digest(settings)  # which is kept, so it takes no time later
            began = time.monotonic()
            finish_pictures()
            if settings.picture:
                waited = time.monotonic() - began
                record.phases["picture"] = record.phases.get("picture", 0) + waited

        finish_pictures = self._stack.enter_context(painter.without_waiting())
        solved = run_problem(self.job, settings, comm)
        record = solved.record
        for write in (solved.write_files, partial(on_root, comm, finish)):
            try:
                write()
            except StokesGenError as error:  # The result is small, and may fit where these did not.
                record.message = "; ".join(filter(None, [record.message, str(error)]))
        record.peak_memory = comm.allreduce(peak_memory())
        on_root(comm, lambda: self._write(record, settings))
        return _status(record)

    def _claim(self) -> tuple[Settings, RunRecord | None]:
        job, folder, ranks = self.job, self.folder, self.comm.size
        settings = read_settings(job)
        if ranks == 1 < settings.ranks:
            raise StokesGenError(unconnected(settings.ranks))
        settings = replace(settings, ranks=ranks)
        file = self._stack.enter_context(folders.claimed(folder))
        if not job.in_sweep:
            folders.refuse_used(folder)
        elif earlier := records.finished(job, settings):
            return settings, earlier
        else:
            if (attempt := records.stored(folder)) and not attempt.converged:
                (folder / "result.h5").unlink()
            for leftover in list(folder.rglob(".*.partial")):  # of a killed attempt
                leftover.unlink()
            if any(name.startswith("checkpoint") for name in folders.products(folder)):
                settings = replace(settings, restart=folder)
        self._stack.enter_context(logging_to(file, quiet=job.quiet))
        # If the disk is full or the folder is closed to us, this finds out before the solve.
        write_atomically(folder / folders.CONFIG, records.config_text(job, settings).encode())
        if settings.case:
            write_atomically(folder / CASE_COPY, settings.case.text.encode())
        for notice in settings.notices:
            log.warning("%s", notice)
        return settings, None

    def _write(self, record: RunRecord, settings: Settings) -> None:
        for notice in record.notices:
            log.warning("%s", notice)
        if record.amg == "boomeramg":
            from stokes_gen._solver.petsc.amg import hypre_version

            record.versions["hypre"] = hypre_version()
        write_result(self.folder, records.complete(record, self.job, settings))
        (self.folder / records.SIZES).unlink(missing_ok=True)
        log.info("%s", summary(record, self.folder))
        if not record.succeeded:
            log.error("%s", record.message)

    def failure_status(self, error: Exception) -> int:
        """Return the exit status for an error. A lack of memory is never the input's fault."""
        if isinstance(error, folders.BusyError):
            return Exit.BUSY
        refused = isinstance(causes.cause_of(error), InputError | MeshError)
        return Exit.BAD_INPUT if refused and not self.no_memory else Exit.FAILED

    def report(self, error: Exception, place: str = "") -> None:
        """Say why the job failed, and record it unless a single run was merely refused."""
        if self.comm.rank:
            start_logging(speak=True)
            self._stack.callback(start_logging, speak=False)
            with suppress(OSError):
                file = (self.folder / folders.LOG).open("a", errors="backslashreplace")
                self._stack.enter_context(logging_to(file, quiet=self.job.quiet))
        message = place + causes.explain(error, no_memory=self.no_memory)
        log.error("%s", message)
        if self.no_memory or not isinstance(causes.cause_of(error), StokesGenError | MeshError):
            log.debug("The traceback:", exc_info=error)
        begun = error.record if isinstance(error, StoppedError) else None
        refused = self.failure_status(error) == Exit.BAD_INPUT and not begun
        if self.settings and (self.job.in_sweep or not refused):
            with suppress(StokesGenError, OSError):
                check_owned(self.folder)
                record = replace(begun or RunRecord(status="failed"), message=message)
                records.complete(record, self.job, self.settings)
                (self.folder / records.SIZES).unlink(missing_ok=True)
                if not (self.folder / "result.h5").exists():
                    write_result(self.folder, record)


def run_job(job: Job) -> int:
    """Run a job on all ranks, and return its exit status. Collective.

    A failure that only some ranks meet leaves the others waiting in a collective call. One of the
    failed ranks then reports it and aborts the whole world.
    """
    # Errors are agreed on apart from the job's messages, which a failure leaves unmatched.
    comm, aside = MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()
    token = Path(job.folder, f".failed-{aside.bcast(time.time_ns())}")
    with ExitStack() as stack:
        attempt, status, error = _Attempt(job, comm, stack), 0, None
        try:
            status = attempt.run()
        except Exception as caught:
            attempt.no_memory = causes.ran_out_of_memory(caught)
            error = caught
            if attempt.no_memory and comm.size == 1:  # Among ranks, freeing is collective.
                traceback.clear_frames(caught.__traceback__)  # The record needs some memory too.
                gc.collect()
        arrived, deadline = aside.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
        while not arrived.Test():
            if error and time.monotonic() > deadline:
                _abort(attempt, error, token)
            time.sleep(0.001)
        # An error that one rank has passed to the others has lost its cause on the way.
        attempt.no_memory = aside.allreduce(attempt.no_memory, MPI.LOR)
        outcomes = aside.allgather(
            (True, attempt.failure_status(error)) if error else (False, status)
        )
        if error and not any(failed for failed, _ in outcomes[: comm.rank]):
            attempt.report(error)
        aside.Barrier()
    aside.Free()
    return int(max(status for _, status in outcomes))


def _abort(attempt: _Attempt, error: Exception, token: Path) -> None:
    """End all ranks. Whichever failed rank creates the token speaks for them."""
    try:
        token.touch(exist_ok=False)
    except FileExistsError:
        time.sleep(_ABORT_SECONDS)
    except OSError:
        pass
    attempt.report(error, f"rank {attempt.comm.rank}: ")
    # MPI announces an abort on every rank that it reaches, which would bury the message.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    time.sleep(0.2)  # The launcher is still passing the message on.
    attempt.comm.Abort(attempt.failure_status(error))


def _status(record: RunRecord) -> int:
    if record.status == "interrupted":
        return SIGNALLED + (signal.SIGINT if "SIGINT" in str(record.message) else signal.SIGTERM)
    return Exit.OK if record.succeeded else Exit.FAILED
