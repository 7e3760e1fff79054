"""What the key ``stability`` asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

from stokes_gen._flow.case.values import Entry

_MOST_MODES = 50
"""Each takes a few vectors of the eigen-solver's basis, and a file."""

_MOST_WAVES = 1000
"""Such a wave is far shorter than the cells of any mesh."""


@dataclass(frozen=True)
class Onset:
    """A parameter's name, and the range in which to seek its critical value."""

    parameter: str
    between: tuple[float, float]


@dataclass(frozen=True)
class Stability:
    """How many eigenvalues to find, of which a conjugate pair counts as one, and perhaps where.

    Attributes:
        wavenumbers: Those around the axis, each of which gets that many. Other flows have none.
    """

    modes: int = 6
    onset: Onset | None = None
    wavenumbers: tuple[int, ...] = ()


def read_stability(entry: Entry) -> Stability | None:
    """Return what ``stability`` says: a mapping, or a truth value for the defaults."""
    if not isinstance(entry.value, Mapping):
        word = str(entry.value).lower()
        if word not in ("true", "yes", "false", "no", "none"):
            entry.expected("true, none, or a mapping such as {modes: 6}")
        return Stability() if word in ("true", "yes") else None
    keys = entry.section(("modes", "onset", "wavenumbers"))
    modes = keys["modes"].integer(1) if "modes" in keys else Stability.modes
    if modes > _MOST_MODES:
        keys["modes"].expected(f"at most {_MOST_MODES}")
    onset = _onset(keys["onset"]) if "onset" in keys else None
    return Stability(modes, onset, _waves(keys["wavenumbers"]) if "wavenumbers" in keys else ())


def _waves(entry: Entry) -> tuple[int, ...]:
    found = sorted({each.integer(0) for each in entry.items()})
    if not found or found[-1] > _MOST_WAVES:
        entry.expected(f"a list such as [0, 1, 2], of numbers up to {_MOST_WAVES}")
    return tuple(found)


def _onset(entry: Entry) -> Onset:
    if not isinstance(entry.value, Mapping):
        entry.expected("a mapping such as {parameter: reynolds, between: [30, 60]}")
    keys = entry.section(("parameter", "between"), required=("parameter", "between"))
    ends = sorted(each.number() for each in keys["between"].items())
    if len(ends) != 2 or ends[0] == ends[1]:
        keys["between"].expected("two different numbers, such as [30, 60]")
    return Onset(keys["parameter"].name(), (ends[0], ends[1]))
