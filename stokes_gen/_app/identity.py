"""What tells one job of a sweep from another, and finds its earlier result."""

import hashlib
from functools import cache
from pathlib import Path

import mesh_gen
from stokes_gen._app import records
from stokes_gen._app.job import Job
from stokes_gen._app.settings import Settings
from stokes_gen._results.record import RunRecord
from stokes_gen._solver.published.choice import FIRST_HOME, HOME

# These keys change nothing in a finished run.
_INCIDENTAL = (
    *("folder", "time_limit", "memory_limit", "budget", "dry_run"),
    *("output", "scale", "case"),
)


def earlier_folder(parent: Path, job: Job, settings: Settings) -> Path | None:
    """Return the folder in which a job was tried before, if there is one."""
    return next(parent.glob(f"*_{digest(job, settings)}"), None)


def from_other_code(record: RunRecord, settings: Settings) -> bool:
    """Return whether a job's earlier result came from other code than would run it now."""
    return record.versions.get("source") != records.source_digest(settings)


def digest(job: Job, settings: Settings) -> str:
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
