"""What tells one job of a sweep from another, and finds its earlier result.

A job is identified by all that can change its numbers, and by nothing else.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import mesh_gen
from stokes_gen._app import records, variants
from stokes_gen._app.job import Job
from stokes_gen._app.settings import Settings
from stokes_gen._app.task import Task
from stokes_gen._common.text import counted
from stokes_gen._results.record import RunRecord
from stokes_gen._solver.option_names import decisive
from stokes_gen._solver.published.choice import FIRST_HOME, HOME
from stokes_gen._solver.published.conventions import CHOICES

_DIGITS = 10

_INCIDENTAL = (
    *("folder", "time_limit", "memory_limit", "budget", "dry_run"),
    *("output", "scale", "case", "label"),
)
"""Earlier releases named a job's folder after all keys but these."""


def digest(job: Job, settings: Settings) -> str:
    """Return a name for all that decides a job's result, its files and the user's code included."""
    return "-".join(filter(None, [variants.code(settings), _without_code(job, settings)]))


def earlier_folder(parent: Path, job: Job, settings: Settings) -> Path | None:
    """Return the folder in which a job was tried before, also by an earlier release."""
    found = (next(parent.glob(f"*_{name(job, settings)}"), None) for name in (digest, _former))
    return next(filter(None, found), None)


def from_other_code(record: RunRecord, settings: Settings) -> bool:
    """Return whether a job's earlier result came from other code than would run it now."""
    return record.versions.get("source") != records.source_digest(settings)


def notices(tasks: Sequence[Task]) -> Iterator[str]:
    """Yield what a user should know about the earlier results in a sweep's folder."""
    done = [(task, task.earlier) for task in tasks if task.earlier]
    if stale := [task for task, record in done if from_other_code(record, task.settings)]:
        yield (
            f"{counted(len(stale), 'result')}, such as {stale[0].job.folder}, came from other code "
            "than this and will be reused. To run a job again, remove its folder or choose another "
            "folder="
        )
    if edited := [f for task in tasks if not task.earlier and (f := _before_the_edit(task))]:
        yield (
            f"your code has changed, so {counted(len(edited), 'job')} will run again. Results of "
            f"the earlier code, such as {edited[0]}, are kept apart"
        )
    if renamed := [t for t, r in done if t.settings.label not in (None, r.label)]:
        yield (
            f"{counted(len(renamed), 'result')}, such as {renamed[0].job.folder}, will keep the "
            "earlier label. To change it, remove the folder so that the job runs again"
        )


def _before_the_edit(task: Task) -> Path | None:
    """Return the folder of a result of the same job with another version of the user's code."""
    if not variants.code(task.settings):
        return None
    folder, name = Path(task.job.folder), _without_code(task.job, task.settings)
    results = folder.parent.glob(f"*-{name}/result.h5")
    return next((each.parent for each in results if each.parent != folder), None)


def _without_code(job: Job, settings: Settings) -> str:
    config, options = _with_contents(job, settings), variants.given_options(settings)
    keys = ["problem", "mesh", "ranks"]
    if settings.case:
        keys += ["resolved_case", "tables", "restart"]
    else:
        keys += ["repeats", "exact" if settings.exact else "wave_number"]
        keys += [] if settings.problem.startswith("pressure") else ["mu", "tau"]
    facts = {key: config.get(key) for key in keys}
    facts |= {
        key: getattr(settings, key) for key in ("method", "element", "rtol", "max_iterations")
    }
    if settings.element == "P3P2" and not settings.case:
        facts["nodes"] = settings.nodes
    for key, value in settings.options.items():
        if key not in variants.GROUPS and value not in CHOICES.get(key, ())[:1]:
            facts[key] = value
    facts |= variants.names(settings, options)
    facts["recipes"] = variants.recipes(settings, options) or None
    # Nobody knows beforehand which options will be read, so here the others count too.
    files = {k: _file_digest(Path(v)) for k, v in options.items() if k.startswith("options_file")}
    facts["petsc"] = decisive(options) | files or None
    # A key that a later release adds, with None for its default, changes no job's name.
    text = json.dumps(
        {key: value for key, value in facts.items() if value is not None}, default=str
    )
    return _hashed(json.dumps(json.loads(text, parse_int=float), sort_keys=True))


def _former(job: Job, settings: Settings) -> str:
    """Return the name that earlier releases gave a job."""
    config = _with_contents(job, settings).items()
    entries = [(key, repr(x)) for key, x in config if x is not None and key not in _INCIDENTAL]
    return _hashed(repr(sorted(entries)))


def _with_contents(job: Job, settings: Settings) -> dict[str, Any]:
    """Return the resolved configuration, with digests of its files in place of their paths."""
    config = records.resolved(job, settings)
    for key in ("scale", "algorithm", "layers"):  # They came after the first release.
        if config["mesh"][key] is None:
            del config["mesh"][key]
    if file := settings.mesh.file:
        # A sweep that has been moved along with its mesh is still the same sweep.
        config["mesh"]["file"] = _mesh_digest(file, settings.mesh.tags)
        config["mesh"]["tags"] = None
        config.get("resolved_case", {}).pop("mesh", None)
    if settings.case and settings.case.tables:
        config["tables"] = [_file_digest(each.file) for each in settings.case.tables.values()]
    return config


def _hashed(text: str) -> str:
    return hashlib.sha256(text.replace(HOME, FIRST_HOME).encode()).hexdigest()[:_DIGITS]


@cache
def _mesh_digest(file: Path, tags: Path | None) -> str:
    return " ".join(map(_file_digest, [file, *mesh_gen.companions(file, tags)]))


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "" if path.is_dir() else str(path)  # The job will say what is wrong with it.
