"""Cells and quadrature rules in the form that the kernels take."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike, NDArray

from stokes_gen._operator.kernels.library import Kernels, aligned
from stokes_gen._operator.kernels.tables import Rule
from stokes_gen._operator.matrix_free.geometry import CellSet
from stokes_gen._operator.matrix_free.layout import Layout


def tabulated(kernels: Kernels, rule: Rule, **coefficients: Any) -> Any:
    """Return the ``Rule`` of api.h."""
    names = ("weights", "u_basis", "p_basis")
    tables = {name: aligned(getattr(rule, name), kernels.dtype) for name in names}
    return kernels.struct("Rule", points=rule.weights.size, **tables, **coefficients)


def by_lane(values: NDArray[Any], lanes: int, dtype: DTypeLike) -> NDArray[Any]:
    """Go from shape (rows, cells) to (batches, rows, lanes). The last cell fills the last batch."""
    rows, count = values.shape
    filled = np.concatenate([values, *[values[:, -1:]] * (-count % lanes)], 1, dtype=dtype)
    return aligned(filled.reshape(rows, -(-count // lanes), lanes).swapaxes(0, 1), dtype)


def batched(kernels: Kernels, layout: Layout, cells: CellSet) -> Any:
    """Return the ``Cells`` of api.h. Those that only fill the last batch have no measure."""
    lanes, count, points = kernels.lanes, cells.cells.size, len(cells.determinant)
    measure = layout.cell_dim**2
    parts = [cells.inverse.reshape(points, measure, count), cells.determinant[:, None]]
    if cells.inverse_radius is not None:
        parts += [each * cells.inverse_radius[:, None] for each in (1, layout.geometry.wavenumber)]
    rows = np.concatenate(parts, 1, dtype=kernels.dtype)
    per_point = rows.shape[1]
    geometry = by_lane(rows.reshape(points * per_point, count), lanes, kernels.dtype)
    geometry[-1:, measure::per_point, count % lanes or lanes :] = 0
    u_nodes = layout.u_number[layout.V.dofmap.list[cells.cells]].T * layout.width
    return kernels.struct(
        "Cells",
        batches=len(geometry),
        u_nodes=by_lane(u_nodes, lanes, np.int32),
        p_nodes=by_lane(layout.Q.dofmap.list[cells.cells].T, lanes, np.int32),
        points=points,
        geometry=geometry,
    )


def compressed_rows(kernels: Kernels, matrix: scipy.sparse.csr_array) -> Any:
    """Return a matrix as the ``Rows`` of api.h. Values of the kernels' precision are shared."""
    return kernels.struct(
        "Rows",
        starts=matrix.indptr.astype(np.int32),
        columns=matrix.indices.astype(np.int32),
        values=matrix.data.astype(kernels.dtype, copy=False),
    )
