"""A run's pictures: its fields, and charts of what it measured. ``painter`` calls these."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image  # Matplotlib brings it, and resamples several times more slowly itself.

from stokes_gen._results.chart import FAINT, Axis, Chart, Series, place, save_png, sheet
from stokes_gen._results.lettering import SIZE, shortened, width_of
from stokes_gen._results.outlines import shape_gradients  # noqa: F401  ``painter`` calls it.
from stokes_gen._results.picture_data import GRADIENT, OTHER, SHEAR_TITLES, Curves, View
from stokes_gen._results.record import Array, History, Tree

type Mask = NDArray[np.bool_]

_OF_FLOW, _SOLID = ("speed", "vorticity", "pressure"), 205
"""In a solid these fields have no meaning, and are drawn in this grey."""

_NOT_FINITE = (255, 0, 255)
_TITLES = {"speed": "Speed |u|", "pressure": "Pressure p", "vorticity": "Vorticity"}
_TITLES[OTHER + "velocity_z"] = "Swirl"
_TITLES[OTHER + "viscosity"] = "Viscosity, log₁₀ μ"
_TITLES[OTHER + "eddy_viscosity"] = "Eddy viscosity"
_TITLES |= {OTHER + name: title for name, title in SHEAR_TITLES.items()}
_SIZES = ("speed", OTHER + "eddy_viscosity", *(OTHER + name for name in SHEAR_TITLES))
_MARGIN, _HEADER, _ABOVE, _BELOW, _CHART = 32, 84, 30, 62, 440
_CAPTION = 13  # the size of its letters

_SCALARS = {
    "kinetic_energy": "Kinetic energy",
    "divergence": "Divergence, L² norm",
    "cfl": "CFL number",
    "iterations": "Iterations in each step",
}
_WIDTH, _HEIGHT, _COLUMNS = 480, 270, 3
_SPECTRUM = 640, 400

_OUTLIERS = 1.5
"""A colour scale leaves out the extremes if they would widen it by this factor."""

_CLIPPED, _CLIPPED_VORTICITY = 0.5, 3
"""The percentage that is then left out at each end. The vorticity has peaks all along the walls."""

_CONSTANT = 1e-6
"""A field that varies by less than this share is constant, to single precision."""

_AT_REST = 0.002
"""Below this share of the greatest speed, the flow gets no arrow."""


def warm_up() -> None:
    """Load the fonts and the renderer, which the first picture would otherwise wait for."""
    with sheet(200, 200) as figure:
        Chart("x", Axis(), Axis(log=True), []).draw(figure, 0, 0, 200, 200)
        figure.savefig(io.BytesIO(), format="png")


def measurements(path: Path, history: History) -> None:
    """Draw a chart of each kind of series."""
    _arrange(path, history_charts(history))


def curves(path: Path, x: str, panels: Curves) -> None:
    """Draw some charts with the same horizontal axis."""
    charts = [
        Chart(title, Axis(x), _quantity(title), [Series(name, *xy) for name, xy in series.items()])
        for title, series in panels.items()
    ]
    _arrange(path, charts)


def spectrum(path: Path, results: Tree) -> None:
    """Draw the eigenvalues of ``stability`` with their numbers, beside the line of no growth."""
    growth, frequency = np.array(results["eigenvalues"]).T
    top, title = frequency.max() or abs(growth).max() or 1.0, "Rightmost eigenvalues"
    if "onset" in results:
        title += f" at {results['parameter']} = {results['onset']:.5g}"
    series = [Series("", [0, 0], [-0.03 * top, 1.1 * top], reference=True, style=7)]
    for style, (label, chosen) in enumerate({"decays": growth <= 0, "grows": growth > 0}.items()):
        if "onset" in results:
            label, chosen = ("decays", "neutral")[style], (np.arange(growth.size) == 0) == style
        real, imaginary = (
            np.insert(e[chosen], range(chosen.sum()), np.nan) for e in (growth, frequency)
        )
        series += [Series(label, real, imaginary, markers=True, style=style)] * bool(chosen.any())
    margin = 0.1 * (abs(growth).max() or 1.0)
    x = Axis("growth rate", limits=(min(growth.min(), 0) - margin, max(growth.max(), 0) + margin))
    chart = Chart(title, x, Axis("angular frequency"), series, dashed="no growth")
    with sheet(_SPECTRUM[0], _SPECTRUM[1] + 32 + chart.legend_height(_SPECTRUM[0])) as figure:
        axes = chart.draw(figure, 0, 16, *_SPECTRUM)
        for number, at in enumerate(zip(growth, frequency, strict=True), 1):
            axes.annotate(str(number), at, (5, 5), textcoords="offset points", color=FAINT)
        save_png(figure, path)


def _quantity(title: str, **more: Any) -> Axis:
    """Return the vertical axis of a chart that is called "Force, x" or "Pressure at probes"."""
    quantity = title.partition(",")[0].removesuffix(" at probes")
    return Axis(quantity[0].lower() + quantity[1:] if quantity[1:2].islower() else quantity, **more)


def _arrange(path: Path, charts: list[Chart]) -> None:
    rows = [charts[i : i + _COLUMNS] for i in range(0, len(charts), _COLUMNS)]
    heights = [_HEIGHT + max(chart.legend_height(_WIDTH) for chart in row) for row in rows]
    with sheet(32 + _WIDTH * len(rows[0]), 32 + sum(heights)) as figure:
        for i, row in enumerate(rows):
            for j, chart in enumerate(row):
                chart.draw(figure, 16 + j * _WIDTH, 16 + sum(heights[:i]), _WIDTH, _HEIGHT - 10)
        save_png(figure, path)


def fields(
    path: Path,
    view: View,
    title: str,
    size: tuple[int, int],
    stacked: bool,
    residuals: Sequence[float] | None,
) -> None:
    """Draw a panel of ``size`` pixels for each field, in a row or stacked, and any residuals."""
    names: list[str] = [name for name in _OF_FLOW if name in view.fields]
    names, chart = names + [name for name in view.fields if name.startswith(OTHER)], None
    if residuals is not None:
        series = Series("", range(len(residuals)), residuals, markers=True)
        axes = Axis("iteration", whole=True), Axis("relative residual", log=True)
        chart = Chart("Convergence", *axes, [series])
    column, row = max(size[0], 300) + _MARGIN, _ABOVE + size[1] + _BELOW
    columns, rows = (1, len(names)) if stacked else (min(len(names), 3), -(-len(names) // 3))
    right, tall = _MARGIN + columns * column, max(rows * row, 360 if chart else 0)
    W, H = right + (_CHART + _MARGIN if chart else 0), _HEADER + tall + 12
    W = max(W, round(width_of(view.caption) * _CAPTION / SIZE) + 2 * _MARGIN)
    with sheet(W, H) as figure:
        figure.text(_MARGIN / W, 1 - 38 / H, shortened(title, W / 13), size=19, weight="bold")
        figure.text(_MARGIN / W, 1 - 62 / H, view.caption, size=_CAPTION, color=FAINT)
        for k, name in enumerate(names):
            x, y = k % columns * column, k // columns * row
            x, y = x + _MARGIN, y + _HEADER + _ABOVE
            bar = place(figure, x, y + size[1] + 12, min(max(size[0], 300), 440), 10)
            _panel(place(figure, x, y, *size), bar, view, name)
        if chart:
            chart.draw(figure, right - 16, _HEADER, _CHART + 16, min(tall - 12, 560))
        save_png(figure, path)


def _panel(axes: Axes, bar: Axes, view: View, name: str) -> None:
    """Draw one field with its title above and its colour bar below."""
    values = view.fields[name].astype(float)
    if name == OTHER + "viscosity":
        with np.errstate(all="ignore"):
            values = np.log10(values)
    solid = np.zeros_like(view.covered) if view.solid is None else view.solid & view.covered
    grey = solid & (name in (*_OF_FLOW, OTHER + "viscosity"))
    finite = view.covered & np.isfinite(values) & ~grey
    low, high, cut_low, cut_high = _limits(values[finite], name)
    scale = ScalarMappable(
        Normalize(low, high), colormaps["viridis" if name in _SIZES else "RdBu_r"]
    )
    level = (np.clip(np.where(finite, values, low), low, high) - low) / (high - low)
    colours = scale.cmap(level, bytes=True)
    colours[grey, :3] = _SOLID
    shaded, broken = (finite | grey) & (view.light < 0.99), view.covered & ~finite & ~grey
    colours[shaded, :3] = colours[shaded, :3] * view.light[shaded, None]
    colours[broken, :3] = _NOT_FINITE
    colours[~view.covered] = 255
    colours[_outline(view.covered) | _outline(solid), :3] = 110
    left, bottom, *size = (round(each) for each in axes.bbox.bounds)
    shown = Image.fromarray(colours[..., :3]).resize((size[0], size[1]), Image.Resampling.BILINEAR)
    assert isinstance(axes.figure, Figure)
    axes.figure.figimage(np.asarray(shown.convert("RGBA")), left, bottom, zorder=-1)
    axes.set(xlim=(-0.5, values.shape[1] - 0.5), ylim=(values.shape[0] - 0.5, -0.5))
    axes.set_axis_off()
    axes.set_title(
        _TITLES.get(name, name.removeprefix(OTHER)) + " (magenta: not finite)" * bool(broken.any()),
        pad=10,
    )
    if name == "speed" and "right" in view.fields:
        _arrows(axes, view, finite & ~shaded, level)
    beyond = ("neither", "min", "max", "both")[cut_low + 2 * cut_high]
    ticks = MaxNLocator(5, steps=(1, 2, 5, 10))
    axes.figure.colorbar(scale, bar, orientation="horizontal", extend=beyond, ticks=ticks)


def _limits(values: Array, name: str) -> tuple[float, float, bool, bool]:
    """Return the range of the colours, and whether values lie below and above it.

    The range leaves out a singular corner or a boundary layer, which would wash out all the rest.
    """
    if not values.size:
        return 0.0, 1.0, False, False
    least, most = float(values.min()), float(values.max())
    share = _CLIPPED_VORTICITY if name == "vorticity" else _CLIPPED
    low, high = np.percentile(values[:: 1 + len(values) // 20_000], [share, 100 - share])
    if name == "speed" or most - least < _OUTLIERS * (high - low) or low == high:
        low, high = least, most
    low = 0.0 if name in _SIZES else low
    if name == "vorticity" or name.startswith(OTHER + GRADIENT):
        high = max(-low, high)
        low = -high
    if high - low <= _CONSTANT * max(abs(low), abs(high)):
        spread = abs(high) or 1.0
        low, high = 0.0 if name in _SIZES else low - spread, high + spread
    return float(low), float(high), least < low and name not in _SIZES, most > high


def _outline(covered: Mask) -> Mask:
    around = np.pad(covered, 1)
    return covered & ~(around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:])


def _arrows(axes: Axes, view: View, allowed: Mask, speed: Array) -> None:
    """Show the direction of the flow on a staggered grid, wherever the fluid moves."""
    gap = round(min(32, min(allowed.shape) / 3))
    grid = np.zeros_like(allowed)
    grid[gap // 2 :: 2 * gap, gap // 2 :: gap] = grid[3 * gap // 2 :: 2 * gap, gap::gap] = True
    v = view.fields["right"].astype(complex)
    v.imag = view.fields["up"]
    at = np.nonzero(grid & allowed & (speed > _AT_REST) & (v != 0))
    if at[0].size:
        arrows = v[at] / abs(v[at]) * (6 + 12 * speed[at] ** 0.5)
        colours = np.where(speed[at] < 0.6, "#dfe8f5", "#1b3050")
        in_pixels: Any = {
            "units": "dots",
            "scale": 1,
            "width": 1.1,
            "headwidth": 4.5,
            "pivot": "middle",
        }
        axes.quiver(*at[::-1], arrows.real, arrows.imag, color=colours, **in_pixels)


def history_charts(history: History) -> list[Chart]:
    """Return a chart of each kind of series."""

    def components(title: str, vectors: dict[str, Array]) -> dict[str, dict[str, Array]]:
        d = max((vector.shape[1] for vector in vectors.values()), default=0)
        return {
            f"{title}, {'xyz'[i]}": {name: vector[:, i] for name, vector in vectors.items()}
            for i in range(d)
        }

    spatial = any(each.ndim > 1 for each in history.torques.values())
    changing = {
        n: x for n, x in history.quantities.items() if np.fmax.reduce(x) > np.fmin.reduce(x)
    }
    panels = {
        **{f"Quantity {name}": {"": values} for name, values in changing.items()},
        **components("Force", history.forces),
        **components("Pressure force", history.pressure_forces),
        **components("Friction force", history.friction_forces),
        **components("Velocity at probes", history.probe_velocities),
        "Pressure at probes": history.probe_pressures,
        "Flow rate, outwards": history.flow_rates,
        "Mean pressure": history.pressures,
        "Total pressure": history.total_pressures,
        **(components("Torque", history.torques) if spatial else {"Torque": history.torques}),
        "Power": history.powers,
        "Wall shear stress, mean": history.wall_shear,
        **{f"Scalar {name} at probes": each for name, each in history.probe_scalars.items()},
        **{f"Flux of {name}, outwards": each for name, each in history.fluxes.items()},
        **{
            title: {"": history.scalars[k]} for k, title in _SCALARS.items() if k in history.scalars
        },
    }
    charts = []
    for title, curves in panels.items():
        if not curves:
            continue
        limits = _without_start(np.array(list(curves.values()), float))
        counted = title == _SCALARS["iterations"]
        y = _quantity(title, whole=True) if counted else _quantity(title, limits=limits)
        note = " (start off scale)" if y.limits else ""
        series = [Series(name, history.time, values) for name, values in curves.items()]
        charts.append(Chart(title + note, Axis("time"), y, series))
    return charts


def _without_start(curves: Array) -> tuple[float, float] | None:
    """Return the range after the first steps, if an impulsive start would flatten all the rest."""
    start = min(10, curves.shape[1] // 10)
    later = curves[:, start:]
    if not np.isfinite(curves).all() or np.ptp(curves) <= 5 * np.ptp(later):
        return None
    return float(later.min()), float(later.max())
