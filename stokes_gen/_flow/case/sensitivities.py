"""The key ``sensitivities``: what the quantities are to be differentiated in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from stokes_gen._flow.case.values import Entry


@dataclass(frozen=True)
class Sensitivities:
    """The names of some parameters and of some walls."""

    parameters: tuple[str, ...] = ()
    walls: tuple[str, ...] = ()


def read_sensitivities(entry: Entry, parameters: Collection[str]) -> Sensitivities | None:
    """Return what the key says, given the case's parameters."""
    if entry.means("none"):
        return None
    keys = entry.section(("parameters", "walls")) if isinstance(entry.value, Mapping) else {}
    names = {
        key: tuple({e.name().casefold(): e.name() for e in each.items()}.values())
        for key, each in keys.items()
    }
    if "parameters" in keys and keys["parameters"].means("all") and "all" not in entry.constants:
        names["parameters"] = tuple(parameters)
    if not any(names.values()):
        entry.expected("some names, as in {parameters: [speed, width], walls: [cylinder]}")
    return Sensitivities(**names)
