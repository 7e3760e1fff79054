"""A job of a sweep, in its place."""

from dataclasses import dataclass

from stokes_gen._app.job import Job
from stokes_gen._app.settings import Settings
from stokes_gen._results.record import RunRecord


@dataclass(frozen=True)
class Task:
    """A job of a sweep, with its settings, what sets it apart, and any earlier result."""

    job: Job
    settings: Settings
    label: str
    earlier: RunRecord | None = None
