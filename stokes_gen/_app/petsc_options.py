"""A job's PETSc options: setting them, keeping what they print, and telling which were read."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field

from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._app.console import log
from stokes_gen._solver import option_names

_STANDARD_OUTPUT = 1

_READ_AT_EXIT = ("log_", "options_", "memory_", "malloc_")


@dataclass
class Usage:
    """What became of the options, once the job is over.

    Attributes:
        read: Those that were read and can change numbers, also from a file or the environment.
        unread: The names of those that the job was given in vain.
    """

    read: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)


@contextmanager
def petsc_options(words: Sequence[str], comm: MPI.Comm) -> Iterator[Usage]:
    """Set a user's PETSc options for one job. Collective."""
    options, usage, given = PETSc.Options(), Usage(), option_names.pairs(words)
    options.insertString(" ".join(f'"{word}"' if " " in word else word for word in words))
    # With a value, the log goes where that says, when PETSc ends.
    shows_log = given.get("log_view") == ""
    with ExitStack() as stack:
        for name in given:
            if shows_log or not name.startswith("log_"):
                stack.callback(options.delValue, f"-{name}")
        if comm.rank == 0 and given.keys() - option_names.decisive(given):
            stack.enter_context(_output_logged())
        if shows_log and not PETSc.Log.isActive():
            PETSc.Log.begin()
        yield usage
        if shows_log:
            PETSc.Log.view()
        present = {name.lower(): value for name, value in options.getAll().items()}
        # A solver that only some ranks hold reads its options only there.
        used = set(comm.allreduce([name for name in present if options.used(name)]))
        usage.read = option_names.decisive({name: present.get(name) for name in used})
        usage.unread = [n for n in given if not (n in used or n.startswith(_READ_AT_EXIT))]


@contextmanager
def _output_logged() -> Iterator[None]:
    """Make messages of what libraries print, so that it reaches the run's log too.

    It is passed on ahead of each of our own messages, which keeps the order, and at the end.
    """
    sys.stdout.flush()
    with (
        open(os.dup(_STANDARD_OUTPUT), "w", buffering=1, errors="backslashreplace") as terminal,
        tempfile.TemporaryFile("a+b", buffering=0) as printed,
        redirect_stdout(terminal),
    ):
        passed = 0

        def pass_on(record: object = None) -> bool:
            nonlocal passed
            size = os.fstat(printed.fileno()).st_size
            text, passed = os.pread(printed.fileno(), size - passed, passed), size
            if text:
                log.info("%s", text.decode(errors="backslashreplace").rstrip("\n"))
            return True

        os.dup2(printed.fileno(), _STANDARD_OUTPUT)
        log.addFilter(pass_on)
        try:
            yield
        finally:
            os.dup2(terminal.fileno(), _STANDARD_OUTPUT)
            log.removeFilter(pass_on)
            pass_on()
