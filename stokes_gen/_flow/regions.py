"""A property that a case gives by regions, at fixed points of the mesh."""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np
from numpy.typing import NDArray

from mesh_gen import Domain, MeshError
from stokes_gen._common.errors import InputError
from stokes_gen._common.text import counted, place
from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.model import Property
from stokes_gen._nonlinear.problem import OutOfRangeError
from stokes_gen._operator.faces import Face
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals


def in_regions(
    given: Property, domain: Domain, cells: NDArray[np.integer]
) -> Iterator[tuple[NDArray[np.bool_], Field]]:
    """Yield each of a property's formulas, with which of some cells it holds in."""
    left = np.ones(cells.size, bool)
    for name in sorted(given.regions, key=lambda name: name.casefold() == "default"):
        inside = left.copy()
        if name.casefold() != "default":
            try:
                inside &= np.isin(cells, domain.region(name))
            except MeshError as error:
                raise InputError(f"{given.key}.regions: {error}") from None
        left &= ~inside
        yield inside, given.regions[name]


class Spread:
    """Evaluates it. Construction is collective, and a call does not communicate.

    Where regions overlap, the first in the case wins.

    Args:
        where: The cells' quadrature points, or a face's.
        elsewhere: The value in cells that no region covers. With None, those are refused.
        factors: What multiplies it in each owned cell, if anything does.

    Attributes:
        positions: Those of the points; the last axis has the coordinates.
    """

    def __init__(
        self,
        given: Property,
        domain: Domain,
        where: Points | Face,
        elsewhere: float | None = None,
        factors: Reals | None = None,
    ) -> None:
        self.given, self._elsewhere, on_face = given, elsewhere, isinstance(where, Face)
        self.positions: Reals = where.points if isinstance(where, Face) else where.positions
        shape, x = self.positions.shape[:-1], self.positions.reshape(-1, self.positions.shape[-1])
        cells = np.broadcast_to(where.cells[:, None] if on_face else where.cells, shape).ravel()
        self._factors = None if factors is None else factors[cells].reshape(shape)
        left, self._regions = np.ones(cells.size, bool), []
        for inside, field in in_regions(given, domain, cells):
            left &= ~inside
            self._regions.append((slice(None) if inside.all() else np.flatnonzero(inside), field))
        self._bind()
        if elsewhere is None and not on_face:
            found = domain.mesh.comm.allgather((np.unique(cells[left]).size, x[left][:1].tolist()))
            if count := sum(each for each, _ in found):
                point = min(point for _, points in found for point in points)
                raise InputError(
                    f"{given.key}.regions: no value for {counted(count, 'cell')}, such as the one "
                    f"at {place(point)}. Add their region, or a default for the rest."
                )

    def shifted(self, axis: int, steps: Reals) -> "Spread":
        """Return it at points that are moved along an axis, but keep their regions."""
        other = copy(self)
        other.positions = self.positions.copy()
        other.positions[..., axis] += steps
        other._bind()
        return other

    def _bind(self) -> None:
        x = self.positions.reshape(-1, self.positions.shape[-1])
        self._parts = [(at, field.at(x[at], 1, finite=False)) for at, field in self._regions]

    def __call__(self, t: float, known: Mapping[str, Reals] | None = None) -> Reals:
        """Return the values, unchecked, given any further variables at the points."""
        values = np.full(self.positions.shape[:-1], self._elsewhere or 0.0)
        for at, sample in self._parts:
            more = {name: each.ravel()[at] for name, each in (known or {}).items()}
            values.ravel()[at] = sample(t, more)[:, 0]
        return values if self._factors is None else values * self._factors

    def check(
        self,
        values: Reals,
        valid: NDArray[np.bool_],
        demand: str,
        t: float,
        known: Mapping[str, Reals] | None = None,
    ) -> None:
        """Refuse, on this rank alone, the first value that does not meet a demand."""
        if valid.all():
            return
        at, known = np.unravel_index(np.argmin(valid), valid.shape), known or {}
        state = [f"t = {t:.6g}"] * self.given.moves
        state += [
            f"{name} = {known[name][at]:.6g}" for name in known if name in self.given.variables
        ]
        raise OutOfRangeError(
            f"{self.given.key}: must be {demand}, but is {values[at]:.3g} at "
            f"{place(self.positions[at])}" + (f", where {' and '.join(state)}" if state else "")
        )
