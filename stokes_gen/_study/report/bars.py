"""Pictures with a row for each solver: ranges, shares of a whole, and dots."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stokes_gen._results.chart import COLOURS, FAINT, MARKERS, ROW, Axis, Legend, place, scale
from stokes_gen._results.lettering import width_of, wrapped

WIDTH = 720
"""At the width of a page's text, the letters then have about 8 points."""

_LABELS, _NOTES, _ABOVE, _BELOW = 290, 96, 34, 50
_THICKNESS = 13
_HATCHES = ("", "////", "....")
"""For each round of the colours."""


@dataclass(frozen=True)
class Row:
    """A row with its values by kind, and a few words after them."""

    label: str
    values: Mapping[str, Sequence[float]]
    note: str = ""


@dataclass(frozen=True)
class Rows:
    """Labelled rows along one axis. The legend names the kinds of value."""

    title: str
    axis: Axis
    rows: Sequence[Row]

    @property
    def size(self) -> tuple[float, float]:
        return WIDTH, _ABOVE + self._edges[-1] + _BELOW + self._legend.height + 8

    def draw(self, figure: Figure) -> None:
        edges, left = self._edges, 20 + max(map(width_of, self._labels))
        middles = (edges[1:] + edges[:-1]) / 2
        axes = place(figure, left, _ABOVE, WIDTH - left - _NOTES, edges[-1])
        axes.set(title=self.title, xlabel=self.axis.label, ylim=(edges[-1], 0), axisbelow=True)
        axes.set_yticks([])
        axes.grid(axis="x")
        values = [np.array(each, float) for row in self.rows for each in row.values.values()]
        scale(axes, "x", self.axis, values, 5)
        # Plain texts, because ticks cost ten times as much.
        beside = axes.get_yaxis_transform()
        for y, label, row in zip(middles, self._labels, self.rows, strict=True):
            axes.text(-0.02, y, label, ha="right", va="center", transform=beside)
            axes.text(1.02, y, row.note, color=FAINT, va="center", transform=beside)
        keys = []
        for style, kind in enumerate(self._kinds):
            rows = zip(self.rows, middles, strict=True)
            found = [(row.values[kind], y) for row, y in rows if kind in row.values]
            keys.append(self.mark(axes, style, found))
        self._legend.draw(axes, keys, 42, _ABOVE + edges[-1] + _BELOW - 4)

    def mark(self, axes: Axes, style: int, found: list[tuple[Sequence[float], float]]) -> Artist:
        """Draw one kind's values at their heights, and return the key for the legend."""
        raise NotImplementedError

    @cached_property
    def _labels(self) -> list[str]:
        return [wrapped(row.label, _LABELS) for row in self.rows]

    @property
    def _edges(self) -> np.ndarray:
        return np.cumsum([0, *(6 + ROW + 15 * label.count("\n") for label in self._labels)])

    @property
    def _kinds(self) -> list[str]:
        return list(dict.fromkeys(kind for row in self.rows for kind in row.values))

    @property
    def _legend(self) -> Legend:
        return Legend(self._kinds, WIDTH)


class Ranges(Rows):
    """A marker at each value, and a stroke from the least to the greatest of a kind."""

    def mark(self, axes: Axes, style: int, found: list[tuple[Sequence[float], float]]) -> Artist:
        # Equal values of two kinds would hide each other on one line.
        shift = _THICKNESS * ((style + 0.5) / len(self._kinds) - 0.5) * self._crowded
        points = [(x, y + shift) for values, y in found for x in (*sorted(values), np.nan)]
        colour, marker = COLOURS[style % len(COLOURS)], MARKERS[style % len(MARKERS)]
        return axes.add_line(Line2D(*np.transpose(points), color=colour, marker=marker, lw=3))

    @property
    def _crowded(self) -> bool:
        return any(len(row.values) > 1 for row in self.rows)


class Shares(Rows):
    """A bar from the first to the second of each pair of values."""

    def mark(self, axes: Axes, style: int, found: list[tuple[Sequence[float], float]]) -> Artist:
        half = _THICKNESS / 2 + 1
        boxes = [
            [(low, y - half), (high, y - half), (high, y + half), (low, y + half)]
            for (low, high), y in found
        ]
        turn, colour = divmod(style, len(COLOURS))
        bars = PolyCollection(
            boxes,
            facecolors=[to_rgb(COLOURS[colour])],
            edgecolors="white",
            linewidths=0.5,
            hatch=_HATCHES[turn % len(_HATCHES)],
        )
        return axes.add_collection(bars, autolim=False)


def stacked(parts: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """Return where each part starts and ends, if they lie end to end."""
    ends = itertools.pairwise(itertools.accumulate(parts.values(), initial=0.0))
    return dict(zip(parts, ends, strict=True))
