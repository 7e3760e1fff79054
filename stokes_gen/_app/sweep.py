"""Sweeps: a folder for each job that it finds again, so that a repeated command resumes."""

import hashlib
import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mesh_gen
from stokes_gen._app import folders, records
from stokes_gen._app.console import log
from stokes_gen._app.job import SIGNALLED, Job
from stokes_gen._app.settings import Settings
from stokes_gen._app.summary import one_line
from stokes_gen._app.world import World
from stokes_gen._common.files import writing
from stokes_gen._common.text import counted
from stokes_gen._results.record import RunRecord
from stokes_gen._solver.published.choice import FIRST_HOME, HOME

# These keys change nothing in a finished run.
_INCIDENTAL = ("folder", "time_limit", "memory_limit", "dry_run", "output", "scale", "case")

_LONGEST_NAME = 120
"""With its digest, a job's folder then stays well within a file system's 255 bytes."""

_MOST_NOTICES = 5
"""A sweep shows only its commonest notices. Each job's result has all of its own."""


@dataclass(frozen=True)
class Task:
    """A job of a sweep, with its settings, what sets it apart, and any earlier result."""

    job: Job
    settings: Settings
    label: str
    earlier: RunRecord | None = None


def place(jobs: Sequence[tuple[Job, Settings]], default: Path) -> list[Task]:
    """Give each distinct job its folder, and look there for a result. Nothing is written.

    Args:
        default: The sweep's folder, for jobs that have neither their own nor an experiment.
    """
    distinct: dict[tuple[Path, str], tuple[Job, Settings]] = {}
    for job, settings in jobs:
        parent = sweep_folder(job, settings, default) / (job.experiment or "")
        distinct.setdefault((parent, _digest(job, settings)), (job, settings))
    varied, tasks = _varied([job for job, _ in distinct.values()]), []
    for (parent, digest), (job, settings) in distinct.items():
        values = {key: job.axes[key] for key in varied[job.experiment] if key in job.axes}
        label = " ".join(f"{key}={value}" for key, value in values.items())
        words = (f"{key.split('.')[-1]}-{Path(str(value)).name}" for key, value in values.items())
        name = (
            re.sub(r"[^A-Za-z0-9_.-]+", "_", "_".join(words))[:_LONGEST_NAME].lstrip("._-") or "run"
        )
        # The words depend on what else the sweep holds; the digest alone identifies the job.
        folder = next(parent.glob(f"*_{digest}"), parent / f"{name}_{digest}")
        job = replace(job, folder=str(folder), in_sweep=True, quiet=job.experiment is not None)
        label = " ".join(filter(None, [job.experiment, label])) or "the only job"
        tasks.append(Task(job, settings, label, records.finished(job, settings)))
    return tasks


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
    if stale := [task for task in tasks if task.earlier and _from_other_code(task)]:
        log.warning(
            "%s, such as %s, came from other code than this and will be reused. To run a job "
            "again, remove its folder or choose another folder=",
            counted(len(stale), "result"),
            stale[0].job.folder,
        )


def _from_other_code(task: Task) -> bool:
    versions = task.earlier.versions if task.earlier else {}
    return versions.get("source") != records.source_digest(task.settings)


def run_in_turn(tasks: Sequence[Task], run: Callable[[Job, Settings], int], world: World) -> int:
    """Run the unfinished jobs, whatever becomes of each. Return the status of a stop, or else 0."""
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
    """List how the jobs ended, and return whether all succeeded."""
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
    tally = tally.replace("timeout", "timed out")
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


def _digest(job: Job, settings: Settings) -> str:
    """Return a name for all that decides a job's result, the content of its files included."""
    config = {k: v for k, v in records.resolved(job, settings).items() if k not in _INCIDENTAL}
    if settings.mesh.scale is None:
        config["mesh"].pop("scale", None)
    if file := settings.mesh.file:
        # A sweep that has been moved along with its mesh is still the same sweep.
        config["mesh"]["file"] = _mesh_digest(file, settings.mesh.tags)
        config["mesh"]["tags"] = None
        config.get("resolved_case", {}).pop("mesh", None)
    if settings.case and settings.case.tables:
        config["tables"] = [_file_digest(each.file) for each in settings.case.tables.values()]
    # A key that a later version adds, with null for its default, changes no job's name.
    entries = sorted((key, repr(value)) for key, value in config.items() if value is not None)
    return hashlib.sha256(repr(entries).replace(HOME, FIRST_HOME).encode()).hexdigest()[:10]


@cache
def _mesh_digest(file: Path, tags: Path | None) -> str:
    return " ".join(map(_file_digest, [file, *mesh_gen.companions(file, tags)]))


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "" if path.is_dir() else str(path)  # The job will say what is wrong with it.
