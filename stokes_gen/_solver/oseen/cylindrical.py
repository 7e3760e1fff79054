"""Radial and azimuthal components, in which a sector's preconditioner sees no seam.

Its matrices treat all components alike, or aggregate them across the seam. That suits a smooth flow
only in components that are the same on both faces.
"""

import numpy as np
import scipy.sparse
from dolfinx import fem

from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import Indices, Reals, node_positions, seam_of
from stokes_gen._solver.oseen.blocks import BlockMatrix


def local_axes(V: fem.FunctionSpace) -> Reals | None:
    """Return each local node's axes as columns, padded to 4 × 4; None except on a sector."""
    if not (seam := seam_of(V.mesh)):
        return None
    d, x = V.mesh.geometry.dim, node_positions(V)
    axes = np.tile(np.eye(4), (len(x), 1, 1))
    axes[:, :d, :d] = seam.turn.axes(x)
    return axes


def in_axes(blocks: Reals, axes: Reals | None, nodes: Array) -> Reals:
    """Return Cartesian blocks at some nodes in the axes of those."""
    if axes is None:
        return blocks
    own = axes[nodes, : blocks.shape[1], : blocks.shape[1]]
    return np.asarray(own.swapaxes(1, 2) @ blocks @ own)


class CellBlocks:
    """Where the kernels add the cells' Cartesian blocks, which ``finish`` brings into a matrix.

    Args:
        places: The matrix's block for each pair of a cell's nodes.
        nodes: Those nodes in the velocity's space.
        axes: From ``local_axes``. With None, the kernels add to the matrix itself.

    Attributes:
        places: The blocks of ``values`` that take those pairs.
    """

    def __init__(
        self, matrix: BlockMatrix, places: Array, nodes: Indices, axes: Reals | None
    ) -> None:
        self._matrix, self.places, self.values, self._sum = matrix, places, matrix.values, None
        if axes is not None:
            pairs, self.places = cell_pattern(nodes, nodes, (len(axes), len(axes)))
            targets, ends = np.empty(pairs.nnz, np.int32), pairs.tocoo()
            targets[self.places] = places
            entries = np.ones(pairs.nnz, matrix.values.dtype), (targets, np.arange(pairs.nnz))
            self._sum = scipy.sparse.csr_array(entries, (len(matrix.values), pairs.nnz))
            self.values = matrix.kernels.zeros((pairs.nnz, *matrix.values.shape[1:]))
            self._axes, self._ends = axes.astype(matrix.values.dtype), (ends.row, ends.col)

    def finish(self) -> None:
        """Complete the matrix's owned rows. Collective."""
        whole = self._matrix.values
        if self._sum is not None:
            (rows, columns), side = self._ends, whole.shape[1]
            # A block is stored by columns.
            turned = (
                self._axes[columns, :side, :side].swapaxes(1, 2) @ self.values @ self._axes[rows]
            )
            whole.reshape(len(whole), -1)[:] = self._sum @ turned.reshape(len(turned), 4 * side)
        self._matrix.sum_over_ranks()
