"""Figures as SVG: panels of line charts, and ranges side by side."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

import numpy as np

from stokes_gen._common.text import printable
from stokes_gen._results.chart import COLOURS, FAINT, GRID, INK, Anchor, Box, Chart, Point

_WIDTH, _HEIGHT = 380, 290


@dataclass(frozen=True)
class Figure:
    """A figure whose files are called ``name``, as one SVG document for each panel."""

    name: str
    caption: str
    panels: list[str]


class Svg:
    """A canvas that becomes an SVG document; see ``chart.Canvas``."""

    def __init__(self, width: float, height: float, title: str) -> None:
        self._parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
            f'viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{_text(title)}" '
            'font-family="system-ui, sans-serif" stroke-linejoin="round">'
        ]

    def line(
        self, points: Sequence[Point], colour: str, width: float, dashed: bool = False
    ) -> None:
        dashes = ' stroke-dasharray="5 4"' if dashed else ""
        self._parts.append(
            f'<polyline points="{_points(points)}" fill="none" stroke="{colour}" '
            f'stroke-width="{width}"{dashes}/>'
        )

    def polygon(self, points: Sequence[Point], fill: str, edge: str, hint: str = "") -> None:
        title = hint and f"<title>{_text(hint)}</title>"
        self._parts.append(
            f'<polygon points="{_points(points)}" fill="{fill}" stroke="{edge}">{title}</polygon>'
        )

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: int,
        colour: str,
        anchor: Anchor = "start",
        *,
        bold: bool = False,
        room: float = math.inf,
    ) -> None:
        letters, title = room / (0.54 * size), ""
        if len(text) > letters:
            text, title = text[: int(letters) - 1] + "…", f"<title>{_text(text)}</title>"
        raised = re.sub(
            r"C\^([ΛΔ])", r'C<tspan baseline-shift="super" font-size="75%">\1</tspan>', _text(text)
        )
        weight = ' font-weight="600"' if bold else ""
        self._parts.append(
            f'<text x="{x:.1f}" y="{y + 0.35 * size:.1f}" font-size="{size}" fill="{colour}" '
            f'text-anchor="{anchor}"{weight}>{raised}{title}</text>'
        )

    def document(self) -> str:
        return "".join(self._parts) + "</svg>"


def panels(name: str, caption: str, charts: Sequence[Chart], shared: bool = False) -> list[Figure]:
    """Return a figure of the charts that have something to show, or no figure.

    Args:
        shared: Whether they share their vertical range.
    """
    charts = [chart for chart in charts if _shown([chart]).size]
    if not charts:
        return []
    limits = float(_shown(charts).min()), float(_shown(charts).max())
    documents = []
    for chart in charts:
        height = _HEIGHT + chart.legend_height(_WIDTH)
        canvas = Svg(_WIDTH, height, chart.title)
        y = replace(chart.y, limits=limits) if shared else chart.y
        replace(chart, y=y).draw(canvas, Box(0, 0, _WIDTH, height))
        documents.append(canvas.document())
    return [Figure(name, caption, documents)]


def ranges(title: str, rows: Sequence[tuple[str, float, float, int]]) -> str:
    """Draw rows of a label, a low value, a high value and a colour's number, as bars."""
    left, right, bottom = 400, 1040, 40 + 24 * len(rows)
    canvas = Svg(right + 100, bottom + 28, title)
    first = math.floor(math.log10(min(row[1] for row in rows)))
    last = math.floor(math.log10(max(row[2] for row in rows))) + 1

    def place(value: float) -> float:
        return left + (right - left) * (math.log10(value) - first) / (last - first)

    canvas.text(left, 14, title, 14, INK, bold=True)
    for decade in range(first, last + 1):
        x = place(10.0**decade)
        canvas.line([(x, 32), (x, bottom)], GRID, 1)
        canvas.text(x, bottom + 14, f"{10.0**decade:,g}", 12, INK, "middle")
    for k, (label, low, high, style) in enumerate(rows):
        y, a, b = 46 + 24 * k, place(low) - 2, place(high) + 2
        colour = COLOURS[style]
        canvas.text(left - 12, y, label, 13, INK, "end", room=left - 12)
        canvas.polygon([(a, y - 6), (b, y - 6), (b, y + 6), (a, y + 6)], colour, colour)
        ends = dict.fromkeys(f"{float(f'{end:.3g}'):,g}" for end in (low, high))
        canvas.text(b + 8, y, "–".join(ends), 12, FAINT)
    return canvas.document()


def _shown(charts: Sequence[Chart]) -> np.ndarray:
    """Return the positive values of our own series."""
    ours = [s for chart in charts for s in chart.series if not s.reference]
    if not any((np.asarray(series.y, float) > 0).any() for series in ours):
        return np.array([])
    values = np.concatenate([np.asarray(s.y, float) for chart in charts for s in chart.series])
    return values[np.isfinite(values) & (values > 0)]


def _points(points: Sequence[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(text: str) -> str:
    return escape(printable(text))
