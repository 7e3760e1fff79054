"""The features of the material: scalars, buoyancy, a viscosity that varies, and porous regions."""

import math
from typing import Any

from generator.draft import Dice, Draft
from generator.frame import (
    AREA,
    DIFFUSIVITY,
    FORCE_DENSITY,
    PRESSURE,
    RATE,
    SPEED,
    TIME,
    VISCOSITY,
    Unit,
)

_MOST_RAYLEIGH = 2e4
"""Beyond this, so few cells cannot hold a heated cavity's layers."""


def heat(draft: Draft, dice: Dice) -> None:
    """A temperature whose buoyancy drives the flow, or which lies at rest in stable layers."""
    if draft.drive not in ("heat", "rest"):
        return
    f, reynolds = draft.frame, draft.reynolds
    peclet = min(reynolds * dice.between(0.7, 7), _MOST_RAYLEIGH / reynolds)
    scalar = {"diffusivity": f(1 / peclet, DIFFUSIVITY), "initial": f.scalar(0.0)}
    boundaries = {"inlet": {"value": f.scalar(1.0)}}
    if draft.drive == "rest":
        draft.case["boundaries"]["outlet"], draft.case["stabilisation"] = "wall", "auto"
        scalar["initial"] = layers = f.scalar(f"({f.x[1]} + 1)/2")
        boundaries = {"default": {"value": layers}}
    elif "outlet" in draft.has("wall"):
        boundaries["outlet"] = {"value": f.scalar(0.0)}
    draft.case["scalars"] = {"T": scalar | {"boundaries": boundaries}}
    lift = max(1, 10 / reynolds)
    draft.case["force"] = f.vector(
        [0, f"{lift!r}*{f.plain('T')} - {draft.gravity!r}"], FORCE_DENSITY
    )
    draft.bounds["T"] = 0, 1


def dye(draft: Draft, dice: Dice) -> None:
    """A passive scalar, at any Péclet number, with any condition on the floor."""
    if draft.drive == "rest" or not dice.chance(0.45):
        return
    f, (x, y, *_) = draft.frame, draft.frame.x
    closed = not draft.has("flow_rate", "pressure", "traction", "outflow")
    # A closed streamline's steady value is set by diffusion alone.
    diffusivity = 1 / dice.between(0.1, 1e5 if draft.end or not closed else 1e3)
    scalar: dict[str, Any] = {"diffusivity": f(diffusivity, DIFFUSIVITY)}
    scalar["initial"] = f.scalar(dice.choice(["0", f"(1 - tanh(3*cos(pi*{x})))/2"]))
    source = "lid" if draft.drive == "periodic" else "inlet"
    boundaries = {source: {"value": f.scalar(dice.choice(["1", f"(1 + tanh(8*({y} - 0.4)))/2"]))}}
    floor = dice.pick({None: 3, "value": 1, "transfer": 1, "flux": 1})
    floor = None if draft.on_axis else floor
    if floor == "value":
        boundaries["floor"] = {"value": f.scalar(0.0)}
    elif floor == "transfer":
        transfer = f(dice.between(0.1, 100) * diffusivity, SPEED)
        boundaries["floor"] = {"transfer": transfer, "ambient": f.scalar(0.0)}
    elif floor == "flux":
        boundaries["floor"] = {"flux": f(diffusivity / 2, SPEED, f.span)}
    draft.case.setdefault("scalars", {})["c"] = scalar | {"boundaries": boundaries}
    draft.bounds["c"] = 0, math.inf if floor == "flux" else 1


def reaction(draft: Draft, dice: Dice) -> None:
    """A source that takes the dye up: in proportion, or by Michaelis and Menten's law."""
    if "c" in draft.bounds and dice.chance(0.3):
        f, c = draft.frame, draft.frame.plain("c")
        rate = f"-{dice.between(0.1, 10)}*" + dice.choice([c, f"{c}/(0.2 + {c})"])
        source = f(rate, RATE, f.span)
        draft.case["scalars"]["c"]["source"] = dice.choice(
            [source, {"regions": {"insert": source}}]
        )


def backflow(draft: Draft, dice: Dice) -> None:
    """The value that a scalar has where fluid comes back in."""
    for scalar in draft.case.get("scalars", {}).values():
        for name in draft.has("outflow", "pressure", "traction", "resistance", "windkessel"):
            if dice.chance(0.4):
                value = draft.frame.scalar(dice.choice([0.0, 0.5, 1.0]))
                scalar["boundaries"].setdefault(name, {"backflow": value})


