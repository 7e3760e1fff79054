"""Pieces of the messages about a case."""

import difflib
import reprlib
from collections.abc import Iterable

_BRIEF = reprlib.Repr(maxlevel=2, maxstring=70, maxother=70)


def brief(value: object) -> str:
    """Quote what the user wrote, on one short line."""
    return "nothing" if value is None else _BRIEF.repr(value)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the choices nearest to a misspelt word, or else the first twenty."""
    folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word[:100].casefold(), folded, n=3):
        return f"Did you mean {' or '.join(folded[each] for each in near)}?"
    names = list(folded.values())
    return f"Choose from {', '.join(names[:20])}{', …' if len(names) > 20 else '.'}"


def place(point: Iterable[float]) -> str:
    """Write a position."""
    return f"({', '.join(f'{each + 0.0:.6g}' for each in point)})"
