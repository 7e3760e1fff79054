"""Name the cause of a job's failure, from its exception or from the way its process ended.

Each library has its own way to say that memory ran out, and some say it only as they die.
"""

import errno
import mmap
import re
import resource
import signal
from collections.abc import Iterator

from mesh_gen import MeshError
from stokes_gen._app import folders
from stokes_gen._app.job import SIGNALLED, Exit
from stokes_gen._app.summary import memory_text
from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._results.record import StoppedError

_NO_MEMORY = re.compile(
    r"out of memory|cannot allocate memory|memory allocation (still )?failed|bad_alloc"
    r"|memory exhausted|failed to map segment|cannot map zero-fill pages|^MemoryError",
    re.IGNORECASE | re.MULTILINE,
)
"""In the words of PETSc, hypre, the C library, OpenBLAS, HDF5, C++, GCC, the loader and Python."""

_PETSC_ERR_MEM = 55
_MEMORY_LIMITS = {"-d": resource.RLIMIT_DATA, "-v": resource.RLIMIT_AS}
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT)

_SPARE_BYTES = 16 * 2**20
"""A process that cannot get this much has run out of memory, whatever a library makes of that."""


def cause_of(error: BaseException) -> BaseException:
    """Return what stopped a flow, or else the error itself."""
    return (error.__cause__ if isinstance(error, StoppedError) else None) or error


def ran_out_of_memory(error: BaseException) -> bool:
    """Return whether an error comes from a lack of memory, though it may blame something else."""
    if isinstance(cause_of(error), MeshError) and not _memory_limit():
        return False  # A damaged count in a file also asks for more than there is.
    for each in _chain(error):
        if isinstance(each, MemoryError) or getattr(each, "ierr", None) == _PETSC_ERR_MEM:
            return True
        if isinstance(each, OSError) and each.errno:
            if each.errno == errno.ENOMEM:
                return True
        elif not isinstance(each, InputError | MeshError) and _NO_MEMORY.search(str(each)):
            return True
    try:
        mmap.mmap(-1, _SPARE_BYTES, mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        return True
    return False


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those behind it, the ones that ``from None`` hides included."""
    seen = set()
    while error and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def explain(error: BaseException, *, no_memory: bool) -> str:
    """Return one line on an exception."""
    if isinstance(error, StoppedError) and error.__cause__:
        return f"{explain(error.__cause__, no_memory=no_memory).rstrip('.')}. {error}"
    if no_memory:
        return out_of_memory()
    if isinstance(error, StokesGenError | MeshError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    lines = str(error).strip().splitlines() or [""]
    return f"unexpected {type(error).__name__}: {lines[-1]} ({folders.LOG} has the traceback)"


def out_of_memory() -> str:
    """Say that memory ran out, and what to do."""
    if limit := _memory_limit():
        return f"out of memory: {limit}. Raise that limit, or use a coarser mesh or more ranks"
    return "out of memory; use a coarser mesh, or more machines"


def _memory_limit() -> str | None:
    """Describe the tightest limit on this process's memory, if there is one."""
    limits = {flag: resource.getrlimit(kind)[0] for flag, kind in _MEMORY_LIMITS.items()}
    finite = [(size, flag) for flag, size in limits.items() if size != resource.RLIM_INFINITY]
    if not finite:
        return None
    size, flag = min(finite)
    return f"`ulimit {flag}` allows each process {memory_text(size)}"


def killer(code: int, *, launched: bool) -> signal.Signals | None:
    """Return the signal that an exit status stands for, if any.

    Args:
        launched: Whether it is ``mpiexec``'s status, which gives a rank's signal as a number.
    """
    if code < 0 or (launched and code not in (Exit.FAILED, Exit.BAD_INPUT)):
        return next((each for each in signal.Signals if each == abs(code) % SIGNALLED), None)
    return None


def describe_death(code: int, last_words: str, *, launched: bool) -> str:
    """Say why a job's process ended without a result.

    Args:
        last_words: What its libraries wrote to standard error.
        launched: As for ``killer``.
    """
    number = killer(code, launched=launched)
    largest_file = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    too_large = number == signal.SIGXFSZ or "File too large" in last_words
    if too_large and largest_file != resource.RLIM_INFINITY:
        return (
            f"a file outgrew the {largest_file // 1024:,} KiB that `ulimit -f` allows. Raise that "
            "limit; it also holds for the files in which MPI keeps its shared memory"
        )
    if _NO_MEMORY.search(last_words):
        return out_of_memory()
    ended = f"was killed by {number.name}" if number else f"ended with status {code} and no result"
    if number == signal.SIGKILL:
        return f"the job {ended}; the system does that when memory runs out"
    if (number is None or number in _CRASHES) and (limit := _memory_limit()):
        return f"the job {ended}, probably because it ran out of memory: {limit}"
    return f"the job {ended}" + (f" ({folders.LOG} has its last words)" if last_words else "")
