"""The picture that a run leaves of its fields. All ranks sample them, and one has them drawn."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import on_root
from stokes_gen._results.fields.evaluation import Indices, NodalField
from stokes_gen._results.fields.view import Camera
from stokes_gen._results.painter import paint
from stokes_gen._results.picture_data import SHEAR_TITLES
from stokes_gen._results.record import Array

_OTHERS = 6  # the most further panels
_SAMPLES = 1.25  # for each pixel and direction, which smooths the outline

_WIDE = 1.8
"""The panels of a domain with a larger aspect ratio stand above each other."""

_DISTORTED = 0.05
"""A picture whose aspect ratio is off by more than this share says so."""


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


def draw_wall_shear(
    folder: Path,
    u: fem.Function,
    title: str,
    fields: Mapping[str, fem.Function],
    walls: Mapping[str, tuple[Indices, Array]],
) -> None:
    """Draw ``folder/wall_shear.png``: in 3D a surface, in 2D curves. Collective.

    Args:
        walls: The cell and the corners of each of this rank's facets, by the wall's name.
    """
    path, mesh = folder / "wall_shear.png", u.function_space.mesh
    shown = {name: fields[name] for name in SHEAR_TITLES if name in fields}
    if mesh.geometry.dim == 3:
        _draw(path, u, None, title, None, shown)
        return
    position, mine = NodalField.position(mesh), {}
    for wall, (cells, corners) in walls.items():
        vertices = position.nodal[position.dofmap[cells, :3]]
        local = np.linalg.norm(corners[:, :, None] - vertices[:, None], axis=3).argmin(axis=2)
        nodal = (
            f.nodal[f.dofmap[cells[:, None], local]] for f in map(NodalField.of, shown.values())
        )
        mine[wall] = np.dstack([corners, *(np.linalg.norm(each, axis=2) for each in nodal)])
    parts = mesh.comm.gather(mine)

    def draw() -> None:
        tables = {wall: np.concatenate([each[wall] for each in parts]) for wall in walls}
        axis = np.ptp(np.concatenate(list(tables.values()))[..., :2], axis=(0, 1)).argmax()
        # A gap after each facet, since they come in no order.
        rows = {
            w: np.pad(t, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            for w, t in tables.items()
        }
        panels = {
            SHEAR_TITLES[name]: {
                w: (t[..., axis].ravel(), t[..., k].ravel()) for w, t in rows.items()
            }
            for k, name in enumerate(shown, 2)
        }
        paint("curves", path, "xy"[axis], panels)

    on_root(mesh.comm, draw)


def _draw(
    path: Path,
    u: fem.Function,
    p: fem.Function | None,
    title: str,
    residuals: Sequence[float] | None,
    others: Mapping[str, fem.Function] | None = None,
) -> Path:
    camera = Camera(u, cut=p is not None)
    stacked = camera.aspect > _WIDE
    room = (1280 if residuals is None else 880) if stacked else 440
    height = min(room / camera.aspect, 440 if stacked else 640)
    # A domain too slender to see is drawn wider than it is.
    size = max(round(height * camera.aspect), 40), max(round(height), 40)
    across, down = (round(_SAMPLES * side) for side in size)
    others = dict(list((others or {}).items())[:_OTHERS])
    view = camera.look(u, p, across, down, flow=p is not None and residuals is None, others=others)
    if abs(size[0] / size[1] / camera.aspect - 1) > _DISTORTED:
        view.caption += " (not to scale)"
    on_root(
        u.function_space.mesh.comm,
        lambda: paint("fields", path, view, title, size, stacked, residuals),
    )
    return path
