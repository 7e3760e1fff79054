"""What a term of the equations has to provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.forms.point import VELOCITY, Field, Point, Tensor, inner
from stokes_gen._operator.spaces import Reals, Vector

type Data = Mapping[Any, Any]
"""All that the terms read, at one state. Its arrays are never changed in place.

A number and a field's owned values stand under their names. A ``Law`` says how its keys are made;
its values have the shape (points, cells), or on a face (facets, points).
"""


@dataclass(frozen=True)
class Term:
    """A summand of the weak form. It may be nonlinear in any field, and nonsymmetric.

    A term holds no values, only choices. It states ``force`` or ``integrand``; its kernel, its
    derivative, that derivative's transpose and its coarse matrix all follow from that.

    Attributes:
        stokes: Whether the Stokes operator's own kernels apply it, for given coefficients.
        smoothed: Whether the smoother knows of it by other means than ``Form.reactions``.
        has_integrand: Whether it is stated by one, as all but a ``NodalTerm`` are.
        switch: The key of some data that it is proportional to. While those are None it is left
            out. If it has an integrand they lie on the cells, which then get ``Layers``' smoother.
    """

    stokes: ClassVar[bool] = False
    smoothed: ClassVar[bool] = False
    has_integrand: ClassVar[bool] = True
    switch: ClassVar[str | None] = None

    @property
    def face(self) -> str | None:
        """The name of the face that it is integrated over, or None for the cells."""
        return None

    def degree(self, k: int) -> int:
        """Return the degree of quadrature on straight cells, for velocities of degree k.

        A term that reads data at the points has no choice: it takes the rule of those points.
        """
        return 2 * k

    def force(self, at: Point) -> Tensor:
        """Return what it adds to the left side of the momentum equation, in strong form."""
        return np.zeros(at.dim, int)

    def integrand(self, at: Point) -> Tensor:
        """Return what it adds to the weak form, which is linear in the test functions."""
        return inner(self.force(at), at.v.value)


def switched_on(terms: Iterable[Term], data: Data) -> tuple[Term, ...]:
    """Return the terms without those that the data switch off."""
    return tuple(each for each in terms if not each.switch or data[each.switch] is not None)


class Entries(NamedTuple):
    """A sparse block of a derivative. Its entries may repeat, and their places never change.

    Rows and columns count a field's local values, ghosts too, in DOLFINx's order.
    """

    row_field: Field
    column_field: Field
    rows: NDArray[np.integer]
    columns: NDArray[np.integer]
    values: Reals

    def transposed(self) -> "Entries":
        """Return the block of the transposed derivative."""
        return Entries(self.column_field, self.row_field, self.columns, self.rows, self.values)


class RankOne(NamedTuple):
    """The matrix left rightᵀ on the owned velocities: a derivative through a sum over all ranks."""

    left: Vector
    right: Vector

    def transposed(self) -> "RankOne":
        """Return its transpose."""
        return RankOne(self.right, self.left)


class NodalDerivative(NamedTuple):
    """A matrix on the owned velocities: d × d blocks at some nodes, plus one of low rank.

    Attributes:
        rows: The places of those nodes' components in a vector; shape (nodes, d).
    """

    rows: NDArray[np.integer]
    blocks: Reals
    low_rank: tuple[RankOne, ...] = ()

    def transposed(self) -> "NodalDerivative":
        """Return its transpose."""
        low_rank = tuple(each.transposed() for each in self.low_rank)
        return NodalDerivative(self.rows, self.blocks.swapaxes(1, 2), low_rank)

    def complex_parts(self) -> "list[NodalDerivative]":
        """Return the real and the imaginary part for a wavenumber, with the factors of a ``Jet``.

        The part of low rank is gone, since such a direction changes no sum around the axis.
        """
        factors = np.array([1, 1, -1j])
        blocks = factors.conj()[:, None] * self.blocks * factors
        return [NodalDerivative(self.rows, each.copy()) for each in (blocks.real, blocks.imag)]

    def entries(self) -> Entries:
        """Return its blocks."""
        places = np.broadcast_arrays(self.rows[:, :, None], self.rows[:, None])
        return Entries(VELOCITY, VELOCITY, *map(np.ravel, (*places, self.blocks)))


@dataclass(frozen=True)
class NodalTerm(Term, ABC):
    """A term of the momentum equation whose quadrature points are nodes. All is collective."""

    has_integrand = False

    @abstractmethod
    def add(self, data: Data, rows: Vector) -> None:
        """Add it to the owned rows."""

    @abstractmethod
    def derivative(self, data: Data, picard: bool) -> NodalDerivative | None:
        """Return its derivative in the velocity, or None if it does not depend on that."""
