"""The picture that a run leaves of its fields. All ranks sample them, and one has them drawn."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dolfinx import fem

from stokes_gen._common.ranks import on_root
from stokes_gen._results.fields.view import Camera
from stokes_gen._results.painter import paint

_OTHERS = 6  # the most further panels
_SAMPLES = 1.25  # for each pixel and direction, which smooths the outline


def draw_solution(
    folder: Path, u: fem.Function, p: fem.Function, residual_history: Sequence[float], title: str
) -> Path:
    """Draw speed, pressure and the residuals into ``folder/solution.png``. Collective."""
    return _draw(folder / "solution.png", u, p, title, residual_history)


def draw_flow(
    folder: Path,
    u: fem.Function,
    p: fem.Function,
    title: str,
    others: Mapping[str, fem.Function] | None = None,
) -> Path:
    """Draw speed, vorticity, pressure and other scalars into ``folder/flow.png``. Collective."""
    return _draw(folder / "flow.png", u, p, title, None, others)


def _draw(
    path: Path,
    u: fem.Function,
    p: fem.Function,
    title: str,
    residuals: Sequence[float] | None,
    others: Mapping[str, fem.Function] | None = None,
) -> Path:
    camera = Camera(u)
    stacked = camera.aspect > 1.8
    room = (1280 if residuals is None else 880) if stacked else 440
    height = min(room / camera.aspect, 440 if stacked else 640)
    # A domain too slender to see is drawn wider than it is.
    size = max(round(height * camera.aspect), 40), max(round(height), 40)
    across, down = (round(_SAMPLES * side) for side in size)
    view = camera.look(
        u,
        p,
        across,
        down,
        flow=residuals is None,
        others=dict(list((others or {}).items())[:_OTHERS]),
    )
    if abs(size[0] / size[1] / camera.aspect - 1) > 0.05:
        view.caption += " (not to scale)"
    on_root(
        u.function_space.mesh.comm,
        lambda: paint("fields", path, view, title, size, stacked, residuals),
    )
    return path
