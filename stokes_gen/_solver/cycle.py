"""The one multigrid cycle. A level says how it smooths and transfers; this says in which order."""

from collections.abc import Sequence
from typing import Protocol

from stokes_gen._operator.kernels.library import Steps


class Level(Protocol):
    """Its methods are called in the order in which their steps will run.

    On a level's first visit its solution starts from zero; a further visit improves that.

    Attributes:
        visits: How often it visits the level below: once in a V-cycle, and twice in a W-cycle.
    """

    visits: int

    def descend(self, first: bool) -> Steps:
        """Return the steps that smooth, if it does so now, and give the level below its load."""

    def ascend(self, first: bool) -> Steps:
        """Return those that add the solution of the level below, if there is one, and smooth."""


def cycle(levels: Sequence[Level], first: bool = True) -> Steps:
    """Return the steps of one visit to the first of some levels, the finest."""
    level, *below = levels
    steps = level.descend(first)
    for visit in range(level.visits if below else 0):
        steps = steps + cycle(below, first=not visit)
    return steps + level.ascend(first)
