"""What the application adds to a run's record, and the records of runs that left none."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from stokes_gen._app import variants
from stokes_gen._app.job import Job
from stokes_gen._app.own_code import OURS
from stokes_gen._app.settings import Settings
from stokes_gen._common.errors import InputError
from stokes_gen._common.files import write_atomically
from stokes_gen._results.machine import describe_machine
from stokes_gen._results.record import RunRecord, Status
from stokes_gen._results.store import read_result

SIZES = ".sizes.json"
"""What a running job knows of its size, for whoever has to record its death."""


def resolved(job: Job, settings: Settings) -> dict[str, Any]:
    """Return the configuration with the values that run, each in one spelling."""
    names = ("element", "mu", "tau", "wave_number", "rtol", "max_iterations", "ranks", "repeats")
    config = job.config | {name: getattr(settings, name) for name in names}
    config |= {key: value for key, value in settings.options.items() if "pc" not in key}
    config["problem"] = settings.problem
    config["method"] = settings.method or config["method"]
    config["mesh"] = json.loads(json.dumps(asdict(settings.mesh), default=str))
    config["exact"] = settings.exact and {
        "velocity": [each.text for each in settings.exact.velocity],
        "pressure": settings.exact.pressure.text,
    }
    if settings.case:
        config["resolved_case"] = yaml.safe_load(settings.case.text)
        if settings.case.viscosity:
            config["mu"] = "varies"
    return config


def config_text(job: Job, settings: Settings) -> str:
    """Return the resolved configuration as YAML."""
    return yaml.safe_dump(resolved(job, settings), sort_keys=False, allow_unicode=True)


def complete(record: RunRecord, job: Job, settings: Settings) -> RunRecord:
    """Fill in what a record lacks of its settings, and add the configuration and the machine."""
    known = {name: getattr(settings, name) for name in ("method", "element", "mu", "tau", "rtol")}
    if record.setup_seconds is None:  # It has not come far enough to say which options it read.
        variants.describe(
            record, settings, variants.given_options(settings), variants.code(settings)
        )
    with suppress(OSError, ValueError):
        known = json.loads(Path(job.folder, SIZES).read_text()) | {
            name: value for name, value in known.items() if value is not None
        }
    for name, value in known.items():
        if getattr(record, name) is None:
            setattr(record, name, value)
    record.problem, record.experiment = settings.problem, job.experiment
    record.label = settings.label
    record.mesh, record.ranks = settings.mesh.name, settings.ranks
    record.notices = tuple(dict.fromkeys((*settings.notices, *record.notices)))
    record.versions = {**record.versions, "source": source_digest(settings)}
    record.config, record.machine = config_text(job, settings), describe_machine()
    return record


def source_digest(settings: Settings) -> str:
    """Return a name for the code that runs a job: the package's, and the user's own."""
    return "-".join(filter(None, [_source_digest(), variants.code(settings)]))


@cache
def _source_digest() -> str:
    top = Path(__file__).parents[2]
    files = [file for name in OURS for file in (top / name).rglob("*")]
    files = sorted(file for file in files if file.suffix in (".py", ".c", ".h"))
    sources = dict.fromkeys(file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def note_sizes(folder: Path, **sizes: float) -> None:
    """Leave some of a record's fields for ``complete`` to find, should the run not end well."""
    write_atomically(folder / SIZES, json.dumps(sizes).encode(), durable=False)


def failure(job: Job, settings: Settings, status: Status, message: str) -> RunRecord:
    """Return the record of a run that has no result."""
    return complete(RunRecord(status=status, message=message), job, settings)


def stored(folder: str | Path) -> RunRecord | None:
    """Return a folder's record, or None if there is none.

    Raises:
        InputError: If it is damaged or of a newer format.
    """
    path = Path(folder, "result.h5")
    return read_result(path, history=False) if path.exists() else None


def finished(job: Job, settings: Settings) -> RunRecord | None:
    """Return the record of an earlier attempt at a sweep's job, unless another could do better.

    A failure may have passed, as a full disk does, and a time limit may have been raised.
    """
    try:
        record = stored(job.folder)
    except InputError as error:
        raise InputError(f"{error}. Remove it to run that job again.") from None
    if record is None or record.status in ("failed", "interrupted"):
        return None
    if record.converged and not record.succeeded:
        return None
    if record.status == "timeout" and (record.phases.get("time_limit", 0) < settings.time_limit):
        return None
    return record