def contact(draft: Draft, dice: Dice) -> None:
    """A thin wall that conducts."""
    for scalar in draft.case.get("scalars", {}).values():
        if draft.duct.obstacle == "plate" and draft.drive != "rest" and dice.chance(0.6):
            resistance = dice.between(0.01, 100) * dice.chance(0.7)
            scalar["boundaries"]["plate"] = {"contact": draft.frame(resistance, Unit(speed=-1))}


def capacity(draft: Draft, dice: Dice) -> None:
    """A conductivity and a capacity in place of a diffusivity; the insert may conduct better."""
    for scalar in draft.case.get("scalars", {}).values():
        if not dice.chance(0.3):
            continue
        scalar["capacity"] = size = dice.between(1, 4e6)
        scalar["conductivity"] = own = size * scalar.pop("diffusivity")
        if draft.drive != "rest" and dice.chance(0.5):
            insert = own * dice.between(2, 1000)
            scalar["conductivity"] = {"regions": {"insert": insert, "default": own}}
        for keys in (scalar, *scalar["boundaries"].values()):
            for key in keys.keys() & {"source", "flux", "transfer", "contact"}:
                keys[key] = _times(1 / size if key == "contact" else size, keys[key])


def solids(draft: Draft, dice: Dice) -> None:
    """The body conducts: better or worse than the fluid, perhaps through a contact."""
    if draft.duct.obstacle != "body" or not dice.chance(0.7):
        return
    f, mesh, draft.duct.filled = draft.frame, draft.case["mesh"], True
    draft.case["solids"] = ["block"]
    draft.files["duct.msh"] = draft.duct.msh(lambda at: f.points(at) / mesh.get("scale", 1))
    mesh.get("regions", []).append("block")
    if draft.drive == "rest":  # Any other conductivity would bend the layers.
        return
    for name, scalar in draft.case.get("scalars", {}).items():
        key = "conductivity" if "capacity" in scalar else "diffusivity"
        own = scalar[key]["regions"] if isinstance(scalar[key], dict) else {"default": scalar[key]}
        block = dice.between(1e-2, 1e4) * own["default"]
        law = dice.choice([block, block, f"{block!r}*exp({f.plain(name)}/3)"])
        scalar[key] = {"regions": {"block": law} | own}
        if dice.chance(0.3):
            resistance = dice.between(0.01, 100) / scalar.get("capacity", 1)
            scalar["boundaries"]["body"] = {"contact": f(resistance, Unit(speed=-1))}


def _times(factor: float, value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _times(factor, each) for key, each in value.items()}
    return f"{factor!r}*({value})"


def viscosity(draft: Draft, dice: Dice) -> None:
    """A viscosity that depends on the region, the position, a scalar or the shear rate."""
    if not dice.chance(0.3):
        return
    f, mu, n = draft.frame, 1 / draft.reynolds, dice.choice([0.5, 0.7, 1.3])
    consistency, own = f(mu, Unit(n, 2 - n, 1)), f(mu, VISCOSITY)
    varied = f.plain("T") if "T" in draft.bounds else f.x[1]
    carreau = {"mu_0": 3 * f.size(VISCOSITY) * mu, "mu_inf": f(mu / 3, VISCOSITY), "a": 2}
    plastic = {"k": consistency, "n": n, "yield_stress": f(mu, PRESSURE)}
    draft.case["mu"] = dice.choice(
        [
            {"regions": {"insert": f(mu * dice.between(2, 1e6), VISCOSITY), "default": own}},
            f(f"{mu!r}*exp(1 - {varied})", VISCOSITY),
            {"power_law": {"k": consistency, "n": n}},
            {"carreau": carreau | {"lam": f(2, TIME), "n": min(n, 0.9)}},
            {"herschel_bulkley": plastic | {"least_rate": f(0.05, RATE)}},
        ]
    )


def porous(draft: Draft, dice: Dice) -> None:
    """A porous insert, or a porous duct."""
    if dice.chance(0.15):
        permeability = draft.frame(dice.between(1e-7, 0.1), AREA)
        insert = {"regions": {"insert": permeability}}
        draft.case["permeability"] = insert if dice.chance(0.75) else permeability
