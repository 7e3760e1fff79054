"""The features that ask for numbers of a known accuracy: quantities, wall layers and pictures."""

from typing import Any

import numpy as np

from generator.draft import Dice, Draft
from generator.frame import DIFFUSIVITY, LENGTH, RATE, SPEED, TIME

_ROUGH = 0.1
"""The accuracy that is asked for. Two runs may adapt differently, so they agree only to that."""


def layers(draft: Draft, dice: Dice) -> None:
    """Wall layers in a plane duct whose cells are not stretched already."""
    if draft.dim == 3 or draft.duct.stretch > 1 or not dice.chance(0.15):
        return
    keys = draft.case["mesh"]
    first = draft.frame.size(LENGTH) * dice.between(0.005, 0.03) / keys.get("scale", 1)
    keys["layers"] = {"first": first, "count": dice.choice([1, 3]), "growth": dice.choice([1, 1.4])}


def quantities(draft: Draft, dice: Dice) -> None:
    """A speed with its error bar, for which a steady flow's mesh may be refined."""
    if not dice.chance(0.3):
        return
    case, along = draft.case, zip("xyz", draft.frame.rotation[:, 0].tolist(), strict=False)
    speed = " + ".join(f"{share!r}*velocity_{axis}(upstream)" for axis, share in along)
    case["quantities"] = {"speed": f"mean({speed})" if draft.end else speed}
    if not draft.end and draft.dim == 2 and draft.duct.shape == "straight" and dice.chance(0.6):
        tolerance = {"relative": _ROUGH, "absolute": draft.frame(_ROUGH, SPEED)}
        case |= {"accuracy": {"speed": tolerance}, "max_dofs": 1e5}
        draft.accuracy = _ROUGH


def stability(draft: Draft, dice: Dice) -> None:
    """A steady flow's leading eigenvalues, or the vigour from which a weed outgrows its losses."""
    if draft.end or not dice.chance(0.3):
        return
    case, f = draft.case, draft.frame
    case["stability"] = {"modes": dice.choice([1, 2])}
    if draft.dim == 3 or draft.drive in ("heat", "rest") or not dice.chance(0.3):
        return
    barren = {"lid" if draft.drive == "periodic" else "inlet": {"value": f.scalar(0.0)}}
    weed = {"diffusivity": f(1.0, DIFFUSIVITY), "initial": f.scalar(0.0), "boundaries": barren}
    weed["source"] = f(f"vigour*{f.plain('weed')}", RATE, f.span)
    case.setdefault("scalars", {})["weed"] = weed
    case.setdefault("parameters", {})["vigour"] = 0
    case["stability"]["onset"] = {"parameter": "vigour", "between": [0, 30]}


def sensitivities(draft: Draft, dice: Dice) -> None:
    """The derivatives of a steady flow's speed, in a viscosity that is a number and in a wall."""
    case = draft.case
    if draft.end or "quantities" not in case or not dice.chance(0.7):
        return
    asked = {"parameters": ["viscosity_0"]} if case["mu"] == "viscosity_0" else {}
    asked |= {"walls": [draft.body]} if draft.body in draft.has("wall") else {}
    case["sensitivities"] = asked or "none"


def view(draft: Draft, dice: Dice) -> None:
    """What the pictures show, which changes no number."""
    if not dice.chance(0.15):
        return
    keys: dict[str, Any] = {"frame": dice.choice(["whole", "auto", draft.body])}
    axis = dice.randrange(3)
    if draft.dim == 3:
        middle = draft.frame.points(draft.duct.place(np.array([[1, 0.5, 0.5]])))[0]
        keys["cut"] = {"xyz"[axis]: float(middle[axis])}
    if draft.end:
        keys["time"] = draft.frame(draft.end, TIME)
    draft.case["view"] = keys
