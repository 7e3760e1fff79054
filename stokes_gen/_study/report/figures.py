"""What stands on a page beside tables: figures, which are still to be drawn, pictures and text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stokes_gen._results.chart import COLOURS, Chart
from stokes_gen._study.report.bars import Rows
from stokes_gen._study.report.tables import Table

MOST_CURVES = 3 * len(COLOURS)
"""No more curves can be told apart by their colours and strokes."""


@dataclass(frozen=True)
class Figure:
    """A figure whose files are called ``name``, with the panel's number after it."""

    name: str
    caption: str
    panels: Sequence[Chart | Rows]


@dataclass(frozen=True)
class Picture:
    """A PNG image in base 64, which stands in the page itself."""

    caption: str
    data: str


@dataclass(frozen=True)
class Listing:
    """Text whose lines are kept."""

    text: str


@dataclass(frozen=True)
class Section:
    """A part of the page."""

    name: str
    title: str
    introduction: str
    items: Sequence[Table | Figure | Picture | Listing]


def captioned(items: Sequence[Table | Figure], note: str) -> list[Table | Figure]:
    """Add the same words to each caption."""
    return [replace(item, caption=item.caption + note) for item in items]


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
    if (most := max(sum(bool(s.label) for s in chart.series) for chart in charts)) > MOST_CURVES:
        caption += f" Only the first {MOST_CURVES} of {most:,} curves are drawn."
        charts = [_first_curves(chart) for chart in charts]
    if any(series.label.endswith("†") for chart in charts for series in chart.series):
        caption += " † Runs that did not converge are left out."
    if shared and (values := _shown(charts)).size:
        limits = float(values.min()), float(values.max())
        charts = [replace(chart, y=replace(chart.y, limits=limits)) for chart in charts]
    return [Figure(name, caption, charts)]


def _first_curves(chart: Chart) -> Chart:
    named = [series for series in chart.series if series.label][:MOST_CURVES]
    styles = {series.style for series in named}
    unnamed = [series for series in chart.series if not series.label and series.style in styles]
    return replace(chart, series=unnamed + named)


def _shown(charts: Sequence[Chart]) -> np.ndarray:
    """Return the positive values, unless our own series have none."""
    ours = [s for chart in charts for s in chart.series if not s.reference]
    if not any((np.asarray(series.y, float) > 0).any() for series in ours):
        return np.array([])
    values = np.concatenate([np.asarray(s.y, float) for chart in charts for s in chart.series])
    return values[np.isfinite(values) & (values > 0)]
