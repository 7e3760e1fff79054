"""Data of the terms that depend on sums over the whole velocity, such as a boundary's flow rate."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from stokes_gen._operator.forms.term import Data, RankOne, Term
from stokes_gen._operator.spaces import Vector

type MomentumRows = Callable[[Iterable[Term], Mapping[Any, Any]], Vector]
"""Returns the rows that some terms give on the cells, with some of the data replaced."""


class Summed(Protocol):
    """Both methods are collective, and get the flow's terms and all their other data."""

    def data(
        self, w: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> dict[str, Vector | None]:
        """Return its data for a velocity. None switches a term off, and does so on all ranks."""

    def low_rank(
        self, u: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> list[RankOne]:
        """Return the derivative of the momentum rows through those data."""
