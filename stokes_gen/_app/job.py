"""One job as plain data, which travels to the processes that run it."""

import json
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any, Self

SIGNALLED = 128
"""As in a shell, a job that a signal has ended has this status plus the signal's number."""


class Exit(IntEnum):
    """The statuses that a job ends with by itself."""

    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    CRASHED = 70  # it could not even say why
    BUSY = 75  # another process is running this job


@dataclass(frozen=True)
class Job:
    """What Hydra composed for one run, and where the run belongs.

    Attributes:
        config: The composed configuration, its interpolations resolved.
        given: The values that the command line or a user's file set, by their dotted keys.
        typed: Those of the keys that the user typed.
        experiment: The experiment that declared it.
        folder: Where it writes; empty until it has been given a place.
        in_sweep: Whether it records bad input as a failed run, and takes up an earlier attempt.
        quiet: Whether it keeps its summary and progress from the terminal.
        axes: The values of the keys that its sweep names, which tell it from the other jobs.
    """

    config: dict[str, Any]
    given: dict[str, Any]
    typed: list[str]
    experiment: str | None = None
    folder: str = ""
    in_sweep: bool = False
    quiet: bool = False
    axes: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))


@dataclass(frozen=True)
class Plan:
    """The jobs of one command.

    Attributes:
        sweep: Whether they are a sweep, which may be of one job.
        launcher: Overrides that compose the launcher's configuration, unless it is the basic one.
    """

    jobs: list[Job]
    sweep: bool
    launcher: list[str] | None = None
