"""Given velocities in a turning frame, and on a sector.

A frame is *tiled* if its periodic faces lie side by side across the axis, as in an Ekman layer.
Only the velocity relative to it can repeat there, so that is the unknown, and the centrifugal force
is left to the pressure.
"""

from collections.abc import Mapping

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest, together
from stokes_gen._common.text import place
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.case.model import Rotation
from stokes_gen._operator.sector import Images
from stokes_gen._operator.spaces import Reals, periods, seam_of

_ASKEW = 1e-4
"""A period within this angle of the axis lies along it."""

_REPEATS = 1e-3
"""Given velocities are periodic if they differ by less than this share of the largest."""


def is_askew(rotation: Rotation, shift: Reals) -> bool:
    """Return whether a period has a part across the axis."""
    across = np.cross(np.pad(shift, (0, 3 - shift.size)), rotation.axis)
    return bool(np.linalg.norm(across) > _ASKEW * np.linalg.norm(shift))


def check_axis(rotation: Rotation, mesh: Mesh) -> None:
    """Refuse a frame that turns about another axis than a sector's. Collective."""
    if not (seam := seam_of(mesh)):
        return
    turn, d = seam.turn, mesh.geometry.dim
    size = largest(mesh.comm, abs(mesh.geometry.x[:, :d] - turn.origin).max(initial=0))
    points = turn.origin + size * np.eye(d + 1, d)
    here, there = rotation.velocities(points), rotation.velocities(turn(points))
    if abs(there - here @ turn.matrix.T).max() > _ASKEW * size:
        raise InputError(
            f"{rotation.key}: the periodic faces are rotations of each other about another axis. "
            "Check its axis and origin"
        )


def tiled_frame(rotation: Rotation | None, mesh: Mesh) -> Rotation | None:
    """Return a frame if it is tiled."""
    if not rotation or rotation.regions or not any(is_askew(rotation, e) for e in periods(mesh)):
        return None
    if rotation.speed.moves:
        raise InputError(
            f"{rotation.key}.speed: must be constant, since periodic faces lie side by side across "
            "the axis. A flow that is spun up does not repeat in that way"
        )
    return rotation


def prepare(
    boundaries: Mapping[str, kinds.Boundary], rotation: Rotation, tiled: bool, source: str
) -> None:
    """Tell the boundaries of the frame, and refuse what a tiled one cannot have. Collective."""
    for label, boundary in boundaries.items():
        if isinstance(boundary, kinds.TurningWall):
            boundary.rotation = rotation
        if tiled and isinstance(boundary, kinds.Velocity):
            boundary.seen_from = rotation
        if tiled and not _repeats(boundary, rotation):
            raise InputError(
                f"{source}: boundaries.{label}: the periodic faces lie side by side in the turning "
                "frame, so the velocity less the frame's own must repeat, which this does not. "
                "Make it a turning_wall, or add Ω × x to its velocity"
            )


def _repeats(boundary: kinds.Boundary, rotation: Rotation) -> bool:
    if not isinstance(boundary, kinds.Velocity):
        return type(boundary) is not kinds.Wall
    mesh, sizes = boundary.face.V.mesh, np.zeros(2)
    with together(mesh.comm):
        for shift in periods(mesh):
            own = np.diff(rotation.at(np.array([0 * shift, shift]))(0.0), axis=0)
            found = boundary.change_along(shift, 0.0), np.append(own, boundary.sample(0.0))
            sizes = np.maximum(sizes, [abs(each).max(initial=0) for each in found])
    return largest(mesh.comm, sizes[0]) <= _REPEATS * largest(mesh.comm, sizes[1])


def check_sector(source: str, comm: MPI.Comm, given: Reals, images: Images, x: Reals) -> None:
    """Refuse velocities at the local nodes x unless they turn with a sector's faces. Collective."""
    apart = abs(given[images.first :] - given[images.originals] @ images.matrix.T).max(axis=1)
    usual = largest(comm, abs(given).max(initial=0))
    with together(comm):
        if (apart > _REPEATS * usual).any():
            here, there = x[[images.originals[apart.argmax()], images.first + apart.argmax()]]
            raise InputError(
                f"{source}: periodic: the velocity that is given at {place(there)} is not that at "
                f"{place(here)}, turned as the faces are. So the flow does not repeat"
            )
