"""Which of a file's cell arrays holds the group numbers, in formats that do not say."""

import re

import numpy as np

from mesh_gen._limits import UNSET_MARKER
from mesh_gen._raw import NO_GROUP
from mesh_gen._words import listed, printable

_LIKELY = re.compile(r"physical|name_to_read|entityids|tag|mark|ref$|region|domain|face_?id", re.I)
_NEVER = re.compile(r"geometrical|^vtk|global|original|ghost|partition|rank|bounding", re.I)

_MOST_DISTINCT = 100
"""An array of so many entries that all differ numbers the elements, and marks no groups."""


def choose_tags(arrays: dict[str, np.ndarray], count: int, notices: list[str]) -> np.ndarray:
    """Return the group of each of ``count`` elements. Negative values mean no group."""
    usable = {}
    for name, values in arrays.items():
        if values.size == count > 0 and values.dtype.kind in "iuf" and not _NEVER.search(name):
            numbers = np.where(values.ravel() >= UNSET_MARKER, -1, values.ravel().astype(float))
            whole = np.isfinite(values).all() and (numbers == np.floor(numbers)).all()
            if whole and (count < _MOST_DISTINCT or len(np.unique(numbers)) < count):
                usable[name] = np.where(numbers < 0, NO_GROUP, numbers).astype(np.int64)
    if not usable:
        return np.full(count, NO_GROUP)
    chosen, *others = sorted(usable, key=lambda name: not _LIKELY.search(name))
    if others:
        notices.append(
            f"Took the groups from the array '{printable(chosen)}', not from "
            f"{listed(map(printable, others))}."
        )
    return usable[chosen]
