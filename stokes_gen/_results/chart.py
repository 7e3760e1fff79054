"""Line charts as plain data, and the one way in which Matplotlib draws every picture."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from stokes_gen._common.files import write_atomically
from stokes_gen._results.lettering import (
    FONT,
    SIZE,
    power,
    shortened,
    width_of,
    with_powers,
    wrapped,
)
from stokes_gen._results.record import Array

INK, FAINT, GRID = "#1c2430", "#667085", "#e4e7ec"
# Told apart with the common kinds of colour blindness too; the markers' shapes help beyond that.
COLOURS = ("#0b6bb3", "#d95f02", "#00896b", "#b5489a", "#b08a00", "#4aa8dc", "#5a3d99", "#555555")
MARKERS = "os^Dv"
_STROKES: tuple[Literal["-", ":", "-."], ...] = ("-", ":", "-.")
"""For each round of the colours. Dashes are kept for references."""

ROW = 18
"""The height of a line of the legend."""

_KEY = 48
"""The width that an entry of the legend needs beside its text."""

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": [FONT, "Verdana", "Arial"],
    "font.size": SIZE,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": False,  # A user's "$a$" is only a name.
    "axes.titlesize": 14,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Left to itself, Matplotlib measures every label to place the title.
    "axes.edgecolor": FAINT,
    "axes.labelcolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.use_mathtext": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    "grid.color": GRID,
    "svg.fonttype": "none",
    "svg.hashsalt": "stokes-gen",
}

_LARGEST, _SMALLEST = 1e200, 1e-200
"""An axis shows no value beyond these, since the arithmetic of its ticks would overflow."""

_CONSTANT, _ZERO = 1e-9, 1e-190
"""A series is drawn as constant if it varies by less than this share, and as zero below this."""

_MOST_MARKERS = 60
"""More markers would merge into a thick line."""


@contextmanager
def sheet(width: float, height: float) -> Iterator[Figure]:
    """Yield an empty figure on which all sizes are in pixels. Save it inside the block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width / 72, height / 72), dpi=72)


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes at a place that is measured from the figure's top left corner."""
    W, H = figure.bbox.size
    return figure.add_axes((left / W, 1 - (top + height) / H, width / W, height / H))


def save_png(figure: Figure, path: Path) -> None:
    """Replace a file with the figure."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=72, pil_kwargs={"compress_level": 2})
    write_atomically(path, png.getvalue(), durable=False)


@dataclass(frozen=True)
class Legend:
    """Labels below a picture of some width. Each is whole, on as many lines as it needs."""

    labels: Sequence[str]
    width: float

    @cached_property
    def _texts(self) -> list[str]:
        return [wrapped(label, self.width - 2 * _KEY) for label in self.labels]

    @property
    def _columns(self) -> int:
        if any("\n" in text for text in self._texts):
            return 1
        widest = max(map(width_of, self._texts), default=0)
        return max(1, int((self.width - _KEY) / (_KEY + widest)))

    @property
    def height(self) -> float:
        return ROW * math.ceil(sum(text.count("\n") + 1 for text in self._texts) / self._columns)

    def draw(self, axes: Axes, keys: Sequence[Artist], left: float, top: float) -> None:
        """Draw it beside these keys, at a place that is measured from the figure's top left."""
        if not keys:
            return
        W, H = axes.figure.bbox.size
        legend = axes.legend(
            keys,
            [""] * len(keys),
            loc="upper left",
            bbox_to_anchor=(left / W, 1 - top / H),
            bbox_transform=axes.figure.transFigure,
            ncols=self._columns,
            frameon=False,
            borderaxespad=0,
            labelspacing=0.35,
            columnspacing=1,
        )
        for entry, text in zip(legend.get_texts(), self._texts, strict=True):
            entry.set_text(text)  # Matplotlib would drop a name such as "_wall".


