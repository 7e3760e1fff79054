"""What a record and its configuration say of the problem that a run solved."""

import math
from collections.abc import Mapping
from typing import Any

from stokes_gen._results.record import RunRecord
from stokes_gen._study.report.arguments import Argument

_PUBLISHED_RTOL = 1e-10
"""A run with another tolerance cannot be compared with the paper's."""

_NAMES = {"tau": "τ", "wave_number": "wave number"}


def look_up(config: Mapping[str, Any], key: str) -> Any:
    """Return the value of a dotted key, or None."""
    value: Any = config
    for step in key.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    return value


def numbers(record: RunRecord, config: Mapping[str, Any]) -> dict[str, Argument]:
    """Return the problem's numbers that were given, by their keys."""
    values = {"mu": record.mu, "rtol": record.rtol} | {key: config.get(key) for key in _NAMES}
    names = {"mu": "μ", "rtol": "rtol", **_NAMES}
    return {key: Argument.of(names[key], x) for key, x in values.items() if x not in (None, "")}


def word_for(number: Argument) -> str:
    """Return an argument's word, with a wave number as a multiple of π where it is one."""
    if number.name == _NAMES["wave_number"] and isinstance(number.value, float):
        multiple = number.value / math.pi
        if multiple.is_integer():
            return f"{number.name} = {multiple:.0f}π"
    return number.word


def departures(record: RunRecord, config: Mapping[str, Any], by_path: bool) -> dict[str, str]:
    """Describe each setting that is not the paper's, by its key.

    Args:
        by_path: Whether a mesh file's name is not enough to tell it from another.
    """
    mesh = (by_path and look_up(config, "mesh.file")) or record.mesh
    words = {} if mesh in ("square", None) else {"mesh": str(mesh)}
    if record.problem == "flow":
        return words
    for key, number in numbers(record, config).items():
        if key != "mu" and (key, number.value) != ("rtol", _PUBLISHED_RTOL):
            words[key] = word_for(number)
    for key in ("mesh.scale", "mesh.regions", "exact.velocity", "exact.pressure"):
        if isinstance(value := look_up(config, key), list):
            words[key] = f"{key} = [{', '.join(map(str, value))}]"
        elif value is not None:
            words[key] = Argument.of(key, value).word
    return words


def conventions(record: RunRecord, config: Mapping[str, Any]) -> tuple[str, ...]:
    """Return how a published method's matrices depart from those of the experiments."""
    differences = {
        "boundary eliminated": config.get("boundary_rows") != "identity",
        "componentwise": config.get("coarsening") != "scalar",
        "GLL nodes": record.element == "P3P2" and config.get("nodes") != "equispaced",
    }
    return tuple(words for words, differs in differences.items() if differs and config)
