"""The failures that a user can act on. Each is raised on all ranks together."""

from typing import Any


class StokesGenError(Exception):
    """A failure whose message names its cause; commands print it without a traceback."""


class InputError(StokesGenError, ValueError):
    """A setting, file or argument that cannot be used."""


class ConvergenceError(StokesGenError, RuntimeError):
    """An iteration that stopped short of its tolerance.

    Attributes:
        solution: What it had reached, marked as unconverged, or None.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
