"""Line charts on any canvas: a bitmap for a run's pictures, SVG for the report.

Matplotlib takes longer to import and draw one figure than the default problem takes to solve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from stokes_gen._results.record import Array

type Point = tuple[float, float]
type Anchor = Literal["start", "middle", "end"]

INK, FAINT, GRID = "#1c2430", "#667085", "#e4e7ec"
# Told apart with the common kinds of colour blindness too; the markers' shapes help beyond that.
COLOURS = ("#0b6bb3", "#d95f02", "#00896b", "#b5489a", "#b08a00", "#4aa8dc", "#5a3d99", "#555555")
_MARKERS = ((16, 0.0, 3.4), (4, 0.5, 4.3), (3, 0.0, 4.8), (4, 0.0, 4.5), (3, 0.5, 4.8))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Box(NamedTuple):
    """A rectangle in pixels, from its top left corner."""

    x: float
    y: float
    width: float
    height: float


class Canvas(Protocol):
    """What a chart draws on. Text is centred on y, and shortened to ``room`` pixels."""

    def line(
        self, points: Sequence[Point], colour: str, width: float, dashed: bool = False
    ) -> None: ...

    def polygon(self, points: Sequence[Point], fill: str, edge: str, hint: str = "") -> None: ...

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
    ) -> None: ...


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
        """Return the part of a box of that width which the legend takes."""
        places = self._legend(width)
        return places[-1][2] + 24 if places else 0

    def draw(self, canvas: Canvas, box: Box) -> None:
        data = [(_scaled(s.x, self.x), _scaled(s.y, self.y)) for s in self.series]
        below = self.legend_height(box.width) + (44 if self.x.label else 26)
        height = box.height - 30 - below
        *y_range, y_ticks = _scale([y for _, y in data], self.y, max(3, round(height / 50)))
        left = max([46, *(10 + 7.4 * len(label) for _, label in y_ticks)])
        plot = Box(box.x + left, box.y + 30, box.width - left - 16, height)
        *x_range, x_ticks = _scale([x for x, _ in data], self.x, max(3, round(plot.width / 85)))
        right, bottom = plot.x + plot.width, plot.y + plot.height

        canvas.text(plot.x, box.y + 14, self.title, 14, INK, bold=True, room=plot.width + 14)
        for tick, label in y_ticks:
            y = float(np.interp(tick, y_range, [bottom, plot.y]))
            canvas.line([(plot.x, y), (right, y)], GRID, 1)
            canvas.text(plot.x - 7, y, label, 12, INK, "end")
        for tick, label in x_ticks:
            x = float(np.interp(tick, x_range, [plot.x, right]))
            canvas.line([(x, plot.y), (x, bottom)], GRID, 1)
            canvas.text(x, bottom + 13, label, 12, INK, "middle")
        canvas.line([(plot.x, plot.y), (plot.x, bottom), (right, bottom)], FAINT, 1)
        canvas.text(plot.x + plot.width / 2, bottom + 32, self.x.label, 12, FAINT, "middle")

        for k, (x_data, y_data) in enumerate(data):
            across = np.interp(x_data, x_range, [plot.x, right], np.nan, np.nan)
            down = np.interp(y_data, y_range, [bottom, plot.y], np.nan, np.nan)
            self._trace(canvas, k, across, down)
        for k, x, y in self._legend(box.width):
            x, y = box.x + x, bottom + below - self.legend_height(box.width) + y + 12
            series = self.series[k]
            canvas.line([(x, y), (x + 24, y)], self._colour(k), 2, series.reference)
            if series.markers:
                self._marker(canvas, k, (x + 12, y))
            canvas.text(x + 30, y, series.label, 12, INK, room=box.x + box.width - x - 30)

    def _trace(self, canvas: Canvas, k: int, x: Array, y: Array) -> None:
        series, shown = self.series[k], np.flatnonzero(np.isfinite(x + y))
        for run in np.split(shown, np.flatnonzero(np.diff(shown) > 1) + 1):
            if len(run) > 1:
                points = list(zip(x[run].tolist(), y[run].tolist(), strict=True))
                canvas.line(
                    points, self._colour(k), 1.2 if series.reference else 2, series.reference
                )
        if len(shown) == 1 or (series.markers and len(shown) <= 60):
            values = np.array([series.x, series.y], float)
            for i in shown:
                hint = f"{series.label or self.title}: {values[1, i]:.4g} at {values[0, i]:,.10g}"
                self._marker(canvas, k, (x[i], y[i]), hint)

    def _style(self, k: int) -> int:
        style = self.series[k].style
        return k if style is None else style

    def _colour(self, k: int) -> str:
        return COLOURS[self._style(k) % len(COLOURS)]

    def _marker(self, canvas: Canvas, k: int, at: Point, hint: str = "") -> None:
        sides, turn, radius = _MARKERS[self._style(k) % len(_MARKERS)]
        angles = [2 * math.pi * (i + turn) / sides for i in range(sides)]
        points = [(at[0] + radius * math.sin(a), at[1] - radius * math.cos(a)) for a in angles]
        colour = self._colour(k)
        canvas.polygon(points, "#ffffff" if self.series[k].reference else colour, colour, hint)

    def _legend(self, width: float) -> list[tuple[int, float, float]]:
        """Return each labelled series with its offset in the legend, set like lines of text."""
        places, x, y = [], 46.0, 0.0
        for k, series in enumerate(self.series):
            if series.label:
                length = 44 + 7 * len(series.label)
                if x > 46 and x + length > width + 10:
                    x, y = 46.0, y + 18
                places.append((k, x, y))
                x += length
        return places


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def linear_ticks(
    low: float, high: float, count: int, whole: bool = False
) -> list[tuple[float, str]]:
    """Return about ``count`` round values from low to high, with labels that tell them apart."""
    rough = max((high - low) / count, 1.0 if whole else 0.0)
    decade = math.floor(math.log10(rough))
    step = 10.0**decade * min((1, 2, 5, 10), key=lambda m: abs(math.log(m * 10.0**decade / rough)))
    size = math.floor(math.log10(max(abs(low), abs(high))))
    ticks = []
    for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1):
        if -4 < size < 6 or k == 0:
            label = (
                f"{k * step:.12g}"
                if abs(k * step) >= 1e-4
                else f"{k * step:.{max(0, -decade) if k else 0}f}"
            )
        else:
            label = f"{round(k * step / 10.0**size, max(0, size - decade)):.12g}e{size}"
        ticks.append((k * step, label.replace("-", "−")))
    return ticks


def _log_ticks(low: float, high: float, count: int) -> list[tuple[float, str]]:
    """Return ticks for a range of exponents: decades, or 1, 2 and 5 if it is short."""
    decades = range(math.floor(low), math.ceil(high) + 1)
    plain = low > -3 and high < 4
    if high - low < 0.45 * count and plain:
        ticks = [(e + math.log10(m), f"{m * 10.0**e:g}") for e in decades for m in (1, 2, 5)]
    elif high - low < 2:
        ticks = [
            (e + math.log10(m), ("3·" if m == 3 else "") + power_of_ten(e))
            for e in decades
            for m in (1, 3)
        ]
    else:
        stride = max(1, round((high - low) / count))
        ticks = [
            (e, f"{10.0**e:g}" if plain else power_of_ten(e)) for e in decades if e % stride == 0
        ]
    return [tick for tick in ticks if low <= tick[0] <= high]


def _scaled(values: ArrayLike, axis: Axis) -> Array:
    """Return values as positions along an axis; NaN where it has no place for them."""
    with np.errstate(all="ignore"):
        scaled = np.log10(np.asarray(values, float)) if axis.log else np.asarray(values, float)
    return np.where(abs(scaled) < 1e300, scaled, np.nan)


def _scale(
    data: list[Array], axis: Axis, count: int
) -> tuple[float, float, list[tuple[float, str]]]:
    """Return an axis's range and its ticks."""
    values = _scaled(axis.limits, axis) if axis.limits else np.concatenate([[], *data])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if axis.log:
        pad = max(0.04 * (high - low), (1.1 - (high - low)) / 2)
        return low - pad, high + pad, _log_ticks(low - pad, high + pad, count)
    if axis.whole:
        low, high = 0.0, max(1.05 * high, 1.0)
    else:
        size = max(abs(low), abs(high))
        pad = (
            0.03 * (high - low)
            if high - low > max(1e-9 * size, 1e-290)
            else 0.1 * size + (size < 1e-280)
        )
        low, high = low - pad, high + pad
    return low, high, linear_ticks(low, high, count, axis.whole)
