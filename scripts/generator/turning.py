"""The features of things that turn: a frame, and a bend whose two ends are periodic."""

from typing import Any

import numpy as np

from generator.draft import Dice, Draft
from generator.frame import FORCE_DENSITY, RATE, SPEED, Value
from generator.meshes import RADIUS

_DRIVE = 12
"""The force that drives a mean speed of about 1 around the bend, at a viscosity of 1."""


def sector(draft: Draft, dice: Dice) -> None:
    """A force along a periodic bend. Gravity would not repeat with it."""
    if draft.is_sector:
        (x, y, *_), size = draft.frame.x, f"{_DRIVE / draft.reynolds / 2!r}*{draft.signal}"
        along: list[Value] = [f"{size}*({y} + {RADIUS})", f"-{size}*{x}"]
        draft.case["force"] = draft.frame.vector(along, FORCE_DENSITY)


def frame(draft: Draft, dice: Dice) -> None:
    """The duct turns with its walls. Where that is round, a wall may stand, or a region."""
    case, f, conditions = draft.case, draft.frame, draft.case["boundaries"]
    pores = "permeability" in case and isinstance(mu := case["mu"], dict) and "regions" not in mu
    plane_inlet = draft.has("flow_rate") and not draft.revolved  # Its profile would stand still.
    if (
        draft.drive == "rest"
        or pores
        or plane_inlet
        or not dice.chance(0.2 + 0.3 * draft.is_sector)
    ):
        return
    speed: Value = dice.between(0.05, 0.5) * dice.choice([-1, 1]) / (1 + f.floor)
    if draft.end and draft.drive != "periodic" and dice.chance(0.3):
        speed = f"{speed!r}*tanh(3*{f.t})"
    keys: dict[str, Any] = {"speed": f(speed, RATE)}
    case["rotation"] = keys
    walls = draft.has("wall", *["slip"] * (not draft.revolved))
    if draft.revolved or draft.is_sector:
        walls = [name for name in walls if name not in ("default", "port") or dice.chance(0.5)]
    conditions |= dict.fromkeys(walls, "turning_wall")
    if draft.revolved:
        keys |= {"regions": ["insert"]} if dice.chance(0.3) else {}
        return
    centre = [0.0, -RADIUS if draft.is_sector else 0.5, 0.0][: draft.dim]
    keys["origin"] = f.points(np.array(centre)).tolist()
    keys["axis"] = f.rotation[:, 2].tolist() if draft.dim == 3 else [0, 0, 1]
    carried = f.vector([f"-({speed})*({f.x[1]} - {centre[1]})", f"({speed})*{f.x[0]}"], SPEED)

    def seen(relative: list[Value]) -> list[Value]:
        return [f"{own} + {more}" for own, more in zip(relative, carried, strict=True)]

    for name in draft.has("velocity"):
        conditions[name] = {"velocity": seen(conditions[name]["velocity"])}
    case["initial"] = seen(case.get("initial", [0] * draft.dim))
