"""The key ``rotation``, and the walls that turn with it."""

import math
from collections.abc import Mapping
from dataclasses import replace

from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.model import SOLIDS, Case, Condition, Rotation
from stokes_gen._flow.case.values import Entry


def with_rotation(
    case: Case, entry: Entry | None, geometry: Entry | None, solids: tuple[str, ...]
) -> Case:
    """Return a case with its turning frame. Each turning wall gets its speed and a torque.

    The face of a solid that turns is such a wall, unless the case says otherwise.
    """
    if entry is None or entry.means("none"):
        if walls := case.turning_walls:
            raise InputError(
                f"{case.source}: boundaries.{walls[0]}: a turning_wall needs to know how fast it "
                "turns, as in 'rotation: {speed: 10}'"
            )
        return case
    revolved = bool(geometry and geometry.means("axisymmetric"))
    rotation = _rotation(entry, (1.0, 0.0, 0.0) if revolved else (0.0, 0.0, 1.0))
    if revolved and any((*rotation.axis[1:], *rotation.origin[1:])):
        raise InputError(f"{rotation.key}: an axisymmetric flow can only turn about the x axis")
    wall = Condition("turning_wall", rotation.speed)
    given = {name.casefold() for name in case.boundaries}
    turning = {name.casefold() for name in rotation.regions or solids} - given
    faces = [name for name in solids if name.casefold() in turning and SOLIDS not in given]
    case = replace(case, boundaries={**case.boundaries, **dict.fromkeys(faces, wall)})
    measured = {name.casefold() for name in case.torques}
    torques = {n: rotation.origin for n in case.turning_walls if n.casefold() not in measured}
    return replace(
        case,
        rotation=rotation,
        boundaries={**case.boundaries, **dict.fromkeys(case.turning_walls, wall)},
        torques={**case.torques, **torques},
    )


def check_plane(rotation: Rotation) -> None:
    """Refuse an axis about which a plane mesh cannot turn."""
    if any(rotation.axis[:2]):
        raise InputError(
            f"{rotation.key}.axis: the mesh is 2D, so it can only turn about [0, 0, 1]"
        )
    if rotation.origin[2]:
        raise InputError(f"{rotation.key}.origin: has a z, but the mesh is 2D")


def _rotation(entry: Entry, usual: tuple[float, ...]) -> Rotation:
    if not isinstance(entry.value, Mapping):
        entry.expected("a mapping such as {speed: 10, axis: [0, 0, 1], origin: [0, 0, 0]}")
    keys = entry.section(("speed", "axis", "origin", "regions"), required=("speed",))
    axis, origin = (
        (*(each.number() for each in keys[key].components()), 0.0)[:3] if key in keys else default
        for key, default in (("axis", usual), ("origin", (0.0, 0.0, 0.0)))
    )
    if not (length := math.hypot(*axis)):
        keys["axis"].expected("a direction, such as [0, 0, 1]")
    regions = tuple(each.name() for each in keys["regions"].items()) if "regions" in keys else None
    if regions == ():
        keys["regions"].expected("the names of some regions; without this key, all of them turn")
    speed = keys["speed"]
    if callable(function := speed.value):
        speed = replace(speed, value=lambda x, t: function(t))
    unit = tuple(each / length for each in axis)
    return Rotation(entry.key, speed.scalar("t"), unit, origin, regions)
