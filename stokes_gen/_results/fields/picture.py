"""The picture that a run leaves: its fields, beside the residual history of a solve."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import on_root
from stokes_gen._results.bitmap import Bitmap
from stokes_gen._results.chart import FAINT, INK, Axis, Box, Chart, Series, linear_ticks
from stokes_gen._results.fields.evaluation import Mask
from stokes_gen._results.fields.view import Camera, View
from stokes_gen._results.record import Array

# Evenly spaced colours: a ramp whose lightness rises steadily, and one that is pale in the middle.
_RAMP = "0d1442 23357f 1f62a0 1f8ca6 3bb29b 8fd17f e0e770 fdfbd0"
_SIGNED = "123a73 2f72b3 7db3d8 cde2ee f8f6f2 fad7bf ec9572 c4463c 73101f"
_NOT_FINITE = (255, 0, 255)
_TITLES = {"speed": "Speed |u|", "pressure": "Pressure p", "vorticity": "Vorticity"}

_MARGIN, _HEADER, _ABOVE, _BELOW, _CHART = 32, 84, 30, 62, 440
_SAMPLES = 1.25  # for each pixel and direction, which smooths the outline


def draw_solution(
    folder: Path, u: fem.Function, p: fem.Function, residual_history: Sequence[float], title: str
) -> Path:
    """Draw speed, pressure and the residuals into ``folder/solution.png``. Collective.

    Raises:
        OutputError: On all ranks, if it cannot be written.
    """
    residuals = Series("", range(len(residual_history)), residual_history, markers=True)
    chart = Chart("Relative residual", Axis("iteration", whole=True), Axis(log=True), [residuals])
    return _draw(folder / "solution.png", u, p, title, chart)


def draw_flow(folder: Path, u: fem.Function, p: fem.Function, title: str) -> Path:
    """Draw speed, vorticity and pressure into ``folder/flow.png``. Collective.

    Raises:
        OutputError: On all ranks, if it cannot be written.
    """
    return _draw(folder / "flow.png", u, p, title, None)


def _draw(path: Path, u: fem.Function, p: fem.Function, title: str, chart: Chart | None) -> Path:
    names = ["speed", "pressure"] if chart else ["speed", "vorticity", "pressure"]
    camera = Camera(u)
    stacked = camera.aspect > 1.8
    room = (880 if chart else 1280) if stacked else 440
    height = min(room / camera.aspect, 440 if stacked else 640)
    # A domain too slender to see is drawn wider than it is.
    size = max(round(height * camera.aspect), 40), max(round(height), 40)
    across, down = (round(_SAMPLES * side) for side in size)
    view = camera.look(u, p, across, down, flow=chart is None)
    stretched = abs(size[0] / size[1] / camera.aspect - 1) > 0.05
    caption = view.caption + (" (not to scale)" if stretched else "")

    def compose() -> None:
        column, row = max(size[0], 300) + _MARGIN, _ABOVE + size[1] + _BELOW
        columns, rows = (1, len(names)) if stacked else (len(names), 1)
        right, tall = _MARGIN + columns * column, max(rows * row, 360 if chart else 0)
        canvas = Bitmap(right + (_CHART + _MARGIN if chart else 0), _HEADER + tall + 12)
        canvas.text(_MARGIN, 32, title, 19, INK, bold=True, room=canvas.width - 2 * _MARGIN)
        canvas.text(_MARGIN, 58, caption, 13, FAINT)
        for k, name in enumerate(names):
            x, y = (0, k * row) if stacked else (k * column, 0)
            _panel(canvas, Box(_MARGIN + x, _HEADER + y + _ABOVE, *size), view, name)
        if chart:
            chart.draw(canvas, Box(right, _HEADER, _CHART, min(tall - 12, 560)))
        canvas.save(path)

    on_root(u.function_space.mesh.comm, compose)
    return path


def _panel(canvas: Bitmap, box: Box, view: View, name: str) -> None:
    """Draw one field with its title above and its colour bar below."""
    values = view.fields[name].astype(float)
    finite = view.covered & np.isfinite(values)
    low, high, cut_low, cut_high = _limits(values[finite], name)
    palette = _palette(_RAMP if name == "speed" else _SIGNED)
    level = (np.clip(np.where(finite, values, low), low, high) - low) * (255 / (high - low))
    colours = palette.take(level.round().astype(np.uint8), axis=0)
    shaded = finite & (view.light < 0.99)
    colours[shaded] = colours[shaded] * view.light[shaded, None]
    broken = view.covered & ~finite
    colours[broken] = _NOT_FINITE
    colours[~view.covered] = 255
    colours[_outline(view.covered)] = 110
    canvas.image(box, colours)
    if name == "speed" and "right" in view.fields:
        _arrows(canvas, box, view, finite & ~shaded, level)
    note = " (magenta: not finite)" if broken.any() else ""
    canvas.text(box.x, box.y - 16, _TITLES[name] + note, 14, INK, bold=True)

    bar = Box(box.x, box.y + box.height + 12, min(max(box.width, 300), 440), 10)
    canvas.image(bar, palette[None])
    slack = 0.005 * (high - low)  # so that a peak of 0.999 still gets its tick at 1
    for tick, label in linear_ticks(low - slack, high + slack, 5):
        x = bar.x + (tick - low) / (high - low) * bar.width
        canvas.line([(x, bar.y + 10), (x, bar.y + 14)], FAINT, 1)
        canvas.text(x, bar.y + 24, label, 12, INK, "middle")
    for cut, x, tip, end in ((cut_low, bar.x, -9, 0), (cut_high, bar.x + bar.width, 9, -1)):
        if cut:
            colour = "#" + bytes(palette[end]).hex()
            canvas.polygon([(x, bar.y), (x + tip, bar.y + 5), (x, bar.y + 10)], colour, colour)


def _limits(values: Array, name: str) -> tuple[float, float, bool, bool]:
    """Return the range of the colours, and whether values lie below and above it.

    The range leaves out a singular corner or a boundary layer, which would wash out all the rest.
    """
    if not values.size:
        return 0.0, 1.0, False, False
    least, most = float(values.min()), float(values.max())
    share = 3 if name == "vorticity" else 0.5
    low, high = np.percentile(values[:: 1 + len(values) // 20_000], [share, 100 - share])
    if name == "speed" or most - least < 1.5 * (high - low) or low == high:
        low, high = 0.0 if name == "speed" else least, most
    if name == "vorticity":
        high = max(-low, high)
        low = -high
    if high - low <= 1e-6 * max(abs(low), abs(high)):  # constant, to single precision
        spread = abs(high) or 1.0
        low, high = 0.0 if name == "speed" else low - spread, high + spread
    return float(low), float(high), least < low, most > high


def _palette(anchors: str) -> Array:
    rgb = np.frombuffer(bytes.fromhex(anchors), np.uint8).reshape(-1, 3)
    at = np.linspace(0, len(rgb) - 1, 256)
    return np.column_stack([np.interp(at, range(len(rgb)), c) for c in rgb.T]).astype(np.uint8)


def _outline(covered: Mask) -> Mask:
    around = np.pad(covered, 1)
    return covered & ~(around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:])


def _arrows(canvas: Bitmap, box: Box, view: View, allowed: Mask, level: Array) -> None:
    """Show the direction of the flow on a staggered grid, wherever the fluid moves."""
    gap = round(_SAMPLES * min(26, box.height / 3, box.width / 3))
    for k, row in enumerate(range(gap // 2, len(allowed) - gap // 4, gap)):
        for column in range(gap // 2 * (1 + k % 2), allowed.shape[1] - gap // 4, gap):
            right, up = (float(view.fields[name][row, column]) for name in ("right", "up"))
            v, speed = complex(right, -up), level[row, column] / 255
            if not allowed[row, column] or speed < 0.002 or abs(v) == 0:
                continue
            half = v / abs(v) * (3 + 6 * speed**0.5)
            middle = complex(box.x, box.y) + complex(column, row) / _SAMPLES
            tip, barb = middle + half, 4 * half / abs(half)
            colour = "#dfe8f5" if speed < 0.6 else "#1b3050"
            head = [tip - barb * (0.9 + 0.45j), tip, tip - barb * (0.9 - 0.45j)]
            for stroke in ([middle - half, tip], head):
                canvas.line([(z.real, z.imag) for z in stroke], colour, 1)
