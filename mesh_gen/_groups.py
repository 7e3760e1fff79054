"""Physical groups, and finding one by what a user calls it."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._words import listed, printable


@dataclass(frozen=True, eq=False)
class Group:
    """A numbered set of cells or facets.

    Attributes:
        members: Sorted indices of its cells, or of its facets among the exterior ones.
        absence: Why it has no members, as the end of a sentence.
        inside: The number of its facets that have fluid on both sides, and so are no members.
        sheet: Both sides of those facets, as cell × (d + 1) + local facet.
    """

    number: int
    name: str | None
    members: np.ndarray
    absence: str = ""
    inside: int = 0
    sheet: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))

    def __str__(self) -> str:
        return f"{printable(self.name)} ({self.number})" if self.name else str(self.number)


@dataclass(frozen=True)
class Cuts:
    """Where a mesh is cut open.

    Attributes:
        walls: The numbers of facet groups, which are cut where both sides are fluid.
        solids: Those of the cell groups that become pieces of their own. The first has a cell that
            two of them share.
    """

    walls: frozenset[int] = frozenset()
    solids: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.walls or self.solids)

    def bodies(self, regions: Sequence[Group], cells: int) -> np.ndarray:
        """Return for each cell 0 if it is fluid, and otherwise its solid's place, from 1."""
        members, found = {group.number: group.members for group in regions}, np.zeros(cells, int)
        for place, number in reversed(list(enumerate(self.solids, 1))):
            found[members[number]] = place
        return found


def collect(
    numbers: np.ndarray, members: np.ndarray, names: dict[tuple[int, int], str], dim: int
) -> list[Group]:
    """Gather pairs (number, member) into groups, in order of number."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return [
        Group(number, names.get((dim, number), "").strip() or None, np.unique(part))
        for number, part in zip(
            distinct.tolist(), np.split(members[order], starts)[1:], strict=True
        )
    ]


def lookup(groups: Sequence[Group], key: str | int, noun: str) -> Group:
    """Find a group by its exact name, else by its name in any case, else by its number."""
    text = str(key).strip()
    tests = [
        lambda group: isinstance(key, str) and group.name == text,
        lambda group: isinstance(key, str) and group.name and _fold(group.name) == _fold(text),
        lambda group: str(group.number) == text,
    ]
    for test in tests:
        found = [group for group in groups if test(group)]
        found = [group for group in found if not group.absence] or found[:1]
        if len(found) > 1:
            raise MeshError(f"{noun} {key!r} could be {listed(map(str, found))}; give its number.")
        if found and found[0].absence:
            raise MeshError(f"group {found[0]} is no {noun}: {found[0].absence}.")
        if found:
            return found[0]

    usable = [group for group in groups if not group.absence]
    names = {_fold(group.name): repr(group.name) for group in usable if group.name}
    close = [names[name] for name in difflib.get_close_matches(_fold(text), names)]
    guess = f" Did you mean {' or '.join(close)}?" if close else ""
    raise MeshError(
        f"the mesh has no {noun} {key!r}.{guess} It has {listed(map(str, usable)) or 'none'}."
    )


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
