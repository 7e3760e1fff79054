"""Refuse a configuration that would keep Hydra busy without end, or overflow its stack."""

import itertools
import re
from typing import IO, Any

import yaml

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import brief

_DEEPEST = 60
"""The most levels of nesting. That leaves room for the deepest formula inside a mapping."""

_MOST_REPEATED = 20_000
"""Aliases or interpolations may repeat so many values. OmegaConf needs seconds for them."""

_REFERENCE = re.compile(r"\$\{\s*(\.*)([\w.\[\]-]+)\s*\}")
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def check_word(word: str) -> None:
    """Refuse a ``key=value`` that is nested too deeply, by its dots or by its brackets."""
    key, _, value = word.partition("=")
    steps = ((sign in "([{") - (sign in ")]}") for sign in value)
    if max(itertools.accumulate(steps, initial=key.count("."))) > _DEEPEST:
        raise InputError(f"{brief(key)} is nested more than {_DEEPEST} levels deep")


def check_file(file: IO[str]) -> None:
    """Refuse a YAML file by its parser's events, so that no alias is written out."""
    sizes: dict[str | None, float] = {}
    opened: list[tuple[str | None, float]] = []
    written = repeated = 0.0
    for event in yaml.parse(file, _PARSER):
        if isinstance(event, yaml.AliasEvent):
            repeated += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            written, sizes[event.anchor] = written + 1, 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, written + repeated))
            written, sizes[event.anchor] = written + 1, float("inf")  # if it holds itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = written + repeated - before
        if len(opened) > _DEEPEST:
            problem = f"it is nested more than {_DEEPEST} levels deep"
        elif repeated > _MOST_REPEATED:
            problem = f"its aliases repeat more than {_MOST_REPEATED:,} values"
        else:
            continue
        raise InputError(f"{file.name}, line {event.start_mark.line + 1}: {problem}")


def check_interpolations(config: dict[str, Any]) -> None:
    """Refuse plain data whose ``${key}`` would repeat too much, as nested aliases do."""
    repeats: dict[tuple[str, ...], int] = {}
    sizes: dict[tuple[str, ...], int] = {}

    def size(path: tuple[str, ...], value: Any) -> int:
        if path not in sizes:
            sizes[path] = 1  # A circle ends here, and OmegaConf names it.
            if isinstance(value, str):
                found = _REFERENCE.findall(value)
                repeats[path] = sum(size(*target(path, *each)) for each in found)
            inner = (size((*path, key), each) for key, each in _entries(value).items())
            sizes[path] = 1 + repeats.get(path, 0) + sum(inner)
        return sizes[path]

    def target(path: tuple[str, ...], dots: str, key: str) -> tuple[tuple[str, ...], Any]:
        path, value = (*path[: -len(dots)], *re.findall(r"[\w-]+", key)), config
        for part in path:
            value = _entries(value).get(part, {})
        return path, value

    size((), config)
    if sum(repeats.values()) > _MOST_REPEATED:
        worst = max(repeats, key=repeats.__getitem__)[0]
        raise InputError(f"{worst}: its interpolations repeat more than {_MOST_REPEATED:,} values")


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return {str(key): each for key, each in value.items()}
    return {str(i): each for i, each in enumerate(value)} if isinstance(value, list) else {}
