"""Fields of coefficients in the form that the kernels take."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Fields
from stokes_gen._operator.kernels.library import Kernels, Step
from stokes_gen._operator.kernels.tables import BUNDLE, LINKS
from stokes_gen._operator.matrix_free.batches import by_lane, compressed_rows, tabulated
from stokes_gen._operator.matrix_free.layout import Layout

type Array = NDArray[Any]


class RuleValues:
    """The layout's ``Rule`` of api.h, with ``count`` values at each point of some cells."""

    def __init__(self, kernels: Kernels, layout: Layout, cells: Array, count: int) -> None:
        self._cells, self._lanes = cells, kernels.lanes
        batches, points = -(-cells.size // kernels.lanes), layout.rule.weights.size
        self._values = kernels.zeros((batches, points, count, kernels.lanes))
        self.rule = tabulated(kernels, layout.rule, count=count, values=self._values)

    def fill(self, fields: list[Array]) -> None:
        """Take the values from fields on all owned cells."""
        for k, field in enumerate(fields):
            self._values[:, :, k] = by_lane(field[:, self._cells], self._lanes, self._values.dtype)


class CellFields:
    """The viscosity and the resistance: small matrices on straight cells, values on curved ones.

    Attributes:
        arrays: Those matrices, by their names in the ``Chains`` of api.h.
        curved: Those values.
    """

    def __init__(self, kernels: Kernels, layout: Layout, resisting: bool) -> None:
        self._layout = layout
        self._fields: Fields | None = None
        self.curved = RuleValues(kernels, layout, layout.curved.cells, 2)
        reference, links = layout.reference, layout.chain_fields["bundles"] * LINKS
        sizes = {"viscosities": reference.pressure.dim**2}
        if resisting:
            sizes["resistances"] = reference.velocity.dim * (reference.velocity.dim + 1) // 2
        self.arrays = {name: kernels.zeros((links, size, BUNDLE)) for name, size in sizes.items()}
        self._groups: list[tuple[Array, ...]] = [
            (*layout.chains.places(corners), *reference.weighted_products(layout.rule, corners))
            for corners in itertools.permutations(range(layout.cell_dim + 1))
        ]

    def fill(self, fields: Fields) -> None:
        """Take new values."""
        if fields is self._fields:
            return
        self._fields, straight, resistance = fields, self._layout.straight, fields.resistance
        self.curved.fill([fields.viscosity] + ([] if resistance is None else [resistance]))
        for links, lanes, members, projection, mass in self._groups:
            cells = straight.cells[members]
            self.arrays["viscosities"][links, :, lanes] = fields.viscosity[:, cells].T @ projection
            if resistance is not None:
                weighted = resistance[:, cells] * straight.determinant[:, members]
                self.arrays["resistances"][links, :, lanes] = weighted.T @ mass


class SparseRows:
    """A small matrix between packed arrays, such as a face's, whose entries may repeat."""

    def __init__(self, kernels: Kernels, rows: Array, columns: Array) -> None:
        width = int(columns.max(initial=0)) + 1
        keys, self._places = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        rows, starts = np.unique(keys // width, return_index=True)
        csr = np.zeros(keys.size, kernels.dtype), keys % width, np.append(starts, keys.size)
        matrix = scipy.sparse.csr_array(csr, (rows.size, width))
        self._kernels, self._values = kernels, matrix.data
        self._arguments = rows.size, rows.astype(np.int32), compressed_rows(kernels, matrix)

    def fill(self, entries: Array) -> None:
        """Take new values."""
        self._values[:] = np.bincount(self._places, entries.ravel(), self._values.size)

    def step(self, x: Array, y: Array) -> Step:
        """Return the step that adds the product with x to y."""
        return Step("boundary term", self._kernels.bind("add_rows", *self._arguments, x, y))
