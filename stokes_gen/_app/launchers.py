"""Run a sweep through one of Hydra's launchers, such as joblib's. ``slurm`` has submitit's."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict

from stokes_gen._app.compose import Composer
from stokes_gen._app.console import log, start_logging
from stokes_gen._app.job import Job
from stokes_gen._app.overrides import quoted
from stokes_gen._app.processes import supervise
from stokes_gen._app.settings import Settings, read_settings
from stokes_gen._app.sweep import Task, outcome


class Launcher:
    """The launcher that the configuration chose. It gets all the unfinished jobs at once.

    Attributes:
        columns: What ``request`` returns.
    """

    columns: tuple[str, ...] = ()

    def __init__(self, composer: Composer, overrides: Sequence[str]) -> None:
        self._composer, self._config = composer, composer.compose(overrides)

    def request(self, settings: Settings) -> dict[str, int]:
        """Return the launcher's settings that depend on the job."""
        return {}

    def check(self, jobs: Sequence[tuple[Job, Settings]]) -> None:
        """Refuse, before anything is written, a sweep that cannot be launched."""

    def run(self, tasks: Sequence[Task], folder: Path) -> None:
        """Run the unfinished jobs and wait for them all, whatever becomes of each."""
        if todo := [(task.job, task.label) for task in tasks if not task.earlier]:
            if any(job.experiment for job, _ in todo):
                log.warning("jobs that share a machine slow each other, which spoils their times")
            for ended in self._plugin(_Entry(todo), folder).launch([[]] * len(todo), 0):
                ended.return_value  # noqa: B018  # This raises what the job raised.

    def _plugin(self, entry: Callable[[DictConfig], int], folder: Path, **settings: Any) -> Any:
        config = copy.deepcopy(self._config)
        place = str(folder.absolute()).replace("${", r"\${")
        with open_dict(config.hydra.launcher):
            config.hydra.sweep.dir = place
            config.hydra.launcher.update(settings)
        # Hydra composes each job again from these words. The jobs have their folders already, by
        # paths that start from the working folder.
        kept = {"sweep.dir": quoted(place)}
        kept |= {"sweep.subdir": ".", "job.chdir": "false", "output_subdir": "null"}
        config.hydra.overrides.hydra += [f"hydra.{key}={value}" for key, value in kept.items()]
        config.hydra.overrides.hydra.append("hydra/job_logging=none")  # Each job has its own log.
        silent: Any = Callback()  # It has the methods that a launcher calls.
        context = HydraContext(self._composer.loader, silent)
        return Plugins.instance().instantiate_launcher(context, entry, config)


@dataclass(frozen=True)
class _Entry:
    """What the launcher calls for each job."""

    jobs: list[tuple[Job, str]]

    def __call__(self, config: DictConfig) -> int:
        start_logging(speak=True)
        job, label = self.jobs[HydraConfig.get().job.num]
        settings = read_settings(job)
        status = supervise(replace(job, quiet=True), settings)
        log.info("%s: %s", label, outcome(Task(job, settings, label)))
        return status
