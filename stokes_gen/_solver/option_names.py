"""A user's PETSc options as text: which there are, and which can change a run. Needs no PETSc."""

import re
import shlex
from collections.abc import Mapping, Sequence

_ONLY_SHOWS = re.compile(
    r"(.*_)?(view|monitor|converged_reason|converged_rate)(_.*)?"
    r"|(log|malloc|memory|on_error|info)(_.*)?"
    r"|options_(left|file|file_yaml)|no_signal_handler|history|version|help|citations"
)
"""Options that change what PETSc prints. Those that name a file only lead to other options."""


def pairs(words: Sequence[str]) -> dict[str, str]:
    """Return each option's value, or "", by its name in lower case. The last one of a name wins."""
    options, name = {}, ""
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha() and word.lower() not in ("-inf", "-infinity"):
            options[name := word[1:].lower()] = ""
        elif name:
            options[name], name = word, ""
    return options


def decisive(options: Mapping[str, str | None]) -> dict[str, str]:
    """Return the options that can change a run's numbers, in the order of their names."""
    named = {name.lower(): value or "" for name, value in options.items()}
    return {name: named[name] for name in sorted(named) if not _ONLY_SHOWS.fullmatch(name)}


def as_text(options: Mapping[str, str]) -> str:
    """Return options as a user would type them."""
    return shlex.join(word for key, value in options.items() for word in (f"-{key}", value) if word)
