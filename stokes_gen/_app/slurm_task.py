"""What each task of a submitted job does: supervise its rank, and tell Slurm if that failed."""

import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import submitit
from omegaconf import DictConfig

from stokes_gen._app.console import start_logging
from stokes_gen._app.job import Exit, Job
from stokes_gen._app.processes import Attempt, record_end, supervise, watch
from stokes_gen._app.settings import read_settings
from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.files import write_atomically

NOTE = "end.txt"
"""How the name of a failed task's note ends. If its rank has died, the note holds the cause."""

_RECORDING_SECONDS = 10.0
"""What rank 0's task gets to record a stop, before another task's failure ends it."""

_WARNED = (
    "Slurm warned that the job's time was nearly up; ask for more with hydra.launcher.timeout_min"
)


@dataclass(frozen=True)
class Entry:
    """What each task calls."""

    job: Job

    def __call__(self, config: DictConfig) -> int:
        start_logging(speak=True)
        job, settings = self.job, read_settings(self.job)
        environment = submitit.JobEnvironment()
        rank = environment.global_rank
        if environment.cluster != "slurm":
            # The local executor's tasks are strangers to MPI, so the first starts the ranks.
            return supervise(job, settings) if rank == 0 else Exit.OK
        attempt = Attempt(job)
        ended = watch(job, settings, rank)
        if ended.status == Exit.OK:
            return Exit.OK
        with suppress(StokesGenError):
            if rank and (ended.received or ended.timed_out):
                time.sleep(_RECORDING_SECONDS)
            elif ended.received == signal.SIGUSR2:
                stopped_itself = attempt.record() is not None
                record_end(job, settings, "interrupted" if stopped_itself else "failed", _WARNED)
        cause = ended.death or ""
        if cause and settings.ranks > 1 and not cause.startswith("rank "):
            cause = f"rank {rank}: {cause}"
        with suppress(StokesGenError):
            note = Path(environment.paths.folder, f"{environment.job_id}_{rank}_{NOTE}")
            write_atomically(note, cause.encode(errors="replace"))
        # Only a failed task makes Slurm end the ranks that wait for this one. Hydra would turn any
        # other exception into a value, and submitit would take that for success.
        raise SystemExit(ended.status)
