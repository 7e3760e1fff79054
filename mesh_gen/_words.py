"""Counts, places and lists as they appear in messages."""

from collections.abc import Iterable

import numpy as np

_ROUNDING = 1e-9
"""A coordinate below this share of the largest is shown as 0."""


def counted(count: int | np.integer, noun: str) -> str:
    """Return "1 cell" or "1,200 cells"."""
    irregular = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra", "vertex": "vertices"}
    return f"{count:,} {noun if count == 1 else irregular.get(noun, noun + 's')}"


def position(point: np.ndarray) -> str:
    """Return "(0.2, 0.41)"."""
    return "(" + ", ".join(_rounded(point)) + ")"


def near(points: np.ndarray) -> str:
    """Return "near (0.2, 0.41)", at the centre of one cell's or facet's points."""
    return f"near {position(points.mean(axis=0))}"


def extent(points: np.ndarray) -> str:
    """Return the bounding box of an array of points as "[0, 2.2] × [0, 0.41]"."""
    points = points.reshape(-1, points.shape[-1])
    ends = _rounded(np.stack([points.min(axis=0), points.max(axis=0)], axis=1).ravel())
    return " × ".join(f"[{low}, {high}]" for low, high in zip(ends[::2], ends[1::2], strict=True))


def listed(items: Iterable[str], limit: int = 12, separator: str = ", ") -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    rest = [f"and {len(items) - limit:,} more"] if len(items) > limit else []
    return separator.join(items[:limit] + rest)


def printable(text: str) -> str:
    """Escape the control characters of text from a file, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _rounded(values: np.ndarray) -> list[str]:
    noise = _ROUNDING * np.abs(values).max()
    return [f"{value:.5g}" if abs(value) > noise else "0" for value in values]
