"""The features of an axisymmetric flow, whose duct lies on the axis or beside it."""

from dataclasses import replace

import numpy as np

from generator.draft import Dice, Draft
from generator.frame import SPEED


def geometry(draft: Draft, dice: Dice) -> None:
    """A half plane. Of all rotations, only that which reverses the axis is left to it.

    Layers along the radius would not stay at rest, since a linear profile diffuses there.
    """
    if draft.dim == 3 or draft.drive == "rest" or not dice.chance(0.25):
        draft.case |= {"geometry": "plane"} if dice.chance(0.1) else {}
        return
    draft.case["geometry"], turned = "axisymmetric", draft.frame.rotation[0, 0] != 1
    rotation = np.diag([-1.0 if turned else 1.0, 1.0])
    radius = dice.between(0.8, 20) * dice.chance(0.4)  # A bend dips by 0.7.
    draft.frame = replace(draft.frame, rotation=rotation, floor=radius)


def swirl(draft: Draft, dice: Dice) -> None:
    """A port or a lid that turns, or a fluid that starts to."""
    if not draft.revolved or not dice.chance(0.6):
        return
    f, conditions = draft.frame, draft.case["boundaries"]
    speed = f(f"{dice.between(0.1, 1)}*({f.x[1]} + {f.floor})/{1 + f.floor}", SPEED)
    if draft.drive == "lid":
        conditions["lid"]["velocity"].append(speed)
    elif conditions["port"] == "wall":
        conditions["port"] = {"velocity": [0, 0, f"{draft.signal}*({speed})"]}
    else:
        draft.case["initial"] = [*draft.case.get("initial", [0, 0]), speed]


def wavenumbers(draft: Draft, dice: Dice) -> None:
    """Some of them, in place of the usual three. The weed's onset needs the wavenumber 0."""
    if draft.revolved and (asked := draft.case.get("stability")) and dice.chance(0.7):
        asked["wavenumbers"] = [0] * ("onset" in asked) + [dice.choice([1, 1, 2, 3])]
