"""Submit a sweep through hydra-submitit-launcher, each job with the nodes that its ranks need."""

import logging
import math
import os
import queue
import re
import shutil
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import submitit
from omegaconf import DictConfig
from submitit.core.plugins import get_executors
from submitit.slurm.slurm import SlurmInfoWatcher

from stokes_gen._app import records
from stokes_gen._app.compose import Composer
from stokes_gen._app.console import log, start_logging
from stokes_gen._app.job import Job
from stokes_gen._app.launchers import Launcher
from stokes_gen._app.processes import describe_death, record_end, supervise
from stokes_gen._app.settings import Settings, read_settings
from stokes_gen._app.sweep import Task, outcome
from stokes_gen._common.errors import InputError, StokesGenError

_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_", "PMI_", "PMIX_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_MPI_TYPE", "SLURM_CLUSTERS", "SLURM_JWT", "PMIX_MCA_")
# States from which a job goes on, though submitit does not know them.
_PAUSED = ("SUSPENDED", "STOPPED", "CONFIGURING", "RESIZING", "SIGNALING", "STAGE_OUT", "REQUEUE")
# Besides the job's own time: its start, submitit's warning two minutes ahead, and a checkpoint.
_SPARE_MINUTES = 5

_MOST_NODES = 2
"""An even division of the ranks may take this multiple of the fewest nodes; more is a waste."""

_POLL_SECONDS = 600
"""The longest wait between two questions to Slurm's accounting, which a whole cluster shares."""


@dataclass(frozen=True)
class _Entry:
    """What each task of a submitted job calls."""

    job: Job

    def __call__(self, config: DictConfig) -> int:
        start_logging(speak=True)
        environment, settings = submitit.JobEnvironment(), read_settings(self.job)
        if environment.cluster == "slurm":
            status = supervise(self.job, settings, environment.global_rank)
            if status < 0:  # Only a failed task makes Slurm end the ranks that wait for this one.
                raise StokesGenError(f"rank {environment.global_rank}: {describe_death(status)}")
            return status
        # The local executor's tasks are strangers to MPI, so the first starts the ranks.
        return supervise(self.job, settings) if environment.global_rank == 0 else 0


class _Watcher(SlurmInfoWatcher):
    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        ended = super().is_done(job_id, mode)
        return ended and not self.get_state(job_id, "cache").upper().startswith(_PAUSED)


class SlurmExecutor(submitit.SlurmExecutor):
    """submitit's, without the --wckey that it sends unasked and that some clusters reject."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.parameters["wckey"] = None


class Queue(Launcher):
    """submitit's launchers, which get the jobs one by one."""

    columns = ("nodes", "tasks/node", "minutes")

    def __init__(self, composer: Composer, overrides: Sequence[str]) -> None:
        super().__init__(composer, overrides)
        launcher = self._config.hydra.launcher
        self._local = launcher._target_.endswith("LocalLauncher")
        keys = (word.lstrip("+").partition("=")[0] for word in overrides)
        self._given = {key.split(".")[-1] for key in keys if key.startswith("hydra.")}
        if "nodes" in self._given:
            raise InputError("ranks decides the nodes; set hydra.launcher.tasks_per_node instead")
        # The plugin's own default of one task is no statement about the cluster's nodes.
        stated = "tasks_per_node" in self._given or launcher.tasks_per_node > 1
        self._node_size = launcher.tasks_per_node if stated and not self._local else None
        if self._node_size is not None and self._node_size < 1:
            raise InputError("hydra.launcher.tasks_per_node must be at least 1")

    def request(self, settings: Settings) -> dict[str, int]:
        """Return the nodes, the tasks on each and the minutes that a job asks for."""
        ranks = settings.ranks
        fewest = math.ceil(ranks / (self._node_size or ranks))
        # submitit gives all nodes the same number of tasks.
        nodes = next(n for n in range(fewest, ranks + 1) if ranks % n == 0)
        if nodes > _MOST_NODES * fewest:
            raise InputError(
                f"ranks={ranks} does not divide evenly among nodes of up to {self._node_size} "
                f"tasks; ranks={fewest * (ranks // fewest)} does"
            )
        minutes = self._config.hydra.launcher.timeout_min
        if "timeout_min" not in self._given and math.isfinite(settings.time_limit):
            minutes = math.ceil(settings.time_limit / 60) + _SPARE_MINUTES
        return {"nodes": nodes, "tasks_per_node": ranks // nodes, "timeout_min": minutes}

    def check(self, jobs: Sequence[tuple[Job, Settings]]) -> None:
        """Refuse, before anything is written, a sweep that cannot be submitted."""
        for _, settings in jobs:
            self.request(settings)
            # The folder is the only text of the user's that reaches the batch script.
            folder = (settings.folder or Path()).absolute()
            if found := re.search(r"""[%\\'"\x00-\x1f]|\$\{""", str(folder)):
                raise InputError(f"Slurm would misread {found[0]!r} in {folder}; choose another")
        if not self._local and not shutil.which("sbatch"):
            raise StokesGenError(
                "hydra/launcher=slurm needs sbatch, which is not on the path; dry_run=true lists "
                "what it would submit"
            )

    def run(self, tasks: Sequence[Task], folder: Path) -> None:
        """Submit the unfinished jobs and wait for them all, whatever becomes of each."""
        waiting: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        ended: queue.SimpleQueue[tuple[Task, Exception | None]] = queue.SimpleQueue()
        logging.getLogger("submitit").setLevel(logging.ERROR)
        submitit.SlurmJob.watcher = _Watcher(delay_s=_POLL_SECONDS)
        get_executors()["slurm"] = SlurmExecutor  # type: ignore[index]
        _leave_allocation()
        began = datetime.now(UTC).isoformat()
        todo = [task for task in tasks if not task.earlier]
        for task in todo:
            request = self.request(task.settings)
            waiting.put((task, self._plugin(_Entry(task.job), folder, **request)))

        def submit() -> None:
            # A launcher gives all its jobs one size and stops at the first failure: so one each.
            while True:
                try:
                    task, launcher = waiting.get_nowait()
                except queue.Empty:
                    return
                try:
                    launcher.launch([[]], initial_job_idx=0)
                    ended.put((task, None))
                except Exception as error:
                    ended.put((task, error))

        at_once = 1 if self._local else self._config.hydra.launcher.array_parallelism
        for _ in range(min(at_once, len(todo))):
            threading.Thread(target=submit, daemon=True).start()
        for number in range(len(tasks) - len(todo) + 1, len(tasks) + 1):
            task, error = ended.get()
            record = records.stored(task.job.folder)
            if record is None or (error and record.status == "failed" and record.created < began):
                lines = str(error or "").strip().splitlines() or ["it left no result"]
                reason = next((line for line in lines if "StokesGenError: " in line), lines[0])
                message = f"the submitted job failed: {reason} (see {folder / '.submitit'})"
                record_end(replace(task.job, quiet=True), task.settings, "failed", message)
            log.info("[%d/%d] %s: %s", number, len(tasks), task.label, outcome(task))


def _leave_allocation() -> None:
    """Forget the Slurm job that this command runs in, whose sizes the new jobs would inherit."""
    if "SLURM_JOB_ID" in os.environ:
        for name in list(os.environ):
            if name.startswith(_OF_A_JOB) and not name.startswith(_OF_THE_SITE):
                del os.environ[name]
