"""Linear velocities and pressures as a part of the system's spaces."""

import numpy as np
import scipy.sparse

from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import Vector, cells_of_nodes
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.lagrange import interpolation, vertex_rows
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.sparse import with_ghosts
from stokes_gen._solver.oseen.cylindrical import in_axes, local_axes

_DIGITS = 12
"""Beyond these, a hat function's value at a node is rounding."""


class Embedding:
    """Moves vectors between the two. Construction and all methods are collective.

    A coarse vector has a row of four for each owned vertex: its velocity, its pressure, and in 2D a
    zero.

    Attributes:
        linear: The scalar space that numbers the vertices.
        scalar: The matrix from the local vertices to the owned velocity nodes.
        axes: Those of the velocity's local nodes, if coarse vectors are ``cylindrical``.
        halo: The exchange for those vertices.
        held: The owned vertices whose velocity is not free.
        anchors: The owned vertices among the system's own.
        projectors: Onto the free directions of each owned vertex; shape (vertices, 4, 4).
    """

    def __init__(self, level: LinearLevel) -> None:
        system = level.system
        layout, constraints, d = system.layout, system.constraints, system.dim
        self.linear, self._d, self._n_u = level.space, d, system.n_u
        self.halo = level.halo
        to_u, to_p = (interpolation(self.linear, self.halo, each) for each in (system.V, system.Q))
        self._u_nodes, self._p_nodes = vertex_rows(to_u), vertex_rows(to_p)
        self.anchors = np.flatnonzero(system.anchors[self._p_nodes])
        self.scalar, owned = to_u.rows, self.halo.owned

        self.axes, p = local_axes(system.V), to_p.rows.tocoo()
        rows, columns, values = self._velocity_entries(system)
        free = ~constraints.fixed.ravel()[rows]
        rows = np.append(layout.places(rows[free]), layout.offset + layout.p_number[p.row])
        rows, columns = (
            rows.astype(np.int32),
            np.append(columns[free], 4 * p.col + d).astype(np.int32),
        )
        values = np.append(values[free], p.data).astype(np.float32)
        self._up = scipy.sparse.csr_array(
            (values, (rows, columns)), (layout.size, 4 * self.halo.size)
        )
        self._down = self._up.T.tocsr()

        self.projectors = np.tile(np.eye(4), (owned, 1, 1))
        self.projectors[:, :d, :d] = in_axes(
            constraints.projectors(self._u_nodes), self.axes, self._u_nodes
        )
        self.held = np.flatnonzero(np.einsum("nii->n", self.projectors) < 3.5)
        # Most projectors only pick some axes.
        held = self.projectors[self.held]
        slanted = (held * (1 - np.eye(4))).any(axis=(1, 2))
        self._slanted, self._blocks = self.held[slanted], held[slanted]
        self._fixed = entries_of(self.held, 4)[np.einsum("nii->ni", held).ravel() == 0]

    def _velocity_entries(self, system: StokesSystem) -> tuple[Array, Array, Array]:
        """Return the rows in a vector of the system, the coarse columns, and the values."""
        d, V = self._d, system.V
        if self.axes is None:
            u = self.scalar.tocoo()
            return entries_of(u.row, d), entries_of(u.col, 4, d), u.data.repeat(d)
        cells, places = cells_of_nodes(V, slice(self._n_u // d))
        points = V.element.basix_element.points
        hats = np.column_stack([1 - points.sum(axis=1), points]).round(_DIGITS)[places]
        node, corner = np.nonzero(hats)
        blocks = (
            hats[node, corner, None, None] * self.axes[V.dofmap.list[cells[node], corner], :d, :d]
        )
        k, i, j = np.nonzero(blocks)
        return (
            d * node[k] + i,
            4 * self.linear.dofmap.list[cells[node], corner][k] + j,
            blocks[k, i, j],
        )

    def values(self, x: Vector) -> Array:
        """Return a vector of the system at the vertices."""
        coarse, d = np.zeros((self.halo.owned, 4)), self._d
        coarse[:, :d] = x[: self._n_u].reshape(-1, d)[self._u_nodes]
        coarse[:, d] = x[self._n_u + self._p_nodes]
        return (
            coarse
            if self.axes is None
            else np.einsum("ni,nij->nj", coarse, self.axes[self._u_nodes])
        )

    def _project(self, coarse: Array) -> Array:
        """Remove the constrained directions in place."""
        coarse.put(self._fixed, 0)
        coarse[self._slanted] = np.einsum("nij,nj->ni", self._blocks, coarse[self._slanted])
        return coarse

    def restrict(self, r: Array) -> Array:
        """Return the coarse part of a residual in the kernels' layout."""
        local = self._down @ r
        run(self.halo.reverse(local, 4))
        return self._project(local.reshape(-1, 4)[: self.halo.owned])

    def prolong(self, coarse: Array) -> Array:
        """Project a coarse vector, and return it in the kernels' layout; slip is left to do."""
        return np.asarray(self._up @ with_ghosts(self.halo, self._project(coarse)).ravel())

    def smoothed(self, values: Vector) -> Vector:
        """Return local means of numbers at the owned velocity nodes."""
        sums = self.scalar.T @ np.column_stack([values, np.ones(values.size)])
        run(self.halo.reverse(sums.reshape(-1), 2))
        weighted, weights = sums[: self.halo.owned].T
        return np.asarray(self.scalar @ with_ghosts(self.halo, weighted / weights))
