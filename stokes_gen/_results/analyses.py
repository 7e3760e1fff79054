"""A steady flow's analyses as people read them, in the summary and in the report."""

from collections.abc import Callable, Iterator
from typing import Any

from stokes_gen._results import sensitivities, spectrum
from stokes_gen._results.record import RunRecord, Tree

_WORDS: dict[str, Callable[[Tree], dict[str, str]]] = {
    "sensitivities": sensitivities.words,
    "stability": spectrum.words,
}
"""By an analysis's key, what turns its results into labelled lines."""


def lines(record: RunRecord, key: str) -> dict[str, str]:
    """Return what one analysis of a run has found, as lines of text by their labels."""
    return _WORDS[key](record.analyses[key]) if key in _WORDS and key in record.analyses else {}


def leaves(tree: Tree, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each number, list and text of a tree, with its names joined by dots."""
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{path}{name}.")
        else:
            yield path + name, value
