"""Lend entries to PETSc's global options for the length of a set-up."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


@contextmanager
def lent_options(
    values: Mapping[str, Any], prefix: str = "", *, win: bool = False
) -> Iterator[None]:
    """Add options, and on leaving put everything back as it was.

    Args:
        values: Names without their dash. None is an option that takes no value.
        prefix: What goes before each name.
        win: Whether these replace options that are already set; if not, they are defaults.
    """
    options = PETSc.Options()
    # getAll, unlike a look-up, does not mark the user's options as used. PETSc ignores case.
    before = {name.lower(): value for name, value in options.getAll().items()}
    names = {f"{prefix}{name}".lower(): value for name, value in values.items()}
    lent = {name: value for name, value in names.items() if win or name not in before}
    for name, value in lent.items():
        options.setValue(name, value)
    try:
        yield
    finally:
        for name in lent:
            options.delValue(name)
            if name in before:
                options.setValue(name, before[name] or None)
