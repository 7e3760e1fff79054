"""Turn what a person types into Hydra's override grammar.

Hydra alone is strict about letter case and ``+``, and cannot read a path with a bracket or an
umlaut, or a formula, without a second layer of quotes.
"""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from functools import cache

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from stokes_gen._app.limits import check_word
from stokes_gen._app.matrix import SCALE_KEYS
from stokes_gen._common.errors import InputError
from stokes_gen._flow.keys import CASE_KEYS, NAMED, keyword

type Groups = Mapping[str, Sequence[str]]
"""The options of each of Hydra's configuration groups."""

NUMBERS = ("mu", "lam")
"""The groups that take any number besides their options."""

ONE_VALUE = ("element", "method", *NUMBERS)
"""The groups whose options each set one key, of the group's own name."""

_GROUPS = (*ONE_VALUE, "pc", "velocity_pc", "mesh", "solver", "scale", "level", "experiment")
_PATHS = ("case", "restart", "folder", "mesh.file", "mesh.tags")
_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")


def to_hydra(word: str, groups: Groups, *, sweep: bool) -> str:
    """Return one ``key=value`` of the command line as an override that Hydra accepts.

    Args:
        sweep: Whether commas separate the values of a sweep.
    """
    check_word(word)
    key, equals, value = (part.strip() for part in word.partition("="))
    removed = word.startswith("~") and not word.startswith("~/")
    if not ((equals or removed) and key.strip("+~")):
        kind = "case" if word.lower().endswith((".yaml", ".yml")) else "mesh.file"
        advice = f"Did you mean {kind}={word}?" if os.path.isfile(word) else "See --help."
        raise InputError(f"expected key=value without spaces around '=', not {word!r}. {advice}")
    head, dot, tail = key.lstrip("+~").partition(".")
    name = keyword(head) + dot + (tail if keyword(head) in NAMED else keyword(tail))
    if name in _FOLDERS and value and not removed:
        return f"{name}={_paths(value, sweep=False)}"
    written = key.lstrip("+~").partition("@")[0]
    if name.startswith(("hydra.", "hydra/")) or (written in groups and name not in _GROUPS):
        return word
    if removed:
        # A case file's keys are not in Hydra's configuration; null removes them.
        of_case = keyword(head) in CASE_KEYS and keyword(head) not in ("mu", "mesh", "output")
        return f"++{name}=null" if of_case else f"~{name}{equals}{value}"
    if not value:
        raise InputError(f"{name} needs a value")
    if name == "mesh" and ("." in value or "/" in value):
        name = "mesh.file"
    if name in groups and name not in NUMBERS:
        value = _options(value, groups[name])
    elif name in _PATHS:
        value = _paths(value, sweep and name != "folder")
    elif not _parses(f"key={value}"):
        value = quoted(value)
    elif re.fullmatch(r"[-+]?\d+,0\d\S*" if sweep else r"[-+]?\d+,\d[^,]*", value):
        raise InputError(
            f"{name}={value}: write a decimal point, as in {name}={value.replace(',', '.')}"
            + ("" if sweep else ", or add -m to sweep over two values")
        )
    if not _parses(f"{name}=0") or "@" in name:
        group, (own, _, rest) = keyword(head), tail.partition(".")
        typed = word.partition("=")[2]
        mapping = f"{group}={{{own}: {f'{{{rest}: {typed}}}' if rest else typed}}}"
        advice = f"; write {shlex.quote(mapping)}" if group in NAMED else ""
        raise InputError(f"{key!r} is no key that the command line can set{advice}")
    added = key.startswith("+") and name not in groups
    return f"{'++' + name if added else prefixed(name, groups)}={value}"


def prefixed(key: str, groups: Groups) -> str:
    """Return a key with the ``+`` that it needs. ``settings`` refuses unknown keys, with advice."""
    if key == "experiment":
        return f"+{key}"
    # Hydra checks the groups, and the keys inside those whose files decide what keys there are.
    head, dot, tail = key.partition(".")
    listed = head == "scale" and tail.partition(".")[0] in SCALE_KEYS
    checked = key in groups or (dot and head in ("pc", "velocity_pc", "scale") and not listed)
    return key if checked else f"++{key}"


def quoted(text: str) -> str:
    """Return text as one string of the grammar."""
    return QuotedString(text=text, quote=Quote.single).with_quotes()


@cache
def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _options(value: str, options: Sequence[str]) -> str:
    """Return a group's options as its files spell them. Hydra refuses the unknown ones."""
    spelling = {keyword(option): option for option in options}

    def respell(match: re.Match[str]) -> str:
        return match[0] if match[0] in options else spelling.get(keyword(match[0]), match[0])

    value = re.sub(r"[^,()'\"\s]+", respell, value)
    return value if _parses(f"key={value}") else quoted(value)


def _paths(value: str, sweep: bool) -> str:
    if value == "null" or (value[0] in "'\"" and _parses(f"key={value}")):
        return value
    if value.startswith("choice(") and not os.path.exists(value) and _parses(f"key={value}"):
        return value
    paths = value.split(",") if sweep and not os.path.exists(value) else [value]
    # A name that is on the disk is meant as it stands, even if it looks like an interpolation.
    literal = [path.replace("${", r"\${") if os.path.exists(path) else path for path in paths]
    return ",".join(map(quoted, literal))
