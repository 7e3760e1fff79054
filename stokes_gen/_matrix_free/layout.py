"""The kernels' own numbering of the unknowns, over DOLFINx's partition."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from numpy.typing import NDArray

from stokes_gen._kernels.library import padded, zeros
from stokes_gen._kernels.tables import Reference
from stokes_gen._matrix_free.geometry import split_cells
from stokes_gen._matrix_free.halo import Halo, entries_of
from stokes_gen._matrix_free.stretch import close_pairs


class Layout:
    """Vectors as [owned velocities, ghosts | owned pressures, ghosts], and the cells that use them.

    Velocity nodes are numbered by the first straight cell that touches them. During a sweep, a
    growing head of the product is then final, and can be consumed while it is in the cache. Nodes
    that need more than the sweep come last: those shared with other ranks, and those on lines.
    Owned pressures keep DOLFINx's order. Construction is collective.

    Attributes:
        straight: The owned straight cells.
        curved: The owned curved cells, with their geometry on ``rule``.
        close_pairs: The pairs of DOLFINx nodes that make up the smoother's lines.
        stretched: Whether these are more than a few slivers make.
        u_number: The new number of each local velocity node of DOLFINx.
        p_number: The same for the pressure.
        first_cell: For each node that a sweep settles, its first cell's place in ``straight``.
        last_cell: Likewise, the last cell that touches it or any node before it.
        offset: Where the pressure starts.
        size: The length of a vector.
    """

    def __init__(self, V: fem.FunctionSpace, Q: fem.FunctionSpace, quadrature_degree: int) -> None:
        self.V, self.Q, self.comm = V, Q, V.mesh.comm
        self.reference = Reference(V.ufl_element().basix_element, Q.ufl_element().basix_element)
        self.dim, self.width = self.reference.dim, self.reference.width
        self.rule = self.reference.rule(quadrature_degree)
        self.straight, self.curved = split_cells(V.mesh, self.rule)
        self.close_pairs = close_pairs(V, self.reference, (self.straight, self.curved))

        nodes, count = V.dofmap.index_map, self.straight.cells.size
        on_lines = self.comm.allreduce(np.unique(self.close_pairs).size)
        self.stretched = bool(on_lines > 0.02 * nodes.size_global)
        shared = la.vector(nodes)
        shared.array[nodes.size_local :] = 1
        shared.scatter_reverse(la.InsertMode.add)
        touched = V.dofmap.list[self.straight.cells]
        places = np.arange(count, dtype=np.int32).repeat(touched.shape[1])
        first = np.full(shared.array.size, count, np.int32)
        last = np.zeros_like(first)
        np.minimum.at(first, touched.ravel(), places)
        np.maximum.at(last, touched.ravel(), places)
        first[shared.array > 0] = first[self.close_pairs.ravel()] = count
        order = np.argsort(first[: nodes.size_local], kind="stable")
        head = order[: np.count_nonzero(first < count)]
        self.first_cell, self.last_cell = first[head], np.maximum.accumulate(last[head])
        self.u_number, self.u_halo = self._renumber(V, order)
        self.p_number, self.p_halo = self._renumber(Q, np.arange(Q.dofmap.index_map.size_local))

        self.offset = padded(self.u_halo.size) * self.width
        self.size = self.offset + padded(self.p_halo.size)
        velocities = entries_of(self.u_number[: nodes.size_local], self.width, self.dim)
        self._entries = np.concatenate([velocities, self.offset + np.arange(self.p_halo.owned)])

    def _renumber(
        self, space: fem.FunctionSpace, order: NDArray[np.integer]
    ) -> tuple[NDArray[np.int32], Halo]:
        """Number the owned nodes in ``order``, and the ghosts as their owners then do."""
        nodes = space.dofmap.index_map
        owned, labels = nodes.size_local, la.vector(nodes, dtype=np.int64)
        labels.array[order] = np.arange(*nodes.local_range)
        labels.scatter_forward()
        ghost_order = np.argsort(labels.array[owned:])
        number = np.empty(labels.array.size, np.int32)
        number[np.concatenate([order, owned + ghost_order])] = np.arange(number.size)
        return number, Halo(self.comm, owned, labels.array[owned:][ghost_order])

    def pack(self, x: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Put a vector of the system, or only its velocities, into the kernels' order."""
        out = zeros(self.size, x.dtype) if out is None else out
        out[self._entries[: x.size]] = x
        return out

    def unpack(self, x: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Put a vector into the system's order; ``out`` may have room for only the velocities."""
        entries = self._entries if out is None else self._entries[: out.size]
        return x.take(entries, out=out, mode="clip")  # the default mode goes through a copy
