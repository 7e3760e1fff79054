"""Exact solves along the lines of nodes that cross stretched cells."""

import numpy as np
import scipy.sparse
import ufl
from dolfinx import la, mesh
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.matrices import velocity_matrix
from stokes_gen._operator.matrix_free.batches import compressed_rows
from stokes_gen._operator.matrix_free.halo import entries_of
from stokes_gen._operator.matrix_free.operator import Array, Operator
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.sparse import rows_of

_IN_TURNS = 16


class Lines:
    """The blocks of A that couple the nodes of each line, factorised. Construction is collective.

    A line is a connected set of the layout's close pairs, so it ends at a rank's border. In cells
    that are long in one direction only, it is a sheet.
    """

    def __init__(self, system: StokesSystem, operator: Operator) -> None:
        layout, d, kernels = system.layout, system.dim, operator.kernels
        self._operator = operator
        nodes, pairs = np.unique(layout.close_pairs, return_inverse=True)
        A = _assemble_around(system, nodes)
        self._count = nodes.size * d
        if not nodes.size:
            return
        graph = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (nodes.size,) * 2)
        line = connected_components(graph, directed=False)[1].repeat(d)
        entries = entries_of(nodes, d)
        blocks = A[entries][:, entries].tocoo()
        blocks.data *= line[blocks.row] == line[blocks.col]
        blocks.eliminate_zeros()

        # Without pivoting, U = D Lᵀ.
        factors = splu(
            blocks.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        L = scipy.sparse.tril(factors.L, -1, format="csr")
        mixed = _interleaved(line[np.argsort(factors.perm_c)])
        order = np.argsort(factors.perm_c)[mixed]
        free = ~system.constraints.fixed[nodes].ravel()[order]
        self._rows = entries_of(layout.u_number[nodes], layout.width, d)[order].astype(np.int32)
        self._L = compressed_rows(kernels, L[mixed][:, mixed])
        self._inverse_D = (free / factors.U.diagonal()[mixed]).astype(kernels.dtype)
        self._entries = L.nnz
        self._work = kernels.zeros(self._count)

    def relax(self, omega: float, r: Array, x: Array) -> Steps:
        """Return the steps that relax the lines, and leave a point update nothing to do there."""
        if not self._count:
            return []
        factors = self._count, self._rows, self._L, self._inverse_D
        vectors = r, self._operator.y, x, self._work
        call = self._operator.kernels.bind("relax_lines", *factors, omega, *vectors)
        return [Step("lines", call, 16 * self._entries + 44 * self._count, 4 * self._entries)]


def _interleaved(lines: Array) -> Array:
    """Return an order in which a few lines take turns, and each keeps its own order.

    A row must wait for those before it in its line, and meanwhile the processor does the others'.
    """
    by_line, sizes = np.argsort(lines, kind="stable"), np.bincount(lines)
    steps = np.empty(lines.size, int)
    steps[by_line] = np.arange(lines.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    groups = np.argsort(np.argsort(sizes, kind="stable")) // _IN_TURNS
    return np.lexsort([lines, steps, groups[lines]])


def _assemble_around(system: StokesSystem, nodes: Array) -> scipy.sparse.csr_array:
    """Return this rank's diagonal block of A, from just the cells that touch anyone's nodes."""
    V, topology = system.V, system.mesh.topology
    marks = la.vector(V.dofmap.index_map)
    marks.array[nodes] = 1
    marks.scatter_forward()
    cells = np.flatnonzero(marks.array[V.dofmap.list].any(axis=1)).astype(np.int32)
    tags = mesh.meshtags(system.mesh, topology.dim, cells, 1)
    form = system.form(ufl.TrialFunction(V), ufl.TestFunction(V))
    some = [each.reconstruct(subdomain_id=1, subdomain_data=tags) for each in form.integrals()]
    matrix = velocity_matrix(system, ufl.Form(some))
    rows = rows_of(matrix.getDiagonalBlock())
    matrix.destroy()
    return rows
