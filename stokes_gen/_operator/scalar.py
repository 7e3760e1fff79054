"""The equation of a carried and diffused scalar T, which lives on the velocity's nodes.

With R = ∂T/∂t + u·∇T − s, its rows are

    ∫ (R + (T − ΠT) div u) v + κ ∇T·∇v + δ (R − κ ΔT) u·∇v.

Π interpolates linearly. The discrete velocity is solenoidal only against the pressure's space, and
the term with Π makes up for that: the scalar is conserved exactly, and a constant stays constant.
δ is the streamline factor of scalar.c, which is zero wherever the mesh resolves the scalar.
"""

from typing import Any

import numpy as np
import scipy.sparse
from dolfinx import la

from stokes_gen._operator.coefficients import PointValues
from stokes_gen._operator.kernels.library import Kernels, aligned
from stokes_gen._operator.matrix_free.batches import batched, by_lane, curvature, tabulated
from stokes_gen._operator.spaces import Indices, Reals, Vector
from stokes_gen._operator.system import StokesSystem

type Given = PointValues | float


class NodeMatrices:
    """Matrices that couple the velocity's nodes, each rank's part from its own cells.

    A matrix is the array of its entries in ``pattern``, which has the local nodes, ghosts too.

    Attributes:
        places: Where each cell's entries lie; shape (cells, nodes, nodes).
        owned: The number of owned nodes.
    """

    def __init__(self, system: StokesSystem) -> None:
        self.index_map, nodes = system.V.dofmap.index_map, system.points.nodes.T
        self._sums, self.owned = la.vector(self.index_map), self.index_map.size_local
        size, side = self._sums.array.size, nodes.shape[1]
        starts = np.arange(0, nodes.size + 1, side, dtype=np.int32)
        csr = np.ones(nodes.size, bool), nodes.ravel(), starts
        incidence = scipy.sparse.csr_array(csr, (len(nodes), size))
        self.pattern = (incidence.T.tocsr() @ incidence).sorted_indices()
        self.pattern.data = np.arange(self.pattern.nnz, dtype=np.int32)
        at = nodes.repeat(side, axis=1).ravel(), np.tile(nodes, side).ravel()
        self.places = self.pattern[at].reshape(-1, side, side)
        self._diagonal = self.pattern.diagonal()

    def with_ghosts(self, owned: Vector) -> Reals:
        """Return the values at all local nodes. Collective."""
        self._sums.array[: self.owned] = owned
        self._sums.scatter_forward()
        return np.array(self._sums.array)

    def summed(self, local: Reals) -> Vector:
        """Return the owned rows of all ranks' parts. Collective."""
        self._sums.array[:] = local
        self._sums.scatter_reverse(la.InsertMode.add)
        return np.array(self._sums.array[: self.owned])

    def from_cells(self, blocks: Reals, cells: Indices | slice = slice(None)) -> Reals:
        """Return the matrix that some cells' blocks add up to."""
        places = self.places[cells].ravel()
        return np.bincount(places, blocks.ravel(), self.pattern.nnz).astype(float)

    def times(self, matrix: Reals, local: Reals) -> Reals:
        """Return this rank's part of a product with values at the local nodes."""
        self.pattern.data = matrix
        return np.asarray(self.pattern @ local)

    def diagonal(self, matrix: Reals) -> Vector:
        """Return the owned entries of the diagonal. Collective."""
        return self.summed(matrix[self._diagonal] * (np.diff(self.pattern.indptr) > 0))


class ScalarOperator:
    """Evaluates those rows, and their derivatives, on this rank's cells. No communication."""

    def __init__(self, system: StokesSystem, matrices: NodeMatrices) -> None:
        layout, self._matrices = system.layout, matrices
        self.kernels = kernels = Kernels(
            system.comm, layout.reference, np.float64, False, "../terms/scalar.c"
        )
        rule, d = layout.rule, system.dim
        excess = rule.u_basis[:, 0].copy()
        excess[:, : d + 1] -= np.column_stack([1 - rule.points.sum(axis=1), rule.points])
        self._shared = {"excess": aligned(excess, float), "places": matrices.places}
        self._sets = [
            (
                batched(kernels, layout, cells),
                tabulated(kernels, rule),
                curvature(kernels, layout, rule, cells is layout.curved),
                by_lane(cells.cells[None], kernels.lanes, np.int32),
                by_lane(system.points.nodes[:, cells.cells], kernels.lanes, np.int32),
            )
            for cells in (layout.straight, layout.curved)
            if cells.cells.size
        ]

    def rows(self, nodal: Reals, diffusivity: Given, source: Given) -> Reals:
        """Return them at the local nodes.

        Args:
            nodal: The components of u, then T and ∂T/∂t, each as a row over the local nodes.
        """
        out = np.zeros(nodal.shape[1])
        return self._assemble(self.kernels.lib.SCALAR_ROWS, nodal, diffusivity, source, 0.0, out)

    def by_itself(self, nodal: Reals, diffusivity: Given, factor: Given) -> Reals:
        """Return their derivative in T, given that of ∂T/∂t − s."""
        return self._assemble(self.kernels.lib.SCALAR_OWN, nodal, diffusivity, 0.0, factor)

    def by_other(self, nodal: Reals, diffusivity: Given, factor: Given) -> Reals:
        """Return their derivative in another scalar, given that of −s."""
        return self._assemble(self.kernels.lib.SCALAR_OTHER, nodal, diffusivity, 0.0, factor)

    def by_wind(self, nodal: Reals, diffusivity: Given, source: Given) -> list[Reals]:
        """Return their derivatives in the components of u."""
        modes = self.kernels.lib.SCALAR_WIND + np.arange(self.kernels.dim)
        return [self._assemble(mode, nodal, diffusivity, source, 0.0) for mode in modes]

    def _assemble(
        self,
        mode: int,
        nodal: Reals,
        diffusivity: Given,
        source: Given,
        factor: Given,
        out: Reals | None = None,
    ) -> Reals:
        out = np.zeros(self._matrices.pattern.nnz) if out is None else out
        fields = {"diffusivity": diffusivity, "source": source, "factor": factor}
        given = {name: self._given(field) for name, field in fields.items()}
        for *where, cells, nodes in self._sets:
            data = self.kernels.struct(
                "Scalar",
                cells=cells,
                nodes=nodes,
                size=nodal.shape[1],
                nodal=nodal,
                **self._shared,
                **{name: each[0] for name, each in given.items()},
            )
            self.kernels.bind("assemble_scalar", *where, data, mode, out)()
        return out

    def _given(self, field: Given) -> Any:
        values = np.ascontiguousarray(field, float)
        stride = values.shape[1] if values.ndim > 1 else 0
        return self.kernels.struct("Given", values=values, stride=stride)
