"""Which part of a flow its picture shows: all of the domain, or a small body and its wake."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from stokes_gen._results.fields.evaluation import NodalField
from stokes_gen._results.record import Array

TIE = 1.1
"""Sides or speeds within this factor count as equal, so that rounding never turns the picture."""

_ROUNDING = 1e-6
"""As a share of the domain's side, a distance that is none."""

_BODY = 0.5
"""A body takes at most this share of the domain in two directions. A wing may span the third."""

_WIDE, _LONG = 6, 40
"""A picture of the whole loses a body if the domain is so many times as wide or as long."""

_MARGIN, _WAKE = (0.5, 0.7), (1.0, 4.0)
"""The room around a body and behind it, in multiples of its length and of its thickness."""

_IN_TIME = 2
"""Vortices that are shed need so many times that room."""

_STREAMING = 0.3
"""The fluid has a direction if its mean velocity is at least this share of its mean speed."""

type Cut = tuple[int, float]
"""A plane, by the axis that it is normal to and its coordinate on that."""


@dataclass(frozen=True)
class Frame:
    """A box, the same on all ranks.

    Attributes:
        cut: In 3D, the plane that is shown.
        part: Whether the box is less than the domain. Only the plane is then shown, face on.
    """

    low: Array
    high: Array
    cut: Cut | None
    part: bool = False

    @property
    def plane(self) -> list[int]:
        """The two axes that the picture spans."""
        return [axis for axis in range(self.low.size) if not self.cut or axis != self.cut[0]]


def bounds(comm: MPI.Comm, points: Array) -> Array:
    """Return the least and the greatest coordinates of all ranks' points. Collective."""
    columns = points.reshape(-1, points.shape[-1]).T
    ends = np.array([[-each.min(initial=np.inf), each.max(initial=-np.inf)] for each in columns])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return np.asarray((ends * [-1, 1]).T)


def stream(u: fem.Function) -> Array:
    """Return the direction of the mean velocity, or zeros if the fluid circulates. Collective."""
    space = u.function_space
    owned = NodalField.of(u).nodal[: space.dofmap.index_map.size_local, : space.mesh.geometry.dim]
    with np.errstate(all="ignore"):  # a field that blew up
        net, gross = space.mesh.comm.allreduce(np.array([owned.sum(0), abs(owned).sum(0)]))
        size = np.linalg.norm(net)
        streaming = np.isfinite(size) and size > _STREAMING * np.linalg.norm(gross)
    return np.asarray(net / size if streaming else np.zeros(net.size))


def boxed(u: fem.Function, box: Array | None = None, cut: Cut | None = None) -> Frame:
    """Return the frame of a box, by default the domain's. Collective.

    Unless told otherwise, it cuts a 3D box in half across its thinnest direction; among equally
    thin ones, across that in which the fluid moves least.
    """
    mesh = u.function_space.mesh
    domain = bounds(mesh.comm, NodalField.position(mesh).nodal)
    low, high = domain if box is None else np.clip(box, *domain)
    if low.size == 2:
        return Frame(low, high, None, box is not None)
    if cut is None:
        sides, speeds = high - low, abs(bounds(mesh.comm, np.nan_to_num(NodalField.of(u).nodal)))
        speeds = np.where(sides <= TIE * sides.min(), np.minimum(speeds.max(0), 1e300), np.inf)
        axis = int(np.flatnonzero(speeds <= TIE * speeds.min())[-1])
        cut = axis, (low + high)[axis] / 2
    # A plane of symmetry is a side of the domain, and must still cut some cells.
    inside = domain[:, cut[0]] + _ROUNDING * np.ptp(domain[:, cut[0]]) * np.array([1, -1])
    return Frame(low, high, (cut[0], float(np.clip(cut[1], *inside))), box is not None)


def find_body(comm: MPI.Comm, frame: Frame, candidates: Sequence[Array]) -> Array | None:
    """Return the facets of those candidates that stand in the fluid as bodies do. Collective.

    Args:
        frame: That of the whole domain. Facets in its sides belong to no body.
        candidates: The corners of this rank's f facets of each, (f, d, d).
    """
    sides, bodies = frame.high - frame.low, []
    for corners in candidates:
        outer = [
            (abs(corners - end) <= _ROUNDING * sides).all(1) for end in (frame.low, frame.high)
        ]
        inner = corners[~np.any(outer, axis=(0, 2))]
        low, high = bounds(comm, inner)
        if (low <= high).all() and np.sort((high - low) / sides)[1] <= _BODY:
            bodies.append(inner)
    return np.concatenate(bodies) if bodies else None


def around(
    u: fem.Function,
    whole: Frame,
    body: Array,
    cut: Cut | None,
    *,
    in_time: bool,
    close: bool | None,
) -> Frame:
    """Return a frame that cuts through a body, and may close in on it. Collective.

    Args:
        body: The corners of this rank's facets of it.
        cut: The user's, if any.
        close: Whether to close in; None does if the whole domain would dwarf the body.
    """
    comm, direction = u.function_space.mesh.comm, stream(u)
    low, high = bounds(comm, body)
    frame = whole if cut or not whole.cut else replace(whole, cut=_through(comm, body, direction))
    sides, room = (high - low)[frame.plane], (whole.high - whole.low)[frame.plane]
    length = sides.max()
    dwarfed = room.min() > _WIDE * length or room.max() > _LONG * length
    if not (length and (dwarfed if close is None else close)):
        return frame
    thickness = sides @ np.sqrt(np.maximum(1 - direction[frame.plane] ** 2, 0))
    margin, wake = np.array([_MARGIN, _WAKE]) @ [length, thickness] * (_IN_TIME if in_time else 1)
    low, high = low + np.minimum(wake * direction, 0), high + np.maximum(wake * direction, 0)
    low, high = np.clip([low - margin, high + margin], whole.low, whole.high)
    return Frame(low, high, frame.cut, part=True)


def _through(comm: MPI.Comm, body: Array, direction: Array) -> Cut:
    """Return a plane along the stream that meets a body, across its span if it has one."""
    low, high = bounds(comm, body)
    middle, sides = (low + high) / 2, high - low
    along = abs(direction).argmax() if direction.any() else None
    axes = [axis for axis in (2, 1, 0) if axis != along]
    if along is None:  # A rotor or a stirrer is round, and shows most across its axis.
        axes.sort(key=lambda axis: bool(sides[axis] > TIE * sides.min()))
    else:
        span = sides[axes].max()
        axes.sort(key=lambda axis: bool(TIE * sides[axis] < span))
    met = comm.allreduce(((body.min(axis=1) < middle) & (middle <= body.max(axis=1))).sum(axis=0))
    for axis in axes:
        if met[axis]:
            return axis, float(middle[axis])
    # Between several bodies, the middle may miss them all. The foremost point is on one.
    centres = body.mean(axis=1)
    ahead = centres @ (direction if direction.any() else np.ones(3))
    offer = (ahead.min(), centres[ahead.argmin(), axes[0]]) if ahead.size else (np.inf, 0.0)
    return axes[0], float(min(comm.allgather(offer))[1])
