"""The features of turbulence models. The flows stay slow, but every law must hold all the same."""

from typing import Any

from generator.draft import Dice, Draft

_NOT_AVERAGED = {"permeability", "stability", "disturbance"}
"""The keys that Spalart and Allmaras's model refuses."""


def model(draft: Draft, dice: Dice) -> None:
    """Either model, at times with numbers that let it outweigh the fluid's viscosity."""
    case, conditions = draft.case, draft.case["boundaries"].values()
    pulsing = any(isinstance(e, dict) and e.get("profile") == "womersley" for e in conditions)
    plain = case["mu"] == "viscosity_0" and not (pulsing or case.keys() & _NOT_AVERAGED)
    weights = {
        "wale": 4 * bool(draft.end and not draft.revolved),
        "spalart_allmaras": 2 * (plain and draft.drive != "rest"),
        "none": 1,
    }
    if case["equations"] == "stokes" or not dice.chance(sum(weights.values()) / 20):
        return
    case["turbulence"] = name = dice.pick(weights)
    if name == "none" or dice.chance(0.5):
        return
    keys: dict[str, Any] = {"model": name, "prandtl": dice.between(0.3, 1)}
    keys |= {"constant": dice.between(0.3, 2)} if name == "wale" else {}
    keys |= {"viscosity_ratio": dice.between(1, 20)} if name != "wale" else {}
    case["turbulence"] = keys
