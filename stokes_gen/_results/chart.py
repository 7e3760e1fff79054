"""Line charts as plain data, and the one way in which Matplotlib draws every picture."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from stokes_gen._common.files import write_atomically
from stokes_gen._common.text import printable
from stokes_gen._results.record import Array

INK, FAINT, GRID = "#1c2430", "#667085", "#e4e7ec"
# Told apart with the common kinds of colour blindness too; the markers' shapes help beyond that.
COLOURS = ("#0b6bb3", "#d95f02", "#00896b", "#b5489a", "#b08a00", "#4aa8dc", "#5a3d99", "#555555")
_MARKERS = "os^Dv"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROW = 18
"""The height of a line of the legend."""

_STYLE: Any = {
    "font.size": 12,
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


def shortened(text: str, letters: float) -> str:
    """Return a user's text on one line, cut to so many letters."""
    text = " ".join(printable(text).split())
    return text if len(text) <= letters else text[: int(letters) - 1] + "…"


@dataclass(frozen=True)
class Axis:
    """An axis. Its range comes from the data.

    Attributes:
        whole: Whether it counts something, and so starts at zero and has whole ticks.
        limits: A range to keep to, in place of the data's.
    """

    label: str = ""
    log: bool = False
    whole: bool = False
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Series:
    """A line, which breaks at values that its axes cannot show.

    Attributes:
        style: The number of its colour and marker; by default its place in the chart.
        reference: Whether these are somebody else's figures, drawn dashed and hollow.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    markers: bool = False
    style: int | None = None
    reference: bool = False


@dataclass(frozen=True)
class Chart:
    """Several series over the same axes, with a legend below for those that have a label."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]

    def legend_height(self, width: float) -> float:
        """Return the room that the legend needs below a chart of that width."""
        return _ROW * math.ceil(
            sum(bool(each.label) for each in self.series) / self._columns(width)
        )

    def draw(self, figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
        """Draw into a box, with the legend below that. Series k becomes the axes' line k."""
        axes = place(figure, left + 62, top + 34, width - 82, height - 80)
        axes.set_title(shortened(self.title, (width - 62) / 9), pad=16)
        axes.set_xlabel(self.x.label)
        axes.xaxis.set_label_coords(0.5, -26 / (height - 80))
        axes.grid()
        x, y = ([_shown(getattr(s, n), getattr(self, n)) for s in self.series] for n in "xy")
        _scale(axes, "x", self.x, x, max(3, round(width / 80)))
        _scale(axes, "y", self.y, y, max(3, round(height / 45)))
        keys = []
        for k, series in enumerate(self.series):
            style, points = (
                k if series.style is None else series.style,
                np.isfinite(x[k] + y[k]).sum(),
            )
            marked = points == 1 or (series.markers and points <= _MOST_MARKERS)
            line = Line2D(
                x[k],
                y[k],
                color=COLOURS[style % len(COLOURS)],
                marker=_MARKERS[style % len(_MARKERS)] if marked else "",
                linestyle="--" if series.reference else "-",
                linewidth=1.2 if series.reference else 2,
                markerfacecolor="white" if series.reference else None,
                label=shortened(series.label, (width - 100) / 7),
            )
            axes.add_line(line)
            keys += [line] if series.label else []
        if keys:
            below = (-20 / (width - 82), -42 / (height - 80))
            look = {"frameon": False, "borderaxespad": 0, "labelspacing": 0.35, "columnspacing": 1}
            blanks, columns = [""] * len(keys), self._columns(width)
            legend = axes.legend(
                keys, blanks, loc="upper left", bbox_to_anchor=below, ncols=columns, **look
            )
            for text, key in zip(legend.get_texts(), keys, strict=True):
                text.set_text(key.get_label())  # Matplotlib would drop a name such as "_wall".
        return axes

    def _columns(self, width: float) -> int:
        longest = max((len(each.label) for each in self.series), default=0)
        return max(1, int((width - 46) / (48 + 7.2 * longest)))


def _shown(values: ArrayLike, axis: Axis) -> Array:
    """Return values with NaN where an axis has no place for them."""
    numbers = np.asarray(values, float)
    return np.where(
        (abs(numbers) < _LARGEST) & (numbers > (_SMALLEST if axis.log else -np.inf)),
        numbers,
        np.nan,
    )


def _scale(axes: Axes, name: str, axis: Axis, data: list[Array], count: int) -> None:
    """Give an axis its range and about ``count`` ticks."""
    values = _shown(axis.limits, axis) if axis.limits else np.concatenate([[], *data])
    values, own = values[np.isfinite(values)], getattr(axes, f"{name}axis")
    low, high = (values.min(), values.max()) if values.size else (1.0, 1.0)
    if axis.log:
        axes.set(**{f"{name}scale": "log"})
        decades = math.log10(high) - math.log10(low)
        pad = 10 ** max(0.04 * decades, (1.1 - decades) / 2)
        low, high, plain = low / pad, high * pad, low > 1e-3 and high < 1e4
        steps = (1,) if decades >= 2 else (1, 2, 5) if plain else (1, 3)
        own.set_major_locator(LogLocator(subs=steps, numticks=count + 3))
        own.set_minor_locator(NullLocator())
        own.set_major_formatter(lambda value, _: f"{value:g}" if plain else _power(value))
    else:
        own.set_major_locator(MaxNLocator(count, steps=(1, 2, 5, 10), integer=axis.whole))
        size = max(abs(low), abs(high))
        pad = (
            0.03 * (high - low)
            if high - low > max(_CONSTANT * size, _SMALLEST)
            else 0.1 * size + (size < _ZERO)
        )
        low, high = (0, max(1.05 * high, 1)) if axis.whole else (low - pad, high + pad)
    axes.set(**{f"{name}lim": (low, high)})


def _power(value: float) -> str:
    """Return "10⁻⁶" or "3·10⁵". Matplotlib's own would start its slow typesetter."""
    factor, exponent = f"{value:.0e}".split("e")
    return f"{factor}·" * (factor != "1") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
