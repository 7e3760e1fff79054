"""A figure's panel as SVG for the page, and as PDF for print."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from stokes_gen._common.text import printable
from stokes_gen._results.chart import Chart, sheet
from stokes_gen._study.report.bars import Rows

_WIDTH, _HEIGHT = 380, 290
"""In a journal's column, the letters then have about 8 points."""

_RAISED = re.compile(r"C\^([ΛΔ])")
_SMALL = {"Λ": "\u1dba", "Δ": "\u141e"}
"""Glyphs that look like the raised letters. With them, no text is ever read as mathematics."""


def documents(panel: Chart | Rows, pdf: bool) -> dict[str, bytes]:
    """Return the panel's files by their kind."""
    with drawn(panel) as figure:
        files = {"svg": _svg(figure, panel).encode()}
        return files | {"pdf": _pdf(figure)} if pdf else files


@contextmanager
def drawn(panel: Chart | Rows) -> Iterator[Figure]:
    """Yield the panel on a sheet of its own. Save that inside the block."""
    if isinstance(panel, Rows):
        with sheet(*panel.size) as figure:
            panel.draw(figure)
            yield figure
        return
    with sheet(_WIDTH, _HEIGHT + 8 + panel.legend_height(_WIDTH)) as figure:
        for k, line in enumerate(panel.draw(figure, 0, 0, _WIDTH, _HEIGHT).lines):
            line.set_gid(f"series_{k}")
        yield figure


def _svg(figure: Figure, panel: Chart | Rows) -> str:
    """Return SVG that can stand in a page, with a text for the pointer on each curve."""
    file = io.StringIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    quantity = panel.y.label if isinstance(panel, Chart) else panel.axis.label
    title = ", ".join(filter(None, [quantity, panel.title]))
    label = f'<svg role="img" aria-label="{escape(printable(title))}"'
    svg = label + re.sub(r'(?<=\d)pt"', '"', file.getvalue().partition("<svg")[2], count=2)
    for k, series in enumerate(panel.series if isinstance(panel, Chart) else ()):
        points = np.transpose([series.x, series.y]) if series.markers else ()
        hint = "\n".join([series.label or title, *(f"{y:.4g} at {x:,.10g}" for x, y in points)])
        opening = f'<g id="series_{k}">'
        svg = svg.replace(opening, f"{opening}<title>{escape(printable(hint))}</title>")
    raised = r'C<tspan baseline-shift="super" font-size="75%">\1</tspan>'
    return re.sub(_RAISED.pattern + r"(?=[^<>]*</text>)", raised, svg)


def _pdf(figure: Figure) -> bytes:
    """Return PDF whose letters are outlines.

    Publishers refuse Matplotlib's usual fonts, of type 3, and embedding a TrueType font takes five
    times as long as all the drawing.
    """
    for text in figure.findobj(Text):
        text.set_path_effects([Normal()])
        text.set_text(_RAISED.sub(lambda match: "C" + _SMALL[match[1]], text.get_text()))
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
