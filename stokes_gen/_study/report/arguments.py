"""The arguments that set a run's solver apart from the plain one of its name."""

import math
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import yaml

from stokes_gen._common.conf_folder import CONF
from stokes_gen._results.record import RunRecord
from stokes_gen._solver.published.choice import FIRST_HOME, HOME

CODE = "code"
"""The argument whose value is a digest of the user's own code."""

_OPTION = re.compile(r"-[A-Za-z_]")
_WATCHING = re.compile(r"_(view|monitor|converged_reason)|^-(log_|options_left|info$|no_signal_)")
"""PETSc's options that only print."""

_SMALL = 0.01
"""A number up to this is easier to read with an exponent."""


@dataclass(frozen=True, order=True)
class Argument:
    """A name with a number or a text. Numbers sort by size, and before texts."""

    name: str
    textual: bool
    value: float | str

    @classmethod
    def of(cls, name: str, value: object) -> "Argument":
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if number and not math.isnan(size := float(str(value))):
            return cls(name, False, size)
        return cls(name, True, str(value))

    @property
    def is_option(self) -> bool:
        """Whether it is one of PETSc's options."""
        return self.name.startswith("-")

    @property
    def word(self) -> str:
        """Return "pc.fill = 2", "-pc_type lu" or "code 1f0c"."""
        value = self.value if isinstance(self.value, str) else typed(self.value)
        plain = self.is_option or self.name == CODE
        return f"{self.name} {value}".strip() if plain else f"{self.name} = {value}"


def typed(number: float) -> str:
    """Return "2", "0.25" or "1e-4", as on the command line."""
    text = f"{number:.14e}" if 0 < abs(number) <= _SMALL else f"{number:.15g}"
    return re.sub(r"\.?0*e\+?(-?)0?", r"e\1", text)


def arguments_of(record: RunRecord, config: Mapping[str, Any]) -> tuple[Argument, ...]:
    """Return a run's arguments in order, with each of PETSc's options as one of them."""
    recent = record.arguments or record.repeat_seconds or record.blocks
    given = dict(record.arguments if recent else _from_config(record, config))
    options = dict(_options(str(given.pop("petsc", ""))))
    given |= {name: value for name, value in options.items() if not _WATCHING.search(name)}
    return tuple(sorted(Argument.of(name, value) for name, value in given.items()))


def _from_config(record: RunRecord, config: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the arguments of a record from a release that stored none."""
    if config.get("petsc"):
        yield "petsc", config["petsc"]
    for group in ("pc", "velocity_pc"):
        if not (name := getattr(record, group)) or not isinstance(config.get(group), dict):
            continue
        entries, shipped = dict(config[group]), _shipped(group).get(name, {})
        target = str(entries.get("_target_")).replace(FIRST_HOME, HOME)
        if not target.startswith(HOME):
            yield CODE, record.versions.get("source", target)
        elif target != shipped.get("_target_"):
            yield f"{group}._target_", target.removeprefix(HOME)
        for key, value in entries.items():
            if key not in ("name", "_target_", "lam") and (key, value) not in shipped.items():
                yield f"{group}.{key}", value


@cache
def _shipped(group: str) -> dict[str, dict[str, Any]]:
    return {file.stem: yaml.safe_load(file.read_bytes()) for file in (CONF / group).glob("*.yaml")}


def _options(line: str) -> Iterator[tuple[str, float | str]]:
    try:
        words = shlex.split(line)
    except ValueError:
        words = line.split()
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if _OPTION.match(word):
            yield word, "" if _OPTION.match(following) else _number_or_text(following)


def _number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
