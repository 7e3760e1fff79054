"""Sweeps: a folder for each job that it finds again, so that a repeated command resumes."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stokes_gen._app import folders, identity, records
from stokes_gen._app.console import log
from stokes_gen._app.job import SIGNALLED, Job
from stokes_gen._app.settings import Settings
from stokes_gen._app.summary import one_line
from stokes_gen._app.task import Task as Task
from stokes_gen._app.world import World
from stokes_gen._common.files import writing
from stokes_gen._common.text import counted
from stokes_gen._results.machine import usable_cores

if TYPE_CHECKING:
    from stokes_gen._app.budget import Budget

_LONGEST_NAME = 120
"""With its digest, a job's folder then stays well within a file system's 255 bytes."""

_MOST_NOTICES = 5
"""A sweep shows only its commonest notices. Each job's result has all of its own."""


def place(jobs: Sequence[tuple[Job, Settings]], default: Path) -> list[Task]:
    """Give each distinct job its folder, and look there for a result. Nothing is written.

    Args:
        default: The sweep's folder, for jobs that have neither their own nor an experiment.
    """
    distinct: dict[tuple[Path, str], tuple[Job, Settings]] = {}
    for job, settings in map(_fitted, jobs):
        parent = sweep_folder(job, settings, default) / (job.experiment or "")
        distinct.setdefault((parent, identity.digest(job, settings)), (job, settings))
    varied, tasks = _varied([job for job, _ in distinct.values()]), []
    for (parent, digest), (job, settings) in distinct.items():
        values = {key: job.axes[key] for key in varied[job.experiment] if key in job.axes}
        label = " ".join(f"{key}={value}" for key, value in values.items())
        words = (f"{key.split('.')[-1]}-{Path(str(value)).name}" for key, value in values.items())
        name = (
            re.sub(r"[^A-Za-z0-9_.-]+", "_", "_".join(words))[:_LONGEST_NAME].lstrip("._-") or "run"
        )
        # The words depend on what else the sweep holds; the digest alone identifies the job.
        folder = identity.earlier_folder(parent, job, settings) or parent / f"{name}_{digest}"
        job = replace(job, folder=str(folder), in_sweep=True, quiet=job.experiment is not None)
        label = " ".join(filter(None, [job.experiment, label])) or "the only job"
        tasks.append(Task(job, settings, label, records.finished(job, settings)))
    return tasks


def _fitted(pair: tuple[Job, Settings]) -> tuple[Job, Settings]:
    """Return a job as it will run: within a budget, on no more ranks than there are cores."""
    job, settings = pair
    if not settings.budget or "ranks" in job.typed or settings.ranks <= (cores := usable_cores()):
        return pair
    return replace(job, config=job.config | {"ranks": cores}), replace(settings, ranks=cores)


def sweep_folder(job: Job, settings: Settings, default: Path) -> Path:
    """Return the folder of the sweep that a job belongs to."""
    study = folders.OUTPUTS / f"study-{job.config['scale']}"
    return settings.folder or (study if job.experiment else default)


def announce(tasks: Sequence[Task], folder: Path) -> None:
    """Say what is left to do and how to resume it, once the folder has proved writable."""
    with writing(folder.absolute()):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError("Permission denied")
    done = sum(task.earlier is not None for task in tasks)
    fixed = tasks[0].settings.folder or tasks[0].job.experiment
    log.info(
        "%s in %s%s. To resume, repeat the command%s.",
        counted(len(tasks), "job"),
        folder,
        f", of which {done} finished earlier" if done else "",
        "" if fixed else f" with folder={folder}",
    )
    for notice in identity.notices(tasks):
        log.warning("%s", notice)


def budget_of(tasks: Sequence[Task]) -> "Budget | None":
    """Return the budget that a sweep is to keep, if it has one."""
    if not (seconds := [task.settings.budget for task in tasks if task.settings.budget]):
        return None
    from stokes_gen._app.budget import Budget  # It needs the report's claims.

    return Budget(tasks, min(seconds))


def run_in_turn(tasks: Sequence[Task], run: Callable[[Job, Settings], int], world: World) -> int:
    """Run the unfinished jobs, whatever becomes of each. Return the status of a stop, or else 0."""
    if (budget := budget_of(tasks)) is None:
        return _run_each(tasks, run, world)
    budget.announce()
    status = _run_each(budget, run, world)
    budget.conclude()
    return status


def _run_each(
    tasks: "Sequence[Task] | Budget", run: Callable[[Job, Settings], int], world: World
) -> int:
    for number, task in enumerate(tasks, 1):
        if task.earlier:
            continue
        heading = f"[{number}/{len(tasks)}] {task.label}"
        if not task.job.quiet:
            log.info("\n%s", heading)
        if (status := run(task.job, task.settings)) > SIGNALLED:
            return status
        if task.job.quiet and world.is_root:
            log.info("%s: %s", heading, outcome(task))
    return 0


def outcome(task: Task) -> str:
    """Return one line on a job that has been run."""
    record = records.stored(task.job.folder)
    return one_line(record) if record else "NO RESULT"


def conclude(tasks: Sequence[Task], folder: Path) -> bool:
    """List how the jobs ended, and return whether all succeeded. A budget may leave jobs out."""
    tasks = [task for task in tasks if not task.settings.budget or os.path.isdir(task.job.folder)]
    found = [records.stored(task.job.folder) for task in tasks]
    log.info("")
    for task, record in zip(tasks, found, strict=True):
        if not (task.job.quiet and record and record.succeeded):
            log.info("%s: %s", task.label, outcome(task))
    notices = Counter(
        notice
        for task, record in zip(tasks, found, strict=True)
        for notice in (record.notices if record and task.job.quiet else ())
    )
    for notice, times in notices.most_common(_MOST_NOTICES):
        log.warning("in %s: %s", counted(times, "job"), notice)
    states = Counter(record.status if record else "without a result" for record in found)
    tally = ", ".join(f"{times} {state}" for state, times in states.items())
    tally = tally.replace("timeout", "timed out") or "No job has run"
    log.info("%s. For tables and plots: stokes-gen-report %s", tally, shlex.quote(str(folder)))
    return all(record and record.succeeded for record in found)


def _varied(jobs: Sequence[Job]) -> dict[str | None, list[str]]:
    """Return, for each experiment, the keys in which its jobs differ."""
    varied = {}
    for experiment in {job.experiment for job in jobs}:
        rows = [job.axes for job in jobs if job.experiment == experiment]
        keys = dict.fromkeys(key for row in rows for key in row if key != "time_limit")
        varied[experiment] = [key for key in keys if len({repr(row.get(key)) for row in rows}) > 1]
    return varied
