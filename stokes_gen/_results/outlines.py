"""The picture of shape gradients in 2D: the walls, with arrows along their normals."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from stokes_gen._results.chart import FAINT, place, save_png, sheet
from stokes_gen._results.lettering import shortened
from stokes_gen._results.picture_data import GRADIENT
from stokes_gen._results.record import Array

_WIDTH, _MARGIN, _HEADER, _ABOVE, _BELOW = 1040, 56, 84, 34, 84
_MOST_PANELS, _ARROWS = 6, 60

_REACH = 0.12
"""The longest arrow's share of the walls' extent."""

_CLIPPED = 98
"""The percentile at which colours and arrows stop growing, since a sharp corner has no bound."""

_CAPTION = "Red: the quantity grows. Blue: it falls. The arrows show the motion that lowers it."


def shape_gradients(
    path: Path, title: str, corners: Array, normals: Array, values: Mapping[str, Array]
) -> None:
    """Draw a panel for each quantity, given the ends of each facet and the values there."""
    middles, lengths = corners.mean(axis=1), np.linalg.norm(np.diff(corners, axis=1)[:, 0], axis=1)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    reach = min(_REACH * (high - low).max(), lengths.sum() / _ARROWS * 3)
    low, high = low - 1.2 * reach, high + 1.2 * reach
    shown, aspect = list(values.items())[:_MOST_PANELS], float(np.divide(*(high - low)))
    columns = 1 if aspect > 2 or len(shown) == 1 else 2
    width = (_WIDTH - _MARGIN) // columns - _MARGIN
    height = int(np.clip(width / aspect, 120, 440))
    tall = _HEADER + -(-len(shown) // columns) * (_ABOVE + height + _BELOW)
    # One arrow in each square of a grid, so that they are spaced alike on any mesh.
    chosen = np.unique((middles - low) // (lengths.sum() / _ARROWS), True, axis=0)[1]
    with sheet(_WIDTH, tall) as figure:
        figure.text(_MARGIN / _WIDTH, 1 - 38 / tall, title, size=19, weight="bold")
        figure.text(_MARGIN / _WIDTH, 1 - 62 / tall, _CAPTION, size=13, color=FAINT)
        for k, (name, ends) in enumerate(shown):
            x = _MARGIN + k % columns * (width + _MARGIN)
            y = _HEADER + _ABOVE + k // columns * (_ABOVE + height + _BELOW)
            axes, means = place(figure, x, y, width, height), ends.mean(axis=1)
            most = float(np.percentile(abs(means), _CLIPPED)) or 1.0
            walls = LineCollection([*corners], cmap="RdBu_r", norm=CenteredNorm(0, most), lw=5)
            walls.set(array=means, capstyle="round")
            axes.add_collection(LineCollection([*corners], color=FAINT, lw=6.5, capstyle="round"))
            axes.add_collection(walls)
            arrows = -(reach * np.clip(means / most, -1, 1)[:, None] * normals)[chosen]
            style = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "dots", "width": 1.3}
            axes.quiver(*middles[chosen].T, *arrows.T, color="#1b3050", zorder=3, **style)  # type: ignore[arg-type]
            axes.update_datalim([low, high])
            axes.set_aspect("equal", "datalim")
            axes.autoscale_view()
            axes.set_title(shortened(GRADIENT + name, width / 9), pad=10)
            bar = place(figure, x, y + height + 34, min(width, 440), 10)
            figure.colorbar(walls, bar, orientation="horizontal", ticks=MaxNLocator(5))
        save_png(figure, path)
