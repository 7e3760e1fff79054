"""Figures as SVG: panels of line charts, and ranges side by side."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

import matplotlib.figure
import numpy as np
from matplotlib.ticker import NullLocator

from stokes_gen._common.text import printable
from stokes_gen._results.chart import COLOURS, FAINT, Chart, place, sheet, shortened

_WIDTH, _HEIGHT = 380, 290


@dataclass(frozen=True)
class Figure:
    """A figure whose files are called ``name``, as one SVG document for each panel."""

    name: str
    caption: str
    panels: list[str]


@dataclass(frozen=True)
class Picture:
    """A PNG image in base 64, which stands in the page itself."""

    caption: str
    data: str


@dataclass(frozen=True)
class Listing:
    """Text whose lines are kept."""

    text: str


def panels(
    name: str, caption: str, charts: Sequence[Chart], shared: bool = False, signed: bool = False
) -> list[Figure]:
    """Return a figure of the charts that have something to show, or no figure.

    Args:
        shared: Whether they share their vertical range.
        signed: Whether a chart without a positive value has something to show too.
    """
    charts = [chart for chart in charts if signed or _shown([chart]).size]
    if not charts:
        return []
    limits = (float(_shown(charts).min()), float(_shown(charts).max())) if shared else None
    documents = []
    for chart in charts:
        with sheet(_WIDTH, _HEIGHT + 8 + chart.legend_height(_WIDTH)) as figure:
            y = replace(chart.y, limits=limits) if shared else chart.y
            axes, hints = replace(chart, y=y).draw(figure, 0, 0, _WIDTH, _HEIGHT), {}
            for k, (line, series) in enumerate(zip(axes.lines, chart.series, strict=True)):
                line.set_gid(f"series_{k}")
                values = [f"{y:.4g} at {x:,.10g}" for x, y in np.transpose([series.x, series.y])]
                hints[f"series_{k}"] = "\n".join(
                    [series.label or chart.title, *values * series.markers]
                )
            documents.append(_document(figure, chart.title, hints))
    return [Figure(name, caption, documents)]


def ranges(title: str, rows: Sequence[tuple[str, float, float, int]]) -> str:
    """Draw rows of a label, a low value, a high value and a colour's number, as bars."""
    labels, low, high, styles = zip(*rows, strict=True)
    with sheet(1160, 76 + 24 * len(rows)) as figure:
        axes = place(figure, 420, 40, 640, 24 * len(rows))
        places, colours = range(len(rows)), [COLOURS[style] for style in styles]
        axes.hlines(places, np.divide(low, 1.02), np.multiply(high, 1.02), colours, linewidth=12)
        axes.set(title=title, xscale="log", ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
        axes.set_yticks(places, [shortened(label, 56) for label in labels])
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(axis="x")
        for k, ends in enumerate(zip(low, high, strict=True)):
            text = "–".join(dict.fromkeys(f"{float(f'{end:.3g}'):,g}" for end in ends))
            axes.text(1.15 * ends[1], k, text, color=FAINT, va="center")
        return _document(figure, title, {})


def _shown(charts: Sequence[Chart]) -> np.ndarray:
    """Return the positive values of our own series."""
    ours = [s for chart in charts for s in chart.series if not s.reference]
    if not any((np.asarray(series.y, float) > 0).any() for series in ours):
        return np.array([])
    values = np.concatenate([np.asarray(s.y, float) for chart in charts for s in chart.series])
    return values[np.isfinite(values) & (values > 0)]


def _document(figure: matplotlib.figure.Figure, title: str, hints: dict[str, str]) -> str:
    """Return SVG that can stand in a page, with a text for the pointer on some of its groups."""
    file = io.StringIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    label = f'<svg role="img" aria-label="{escape(printable(title))}"'
    svg = label + re.sub(r'(?<=\d)pt"', '"', file.getvalue().partition("<svg")[2], count=2)
    for group, hint in hints.items():
        opening = f'<g id="{group}">'
        svg = svg.replace(opening, f"{opening}<title>{escape(printable(hint))}</title>")
    raised = r'C<tspan baseline-shift="super" font-size="75%">\1</tspan>'
    return re.sub(r"C\^([ΛΔ])(?=[^<>]*</text>)", raised, svg)
