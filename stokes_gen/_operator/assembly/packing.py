"""Any field's values in the kernels' numbering."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stokes_gen._operator.forms.point import PRESSURE, VELOCITY, Field
from stokes_gen._operator.kernels.library import Steps, padded, zeros
from stokes_gen._operator.matrix_free.halo import Halo, places_of
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.spaces import Vector

type Array = NDArray[Any]


class Packing:
    """One field's place in a layout. A packed array has the ghosts too."""

    def __init__(self, layout: Layout, field: Field) -> None:
        self._layout, self._vector = layout, field.kind == "vector"
        self._halo: Halo = layout.p_halo if field.kind == "pressure" else layout.u_halo
        self._number = layout.p_number if field.kind == "pressure" else layout.u_number
        self._width = layout.width if self._vector else 1
        self._components = field.components(layout.dim)

    def zeros(self, dtype: DTypeLike) -> Array:
        """Return a packed array."""
        return zeros(padded(self._halo.size) * self._width, dtype)

    def pack(self, owned: Vector, packed: Array) -> None:
        """Write the owned values."""
        if self._vector:
            self._layout.pack(owned, packed)
        else:
            packed[self._number[: owned.size]] = owned

    def unpack(self, packed: Array) -> Vector:
        """Return the owned values."""
        if self._vector:
            return self._layout.unpack(packed, np.empty(self._halo.owned * self._components))
        return packed.take(self._number[: self._halo.owned]).astype(float, copy=False)

    def clear(self, packed: Array) -> None:
        """Set all that a sweep may have written to zero."""
        packed.fill(0)

    def forward(self, packed: Array) -> Steps:
        """Return the steps that fill the ghosts."""
        return self._halo.forward(packed, self._width)

    def reverse(self, packed: Array) -> Steps:
        """Return the steps that add the ghosts to their owners."""
        return self._halo.reverse(packed, self._width)

    def places(self, local: NDArray[np.integer]) -> NDArray[np.intp]:
        """Return where some of the local values, in DOLFINx's order, lie in a packed array."""
        return places_of(local, self._number, self._components, self._width)


class PartialPacking(Packing):
    """The same for a sweep over few cells, which leaves all other nodes alone.

    Args:
        used: Whether each local node belongs to such a cell, on any rank.
    """

    def __init__(self, layout: Layout, field: Field, used: NDArray[np.bool_]) -> None:
        super().__init__(layout, field)
        local = np.flatnonzero(np.repeat(used, self._components))
        self._size, self._places = self._halo.owned * self._components, self.places(local)
        self._owned = local[local < self._size]

    def pack(self, owned: Vector, packed: Array) -> None:
        packed[self._places[: self._owned.size]] = owned.take(self._owned)

    def unpack(self, packed: Array) -> Vector:
        owned = np.zeros(self._size)
        owned[self._owned] = packed.take(self._places[: self._owned.size])
        return owned

    def clear(self, packed: Array) -> None:
        packed[self._places] = 0


def flow_parts(layout: Layout, x: Array) -> dict[Field, Array]:
    """Return a vector of the layout as packed arrays of the velocity and the pressure."""
    return {VELOCITY: x[: layout.offset], PRESSURE: x[layout.offset :]}
