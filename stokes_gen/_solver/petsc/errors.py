"""What is behind an error of PETSc's: a Python function's own exception, or a lack of memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

_OUT_OF_MEMORY = 55
"""PETSC_ERR_MEM."""

_HYPRE_MEMORY = 2
"""The bit HYPRE_ERROR_MEMORY of hypre's code, which PETSc only quotes."""


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise the first cause of a PETSc error in its place, and MemoryError for a failed malloc.

    PETSc wraps an exception once for each call back into Python that it has passed through.
    """
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error):
            if _is_memory(cause):
                raise MemoryError(last_line(cause)) from error
            if cause.__cause__ is None:
                break
            cause = cause.__cause__
        raise cause from cause.__cause__


def last_line(error: PETSc.Error) -> str:
    """Return PETSc's message without the trace through its source."""
    lines = [re.sub(r"^\[\d+\] ?", "", line) for line in str(error).splitlines()]
    said = [line for line in lines[1:] if line and not re.match(r"\w+\(\) at \S+:\d+$", line)]
    return " ".join(said or lines[:1])


def _is_memory(error: PETSc.Error) -> bool:
    hypre = re.search(r"(?i)hypre.*(?:error code|code =?) ?(\d+)", last_line(error))
    return error.ierr == _OUT_OF_MEMORY or bool(hypre and int(hypre[1]) & _HYPRE_MEMORY)
