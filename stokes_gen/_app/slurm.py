"""Submit a sweep through hydra-submitit-launcher, each job with the nodes that its ranks need."""

import logging
import math
import os
import re
import shutil
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import submitit
from submitit.core.plugins import get_executors

from stokes_gen._app import slurm_states
from stokes_gen._app.compose import Composer
from stokes_gen._app.console import log
from stokes_gen._app.folders import BusyError
from stokes_gen._app.job import Job
from stokes_gen._app.launchers import Launcher
from stokes_gen._app.processes import Attempt, record_end
from stokes_gen._app.settings import Settings
from stokes_gen._app.slurm_task import NOTE, Entry
from stokes_gen._app.sweep import Task, outcome
from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._results.record import Status

_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_", "PMI_", "PMIX_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_MPI_TYPE", "SLURM_CLUSTERS", "SLURM_JWT", "PMIX_MCA_")
# Besides the job's own time: its start, submitit's warning two minutes ahead, and a checkpoint.
_SPARE_MINUTES = 5

_MOST_NODES = 2
"""An even division of the ranks may take this multiple of the fewest nodes; more is a waste."""

_LOOK_SECONDS = 1.0
"""The wait between two looks at the files of the submitted jobs."""


class _SlurmJob(submitit.SlurmJob[Any]):
    def results(self) -> list[Any]:
        """Return the job itself, at once. Hydra's launcher would wait for it, and for no other."""
        return [self]


class SlurmExecutor(submitit.SlurmExecutor):
    """submitit's, without the --wckey that it sends unasked and that some clusters reject."""

    job_class = _SlurmJob

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.parameters["wckey"] = None

    def _internal_update_parameters(self, **parameters: Any) -> None:
        # Whatever the user's own set-up, the ranks must not be left to wait for one that has died.
        setup = ["export SLURM_KILL_BAD_EXIT=1", *(parameters.get("setup") or ())]
        super()._internal_update_parameters(**parameters | {"setup": setup})


@dataclass
class _Submitted:
    """A job of the sweep from its submission on.

    Attributes:
        queued: submitit's job, unless it was refused or has run here.
        complaint: What submitit raised.
        reported: Whether one of its tasks is known to have ended.
    """

    task: Task
    attempt: Attempt
    queued: _SlurmJob | None = None
    complaint: str = ""
    reported: bool = False

    def files(self, ending: str) -> list[Path]:
        """Return the files of its tasks whose names end so, the oldest first."""
        found = (
            self.queued.paths.folder.glob(f"{self.queued.job_id}_*{ending}") if self.queued else ()
        )
        return sorted(found, key=lambda path: path.stat().st_mtime_ns)

    def solved(self) -> bool:
        """Return whether it has come to its end by itself, so that Slurm has nothing to add."""
        record = self.attempt.record()
        return record is not None and record.status in ("converged", "unconverged")

    def texts(self, ending: str) -> list[str]:
        """Return what those files hold, unless they are empty."""
        return [text for path in self.files(ending) if (text := path.read_text(errors="replace"))]

    def conclude(self, state: str | None, folder: Path) -> None:
        """Record why it ended, unless its own record tells that best."""
        record = self.attempt.record()
        if record and record.status in ("converged", "unconverged", "timeout"):
            return
        output = "".join(self.texts("log.err") or self.texts("log.out"))
        message = slurm_states.reason(state, output) or next(iter(self.texts(NOTE)), None)
        if record and not message:
            return
        if not message:
            lines = output.strip().splitlines()[::-1]
            # What srun says of a failed task is less than what the task has said.
            lines.sort(key=lambda line: line.startswith("srun: "))
            cause = [*self.complaint.strip().splitlines(), *lines, "it left no result"][0]
            told = f" as {state}" if state not in (None, slurm_states.GONE) else ""
            place = self.queued.paths.folder if self.queued else folder / ".submitit"
            message = f"the submitted job ended{told}: {cause} (see {place})"
        status: Status = "interrupted" if record and record.status == "interrupted" else "failed"
        with suppress(BusyError):  # An earlier submission of this job is still running.
            record_end(replace(self.task.job, quiet=True), self.task.settings, status, message)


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
        self._at_once = 1 if self._local else launcher.array_parallelism
        if self._at_once < 1:
            raise InputError("hydra.launcher.array_parallelism must be at least 1")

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
        logging.getLogger("submitit").setLevel(logging.ERROR)
        get_executors()["slurm"] = SlurmExecutor  # type: ignore[index]
        _leave_allocation()
        todo = deque(task for task in tasks if not task.earlier)
        first = len(tasks) - len(todo) + 1
        for number, (job, state) in enumerate(self._as_they_end(todo, folder), first):
            job.conclude(state, folder)
            log.info("[%d/%d] %s: %s", number, len(tasks), job.task.label, outcome(job.task))

    def _submit(self, task: Task, folder: Path) -> _Submitted:
        job = _Submitted(task, Attempt(task.job))
        # A launcher gives all its jobs one size and stops at the first failure: so one each.
        launcher = self._plugin(Entry(task.job), folder, **self.request(task.settings))
        try:
            [launched] = launcher.launch([[]], initial_job_idx=0)
            job.queued = None if self._local else launched
        except Exception as error:
            job.complaint = str(error)
        return job

    def _as_they_end(
        self, todo: deque[Task], folder: Path
    ) -> Iterator[tuple[_Submitted, str | None]]:
        """Keep the queue filled, and yield each job with its last state once it has ended."""
        slurm = slurm_states.States()
        running: dict[str, _Submitted] = {}
        while todo or running:
            if todo and len(running) < self._at_once:
                if (job := self._submit(todo.popleft(), folder)).queued:
                    running[job.queued.job_id] = job
                    slurm.hurry()
                else:
                    yield job, None
                continue
            states = slurm.poll(running)
            for name, job in list(running.items()):
                state = states.get(name)
                # Where Slurm does not answer, a task's word that it has ended must do.
                ended = slurm_states.has_ended(state) or (
                    name in states and not state and job.reported
                )
                if not job.reported and (job.files("result.pkl") or job.files(NOTE)):
                    job.reported = True
                    if job.solved():
                        ended = True
                    else:
                        slurm.hurry()
                if ended:
                    yield running.pop(name), state
            if running:
                time.sleep(_LOOK_SECONDS)


def _leave_allocation() -> None:
    """Forget the Slurm job that this command runs in, whose sizes the new jobs would inherit."""
    if "SLURM_JOB_ID" in os.environ:
        for name in list(os.environ):
            if name.startswith(_OF_A_JOB) and not name.startswith(_OF_THE_SITE):
                del os.environ[name]