@dataclass(frozen=True)
class Axis:
    """An axis. Its range comes from the data.

    Attributes:
        whole: Whether it counts something, and so starts at zero and has whole ticks.
        integer: Whether its ticks are whole, wherever it starts.
        limits: A range to keep to, in place of the data's.
        names: What the values 0, 1, 2, … stand for, if they are no numbers.
    """

    label: str = ""
    log: bool = False
    whole: bool = False
    integer: bool = False
    limits: tuple[float, float] | None = None
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Series:
    """A line, which breaks at values that its axes cannot show.

    Attributes:
        style: The number of its colour and marker; by default its place in the chart.
        reference: Whether it is there for comparison only, and so is drawn dashed and hollow.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    markers: bool = False
    style: int | None = None
    reference: bool = False


@dataclass(frozen=True)
class Chart:
    """Several series over the same axes, with a legend below for those that have a label.

    Attributes:
        dashed: What the legend calls the references that have no label of their own.
    """

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    dashed: str = "for comparison"

    def legend_height(self, width: float) -> float:
        """Return the room that the legend needs below a chart of that width."""
        return self._legend(width).height

    def draw(self, figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
        """Draw into a box, with the legend below that. Series k becomes the axes' line k."""
        margin = 78 if self.y.label else 62
        inner = width - margin - 20, height - 80
        axes = place(figure, left + margin, top + 34, *inner)
        axes.set_title(shortened(with_powers(self.title), (width - margin) / 9), pad=16)
        axes.set_xlabel(shortened(self.x.label, width / 8))
        axes.set_ylabel(shortened(self.y.label, height / 8))
        axes.xaxis.set_label_coords(0.5, -26 / inner[1])
        axes.yaxis.set_label_coords(-60 / inner[0], 0.5)
        axes.grid()
        x, y = ([_shown(getattr(s, n), getattr(self, n)) for s in self.series] for n in "xy")
        scale(axes, "x", self.x, x, max(3, round(width / 80)))
        scale(axes, "y", self.y, y, max(3, round(height / 45)))
        keys = []
        for k, series in enumerate(self.series):
            style, points = (
                k if series.style is None else series.style,
                np.isfinite(x[k] + y[k]).sum(),
            )
            marked = points == 1 or (series.markers and points <= _MOST_MARKERS)
            stroke = _STROKES[style // len(COLOURS) % len(_STROKES)]
            line = Line2D(
                x[k],
                y[k],
                color=COLOURS[style % len(COLOURS)],
                marker=MARKERS[style % len(MARKERS)] if marked else "",
                linestyle="--" if series.reference else stroke,
                linewidth=1.2 if series.reference else 2,
                markerfacecolor="white" if series.reference else None,
            )
            axes.add_line(line)
            keys += [line] if series.label else []
        if self._has_unnamed_references:
            keys.append(Line2D([], [], color=FAINT, linestyle="--", linewidth=1.2))
        self._legend(width).draw(axes, keys, left + 42, top + height - 4)
        return axes

    @property
    def _has_unnamed_references(self) -> bool:
        return any(series.reference and not series.label for series in self.series)

    def _legend(self, width: float) -> Legend:
        labels = [series.label for series in self.series if series.label]
        return Legend(labels + [self.dashed] * self._has_unnamed_references, width)


def _shown(values: ArrayLike, axis: Axis) -> Array:
    """Return values with NaN where an axis has no place for them."""
    numbers = np.asarray(values, float)
    return np.where(
        (abs(numbers) < _LARGEST) & (numbers > (_SMALLEST if axis.log else -np.inf)),
        numbers,
        np.nan,
    )


def scale(axes: Axes, name: str, axis: Axis, data: list[Array], count: int) -> None:
    """Give an axis its range and about ``count`` ticks."""
    values = _shown(axis.limits, axis) if axis.limits else np.concatenate([[], *data])
    values, own = values[np.isfinite(values)], getattr(axes, f"{name}axis")
    low, high = (values.min(), values.max()) if values.size else (1.0, 1.0)
    if axis.names:
        room = axes.bbox.width / len(axis.names) / 7
        own.set_ticks(range(len(axis.names)), [shortened(each, room) for each in axis.names])
        low, high = -0.3, len(axis.names) - 0.7
    elif axis.log:
        axes.set(**{f"{name}scale": "log"})
        decades = math.log10(high) - math.log10(low)
        pad = 10 ** max(0.04 * decades, (1.1 - decades) / 2)
        low, high, plain = low / pad, high * pad, low > 1e-3 and high < 1e4
        steps = (1,) if decades >= 2 else (1, 2, 5) if plain else (1, 3)
        own.set_major_locator(LogLocator(subs=steps, numticks=count + 3))
        own.set_minor_locator(NullLocator())
        own.set_major_formatter(lambda x, _: f"{x:g}" if plain else power(*f"{x:.0e}".split("e")))
    else:
        integer = axis.whole or axis.integer
        own.set_major_locator(MaxNLocator(count, steps=(1, 2, 5, 10), integer=integer))
        size = max(abs(low), abs(high))
        pad = (
            0.03 * (high - low)
            if high - low > max(_CONSTANT * size, _SMALLEST)
            else 0.1 * size + (size < _ZERO)
        )
        low, high = (0, max(1.05 * high, 1)) if axis.whole else (low - pad, high + pad)
    axes.set(**{f"{name}lim": (low, high)})
