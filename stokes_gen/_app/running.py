"""Run the jobs that a command line has asked for: one, or a sweep."""

import os
import shlex
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stokes_gen._app import folders, sweep
from stokes_gen._app.console import log
from stokes_gen._app.imports import can_fork
from stokes_gen._app.job import Exit, Job, Plan
from stokes_gen._app.processes import supervise
from stokes_gen._app.settings import Settings, read_settings
from stokes_gen._app.world import World
from stokes_gen._common.errors import InputError

if TYPE_CHECKING:
    from stokes_gen._app.compose import Composer
    from stokes_gen._app.launchers import Launcher


def run_plan(planned: Plan, arguments: Namespace, world: World) -> int:
    """Return the exit status."""
    jobs = world.share(lambda: [(job, _settings(job, world)) for job in planned.jobs])
    if planned.launcher is None:
        return _run(jobs, planned.sweep, None, world)
    if world.size > 1:
        raise InputError("hydra/launcher starts the ranks itself; run it without mpiexec")
    from stokes_gen._app.compose import composer

    with composer(arguments) as hydra:
        return _run(jobs, planned.sweep, _launcher(hydra, planned.launcher), world)


def _run(
    jobs: list[tuple[Job, Settings]], swept: bool, queue: "Launcher | None", world: World
) -> int:
    if any(settings.budget for _, settings in jobs):
        _check_budget(jobs, swept, own_processes=queue is None and world.size == 1)
    if any(settings.dry_run for _, settings in jobs):
        from stokes_gen._app.dry_run import list_jobs

        world.share(lambda: list_jobs(sweep.place(jobs, Path(os.devnull)), queue))
        return Exit.OK
    return _run_sweep(jobs, queue, world) if swept else _run_single(*jobs[0], world)


def _check_budget(jobs: list[tuple[Job, Settings]], swept: bool, *, own_processes: bool) -> None:
    if not swept or any(settings.case for _, settings in jobs):
        raise InputError("budget chooses among a sweep's solves, and no flows; use time_limit")
    if not own_processes:
        raise InputError("budget runs jobs in turn, here; use no hydra/launcher, mpiexec or srun")


def _launcher(hydra: "Composer", overrides: Sequence[str]) -> "Launcher":
    """Return the launcher of the configuration that the overrides compose, and load no other."""
    if "hydra_submitit_launcher" in hydra.compose(overrides).hydra.launcher._target_:
        from stokes_gen._app.slurm import Queue

        return Queue(hydra, overrides)
    from stokes_gen._app.launchers import Launcher

    return Launcher(hydra, overrides)


def _settings(job: Job, world: World) -> Settings:
    settings = read_settings(job)
    if world.size == 1:
        return settings
    if "ranks" in job.given and settings.ranks != world.size:
        raise InputError(
            f"ranks={settings.ranks}, but the launcher has started {world.size}; leave out either"
        )
    if "time_limit" in job.typed:
        raise InputError("time_limit works with ranks=N, not under an outer mpiexec or srun")
    return replace(settings, ranks=world.size)


def _in_process(job: Job, settings: Settings) -> int:
    from stokes_gen._app.worker import run_job

    return run_job(job)


def _run_single(job: Job, settings: Settings, world: World) -> int:
    folder = settings.folder or world.share(folders.new_folder)
    world.share(lambda: folders.refuse_used(folder))
    job = replace(job, folder=str(folder))
    timed = "time_limit" in job.given
    if world.size > 1 or (settings.ranks == 1 and not timed and not can_fork()):
        status = _in_process(job, settings)
    else:
        status = supervise(job, settings)
    if status == Exit.BAD_INPUT and settings.folder is None and world.is_root:
        folders.discard_unused(folder)
    return status


def _run_sweep(jobs: list[tuple[Job, Settings]], queue: "Launcher | None", world: World) -> int:
    homeless = any(not (settings.folder or job.experiment) for job, settings in jobs)
    if queue:
        queue.check(jobs)
    default = world.share(folders.new_folder) if homeless else folders.OUTPUTS
    tasks = world.share(lambda: sweep.place(jobs, default))
    folder = Path(os.path.commonpath([sweep.sweep_folder(*pair, default) for pair in jobs]))
    world.share(lambda: sweep.announce(tasks, folder))
    if queue:
        queue.run(tasks, folder)
    elif status := sweep.run_in_turn(tasks, supervise if world.size == 1 else _in_process, world):
        log.error("the sweep was stopped; repeat it with %s", shlex.quote(f"folder={folder}"))
        return status
    return Exit.OK if world.share(lambda: sweep.conclude(tasks, folder)) else Exit.FAILED
