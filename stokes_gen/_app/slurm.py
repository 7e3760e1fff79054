"""Submit a sweep through hydra-submitit-launcher, each job with the nodes that its ranks need."""

import copy
import logging
import math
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
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict

from stokes_gen._app import records
from stokes_gen._app.compose import Composer
from stokes_gen._app.console import log, start_logging
from stokes_gen._app.job import Job
from stokes_gen._app.processes import describe_death, record_end, supervise
from stokes_gen._app.settings import Settings, read_settings
from stokes_gen._app.sweep import Task, outcome
from stokes_gen._errors import InputError, StokesGenError

_LAUNCHERS = "hydra_plugins.hydra_submitit_launcher.submitit_launcher."
# Besides the job's own time: its start, submitit's warning two minutes ahead, and a checkpoint.
_SPARE_MINUTES = 5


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


class Queue:
    """The launcher that the command line chose."""

    def __init__(self, composer: Composer, overrides: Sequence[str]) -> None:
        self._composer, self._config = composer, composer.compose(overrides)
        launcher = self._config.hydra.launcher
        if not launcher._target_.startswith(_LAUNCHERS):
            raise InputError("hydra/launcher must be basic, slurm or submitit_local")
        self._local = launcher._target_.endswith("LocalLauncher")
        self._given = {word.lstrip("+").partition("=")[0].split(".")[-1] for word in overrides}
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
        if nodes > 2 * fewest:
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
        began = datetime.now(UTC).isoformat()
        todo = [task for task in tasks if not task.earlier]
        for task in todo:
            waiting.put((task, self._launcher(task, folder)))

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
                lines = str(error or "it left no result").strip().splitlines()
                reason = next((line for line in lines if "StokesGenError: " in line), lines[0])
                message = f"the submitted job failed: {reason} (see {folder / '.submitit'})"
                record_end(replace(task.job, quiet=True), task.settings, "failed", message)
            log.info("[%d/%d] %s: %s", number, len(tasks), task.label, outcome(task))

    def _launcher(self, task: Task, folder: Path) -> Any:
        config = copy.deepcopy(self._config)
        with open_dict(config):
            config.hydra.sweep.dir = str(folder.absolute())
            config.hydra.launcher.update(self.request(task.settings))
        context = HydraContext(self._composer.loader, Callbacks())
        return Plugins.instance().instantiate_launcher(context, _Entry(task.job), config)
