"""The key ``view``: what the pictures of a flow show."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._common.text import extent
from stokes_gen._flow.case.values import Entry

_ROUNDING = 1e-6
"""A cut may miss the mesh by this share of its side."""


@dataclass(frozen=True)
class Viewpoint:
    """What is not given is chosen from the flow.

    Attributes:
        whole: Whether to frame all of the domain.
        around: The boundaries to frame, with their wake.
        box: Or the least and the greatest corner of the frame.
        cut: In 3D, an axis and the coordinate on it of the plane to show.
        time: None for the end.
    """

    whole: bool = False
    around: tuple[str, ...] = ()
    box: tuple[tuple[float, ...], ...] = ()
    cut: tuple[int, float] | None = None
    time: float | None = None

    def check(self, source: str, domain: NDArray[np.float64]) -> None:
        """Refuse a box or a cut that shows nothing of a mesh with these two corners."""
        (low, high), key, mesh = domain, f"{source}: view", f"the mesh, {extent(domain)}"
        if self.cut and low.size == 2:
            raise InputError(f"{key}.cut: a 2D mesh has no cut")
        if self.cut:
            axis, at = self.cut
            if abs(at - (low + high)[axis] / 2) > (0.5 + _ROUNDING) * (high - low)[axis]:
                raise InputError(f"{key}.cut: {'xyz'[axis]} = {at:g} is outside {mesh}")
        if self.box and len(self.box[0]) != low.size:
            raise InputError(f"{key}.frame: its corners do not fit the {low.size}D mesh")
        if self.box:
            sides = np.minimum(self.box[1], high) - np.maximum(self.box[0], low)
            shown = np.delete(sides, self.cut[0]) if self.cut else np.sort(sides)[-2:]
            if shown.min() <= 0 or sides.min() < 0:
                raise InputError(f"{key}.frame: {extent(self.box)} holds no area of {mesh}")


def read_viewpoint(entry: Entry) -> Viewpoint:
    """Return what ``view`` says. Anything but a mapping stands for its ``frame``."""
    keys = {"frame": entry}
    if isinstance(entry.value, Mapping):
        keys = entry.section(("frame", "cut", "time"))
    return replace(
        _frame(keys["frame"]) if "frame" in keys else Viewpoint(),
        cut=_cut(keys["cut"]) if "cut" in keys else None,
        time=keys["time"].positive() if "time" in keys else None,
    )


def _frame(entry: Entry) -> Viewpoint:
    if entry.means("auto") or entry.means("whole"):
        return Viewpoint(whole=entry.means("whole"))
    items = entry.items()
    if not any(isinstance(each.value, list | tuple | Mapping) for each in items):
        return Viewpoint(around=tuple(each.name() for each in items))
    corners = [[x.number() for x in each.components()] for each in items if len(items) == 2]
    if not corners or len(corners[0]) != len(corners[1]):
        entry.expected("auto, whole, a boundary, or two corners such as [[0, -1], [4, 1]]")
    return Viewpoint(box=tuple(map(tuple, np.sort(corners, axis=0).tolist())))


def _cut(entry: Entry) -> tuple[int, float]:
    value = entry.value
    if isinstance(value, str) and (match := re.fullmatch(r"\s*([xyzXYZ])\s*==?(.*)", value)):
        value = {match[1]: match[2]}
    if (
        not isinstance(value, Mapping)
        or len(keys := replace(entry, value=value).section([*"xyz"])) != 1
    ):
        entry.expected("one plane, such as {z: 0.2}")
    ((axis, at),) = keys.items()
    return "xyz".index(axis), at.number()
