"""What the key ``turbulence`` asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

from stokes_gen._flow.case.values import Entry

SPALART_ALLMARAS, WALE = "spalart_allmaras", "wale"

_SETTINGS = {
    SPALART_ALLMARAS: ("viscosity_ratio", "prandtl"),
    WALE: ("constant", "prandtl"),
}
"""The numbers that each model takes."""


@dataclass(frozen=True)
class Turbulence:
    """A model of the eddies that the mesh does not resolve.

    Attributes:
        prandtl: The eddy viscosity over the eddy diffusivity of every scalar.
        viscosity_ratio: Spalart and Allmaras's variable over ν, in the fluid that enters.
        constant: WALE's Cw.
    """

    model: str
    prandtl: float = 0.85
    viscosity_ratio: float = 3.0
    constant: float = 0.325


def read_turbulence(entry: Entry) -> Turbulence | None:
    """Return what ``turbulence`` says: a model's name, a mapping with its numbers, or none."""
    keys = {"model": entry}
    if isinstance(entry.value, Mapping):
        numbers = dict.fromkeys(name for each in _SETTINGS.values() for name in each)
        keys = entry.section(("model", *numbers), required=("model",))
    if (model := keys.pop("model").choice((*_SETTINGS, "none"))) == "none":
        return None
    for name in sorted(keys.keys() - _SETTINGS[model]):
        keys[name].fail(f"{model} has no such number; it takes {' and '.join(_SETTINGS[model])}")
    return Turbulence(model, **{name: each.positive() for name, each in keys.items()})
