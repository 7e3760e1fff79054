"""The picture that a run leaves of its fields. All ranks sample them, and one has them drawn."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from dolfinx import fem

from stokes_gen._common.ranks import on_root
from stokes_gen._results.fields.evaluation import Indices
from stokes_gen._results.fields.framing import Frame
from stokes_gen._results.fields.view import Camera
from stokes_gen._results.painter import paint
from stokes_gen._results.picture_data import OTHER, SHEAR_TITLES

_OTHERS = 6  # the most further panels
_SAMPLES = 1.25  # for each pixel and direction, which smooths the outline

_PIXELS_OF_PART = 400**2
"""A panel of a part has no more pixels than one of a round domain covers, and takes no longer."""

_WIDE = 1.8
"""The panels of a domain with a larger aspect ratio stand above each other."""

_DISTORTED = 0.05
"""A picture whose aspect ratio is off by more than this share says so."""


def draw_solution(
    folder: Path, u: fem.Function, p: fem.Function, residual_history: Sequence[float], title: str
) -> Path:
    """Draw speed, pressure and the residuals into ``folder/solution.png``. Collective."""
    return _draw(folder / "solution.png", Camera(u), u, p, title, residual_history)


def draw_flow(
    folder: Path,
    u: fem.Function,
    p: fem.Function,
    title: str,
    others: Mapping[str, fem.Function] | None = None,
    frame: Frame | None = None,
    name: str = "flow",
    solid: fem.Function | None = None,
) -> Path:
    """Draw speed, vorticity, pressure and other scalars into ``folder/NAME.png``. Collective.

    Args:
        solid: Is 1 where the first three have no meaning, and 0 elsewhere.
    """
    most = _PIXELS_OF_PART if frame and frame.part else math.inf
    return _draw(folder / f"{name}.png", Camera(u, frame), u, p, title, None, others, most, solid)


def draw_wall_shear(
    folder: Path, u: fem.Function, title: str, fields: Mapping[str, fem.Function], walls: Indices
) -> None:
    """Draw the walls of a 3D flow into ``folder/wall_shear.png``. Collective.

    Args:
        walls: The cell and the side of each of this rank's facets.
    """
    shown = {name: fields[name] for name in SHEAR_TITLES if name in fields}
    draw_on_walls(folder / "wall_shear.png", u, title, shown, walls)


def draw_on_walls(
    path: Path, u: fem.Function, title: str, fields: Mapping[str, fem.Function], walls: Indices
) -> None:
    """Draw any fields on such walls. Collective."""
    _draw(path, Camera(u, walls=walls), u, None, title, None, fields)


def _draw(
    path: Path,
    camera: Camera,
    u: fem.Function,
    p: fem.Function | None,
    title: str,
    residuals: Sequence[float] | None,
    others: Mapping[str, fem.Function] | None = None,
    most_pixels: float = math.inf,
    solid: fem.Function | None = None,
) -> Path:
    stacked = camera.aspect > _WIDE
    room = (1280 if residuals is None else 880) if stacked else 440
    height = min(
        room / camera.aspect, 440 if stacked else 640, (most_pixels / camera.aspect) ** 0.5
    )
    # A domain too slender to see is drawn wider than it is.
    size = max(round(height * camera.aspect), 40), max(round(height), 40)
    across, down = (round(_SAMPLES * side) for side in size)
    others = dict(list((others or {}).items())[:_OTHERS]) | ({"": solid} if solid else {})
    view = camera.look(u, p, across, down, flow=p is not None and residuals is None, others=others)
    if solid:
        view.solid = view.fields.pop(OTHER) > 1 / 2
    if abs(size[0] / size[1] / camera.aspect - 1) > _DISTORTED:
        view.caption += " (not to scale)"
    on_root(
        u.function_space.mesh.comm,
        lambda: paint("fields", path, view, title, size, stacked, residuals),
    )
    return path
