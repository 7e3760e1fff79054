"""Exact solves along the lines of nodes that cross stretched cells."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.matrix_free.halo import Halo, entries_of
from stokes_gen._operator.matrix_free.operator import Array, Operator
from stokes_gen._operator.spaces import touched
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.lagrange import LagrangeMatrices
from stokes_gen._solver.fast.line_factors import Factors
from stokes_gen._solver.fast.momentum import block_matrix

_LARGEST_SHARED = 2000
"""A rank's part of a sheet that has more nodes than this is solved by itself."""


class Lines:
    """The blocks of A that couple the nodes of each line, factorised. Construction is collective.

    A line is a connected set of the layout's close pairs. In cells that are long in one direction
    only, it is a sheet. One that crosses a border is solved whole by every rank that it touches.
    """

    def __init__(self, system: StokesSystem, operator: Operator) -> None:
        layout, d, comm = system.layout, system.dim, system.comm
        self._operator, self._dim, halo = operator, d, layout.u_halo
        pairs, first, end = layout.u_number[layout.close_pairs], halo.first, halo.first + halo.owned
        nodes, line = _connected(pairs)
        on_border = np.bincount(line, np.isin(nodes, layout.u_number[layout.shared])) > 0
        A = _assemble(system, nodes, np.where(on_border[line], 0, line + 1))
        crossing = on_border & (np.bincount(line) < _LARGEST_SHARED)
        crossing = crossing[line[np.searchsorted(nodes, pairs[0])]]

        def rows(owned: Array) -> tuple[Array, Array]:
            free = ~system.constraints.fixed[layout.u_order[owned]].ravel()
            return entries_of(owned.astype(np.int32), layout.width, d), free

        theirs = halo.labels[pairs[:, crossing]]
        shared, line = _connected(np.hstack(comm.allgather(theirs)))
        own = (shared >= first) & (shared < end)
        self._halo = None
        if shared.size:
            foreign = np.flatnonzero(np.isin(line, line[own]) & ~own)
            self._halo, order = (
                Halo(comm, int(own.sum()), foreign),
                np.r_[np.flatnonzero(own), foreign],
            )
            self._rows, self._free = rows(shared[own] - first)
            places = np.arange(d * order.size)
            self._crossing = Factors(
                operator.kernels, A, shared[order], line[order], places, places >= 0
            )
        inside = ~crossing & (pairs < end - first).all(axis=0)
        nodes, line = _connected(pairs[:, inside & ~np.isin(pairs + first, shared).any(axis=0)])
        self._inside = Factors(operator.kernels, A, nodes + first, line, *rows(nodes))
        A.destroy()

    def relax(self, omega: float, r: Array, x: Array) -> Steps:
        """Return the steps that relax the lines, and leave a point update nothing to do there."""
        y = self._operator.y
        if not self._halo:
            return self._inside.steps(omega, r, y, x)
        rows, own = self._rows, slice(self._rows.size)
        work = np.zeros((3, self._dim * self._halo.size), y.dtype)

        def gather() -> None:
            work[1:], wanted = 0, r[rows]
            work[0, own], y[rows] = wanted - y[rows], wanted

        def scatter() -> None:
            x[rows] += self._free * work[2, own]

        return [
            Step("lines", gather),
            *self._halo.forward(work[0], self._dim),
            *self._crossing.steps(omega, *work),
            Step("lines", scatter),
            *self._inside.steps(omega, r, y, x),
        ]


def _connected(pairs: Array) -> tuple[Array, Array]:
    """Return the pairs' nodes in order, and the number of each one's connected set."""
    nodes, ends = np.unique(pairs, return_inverse=True)
    graph = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(ends)), (nodes.size,) * 2)
    return nodes, connected_components(graph, directed=False)[1]


def _assemble(system: StokesSystem, nodes: Array, line: Array) -> PETSc.Mat:
    """Return A's entries within the lines, in the layout's numbering.

    Args:
        line: That of each of some nodes. All that reach another rank are line 0, since they may
            join there.
    """
    layout, halo = system.layout, system.layout.u_halo
    groups = np.full(halo.size, -1, np.int32)
    groups[layout.u_number[touched(system.V, layout.close_pairs)]] = 0
    groups[nodes] = line
    cells = layout.u_number.take(system.V.dofmap.list[: layout.aspects.size])
    matrices = LagrangeMatrices(layout, layout.reference.velocity, cells, halo, groups)
    projectors = system.constraints.projectors(layout.u_order)
    return block_matrix(system, matrices, projectors, regular=True).to_petsc()
