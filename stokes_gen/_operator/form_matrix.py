"""A derivative in the velocity, the pressure and perhaps a scalar as one matrix, for factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.assembly.assembler import Assembler, Sweep
from stokes_gen._operator.forms.form import Form
from stokes_gen._operator.forms.point import PRESSURE, VELOCITY, Field
from stokes_gen._operator.forms.source import Blocks
from stokes_gen._operator.forms.term import Data, Entries
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import (
    Indices,
    Reals,
    images_of,
    local_count,
    originals,
    with_ghosts,
)
from stokes_gen._operator.system import StokesSystem


class _Part(NamedTuple):
    """The cells' entries between the unknowns on two kinds of nodes."""

    blocks: Blocks
    pattern: scipy.sparse.csr_array
    places: Indices
    values: Reals


class FormMatrix:
    """Π K Π, with a diagonal in the constrained directions. All methods are collective.

    Its pattern stays the same, so that a factorisation can keep its analysis. Its rows are those of
    the system's vectors, followed by the scalar's.

    Args:
        scalar: A further field, and whether it is unknown at each owned node.

    Attributes:
        matrix: What ``assemble`` fills.
    """

    def __init__(
        self,
        system: StokesSystem,
        assembler: Assembler,
        scalar: tuple[Field, NDArray[np.bool_]] | None = None,
    ) -> None:
        self._system, self._assembler = system, assembler
        V, Q, d = system.V, system.Q, system.dim
        owned, nodes = system.n_u // d, originals(V, np.arange(local_count(V), dtype=np.int32))
        size = system.size + owned * bool(scalar)
        numbers = (system.comm.exscan(size) or 0) + np.arange(size, dtype=float)
        u, p = system.split(numbers[: system.size])
        labels = {VELOCITY: with_ghosts(V, u, d)[nodes], PRESSURE: with_ghosts(Q, p)}
        projectors = system.constraints.projectors(np.arange(owned)).ravel()
        free = {VELOCITY: with_ghosts(V, projectors, d * d)[nodes].reshape(-1, d, d)}
        free[PRESSURE] = np.ones((local_count(Q), 1, 1))
        if scalar:
            labels[scalar[0]] = with_ghosts(V, numbers[system.size :])[nodes]
            free[scalar[0]] = with_ghosts(V, scalar[1].astype(float))[nodes, None]
        self._labels = np.concatenate([e.ravel() for e in labels.values()]).astype(PETSc.IntType)
        starts = np.cumsum([0, *(each.size for each in labels.values())]).tolist()
        self._starts = dict(zip(labels, starts, strict=False))
        self._held = _block_diagonal([np.eye(e.shape[1]) - e for e in free.values()]).tocoo()
        if images := images_of(V):  # They take their originals' components and labels.
            free[VELOCITY][images.first :] = images.matrix @ free[VELOCITY][images.first :]
        self._free = _block_diagonal(list(free.values()))

        at_nodes = tuple(
            (f, i) for f in labels if f != PRESSURE for i in range(f.components(system.dim))
        )
        kinds = at_nodes, ((PRESSURE, 0),)
        self._parts = [self._part(kinds[i], kinds[j]) for i, j in [(0, 0), (0, 1), (1, 0)]]
        self._sweeps: dict[Form, list[Sweep]] = {}
        self._size, self._sizes = size, list[int]()
        self.matrix: PETSc.Mat = None

    def assemble(self, form: Form, data: Data, more: Sequence[Entries]) -> PETSc.Mat:
        """Fill the matrix with a form's part on the cells, and some further entries."""
        if form not in self._sweeps:
            self._sweeps[form] = [
                self._assembler.matrix(form, each.blocks, each.places, each.values)
                for each in self._parts
            ]
        for part, sweep in zip(self._parts, self._sweeps[form], strict=True):
            part.values.fill(0)
            sweep(data)
        sizes = [each.values.size for each in more]
        if self.matrix is None or self._system.comm.allreduce(sizes != self._sizes):
            self._allocate(more)
            self._sizes = sizes
        own = [each.values.ravel() for each in self._parts]
        values = np.concatenate([*own, *(each.values.ravel() for each in more)])
        # Each rank adds its own cells' share of that diagonal, at the size of the node's entries.
        held = self._held.data * (self._diagonals @ np.abs(values))
        entries = [values[self._sources] * self._factors, held, np.zeros(self._labels.size)]
        self.matrix.setValuesCOO(np.concatenate(entries), PETSc.InsertMode.INSERT)
        return self.matrix

    def _part(
        self, rows: tuple[tuple[Field, int], ...], columns: tuple[tuple[Field, int], ...]
    ) -> _Part:
        system = self._system
        spaces = [system.Q if each[0][0] == PRESSURE else system.V for each in (rows, columns)]
        nodes = [each.dofmap.list[: system.sizes.volumes.size] for each in spaces]
        height, width = map(local_count, spaces)
        pattern, places = cell_pattern(nodes[0], nodes[1], (height, width))
        values = np.zeros((pattern.nnz, len(columns), len(rows)))
        return _Part(Blocks(rows, columns, len(rows)), pattern, places, values)

    def _places(self, nodes: Indices, components: Sequence[tuple[Field, int]]) -> Indices:
        """Return the local numbers of some nodes' unknowns; shape (nodes, components)."""
        d, starts = self._system.dim, self._starts
        return np.column_stack([starts[f] + nodes * f.components(d) + i for f, i in components])

    def _allocate(self, more: Sequence[Entries]) -> None:
        """Find to which of the matrix's entries each value adds, and with which factor."""
        pairs = []
        for part in self._parts:
            ends = part.pattern.tocoo()
            rows, columns = (
                self._places(ends.row, part.blocks.rows)[:, None],
                self._places(ends.col, part.blocks.columns)[..., None],
            )
            pairs.append([each.ravel() for each in np.broadcast_arrays(rows, columns)])
        starts = self._starts
        pairs += [[starts[e.row_field] + e.rows, starts[e.column_field] + e.columns] for e in more]
        rows, columns = (np.concatenate(each) for each in zip(*pairs, strict=True))
        self._diagonals = self._mean_diagonals(rows, columns)

        by_row = self._free[rows].tocoo()
        by_both = self._free[columns[by_row.row]].tocoo()
        self._sources = by_row.row[by_both.row]
        self._factors = by_row.data[by_both.row] * by_both.data
        held, labels = self._held, self._labels
        self.matrix = PETSc.Mat().createAIJ(((self._size, None),) * 2, comm=self._system.comm)
        self.matrix.setPreallocationCOO(
            np.concatenate([labels[by_row.col[by_both.row]], labels[held.row], labels]),
            np.concatenate([labels[by_both.col], labels[held.col], labels]),
        )

    def _mean_diagonals(self, rows: Indices, columns: Indices) -> scipy.sparse.csr_array:
        """Return what takes the values to the mean diagonal at the node of each held entry."""
        d, vectors, count = self._system.dim, self._starts[PRESSURE], self._labels.size
        places, on = np.arange(count), np.flatnonzero(rows == columns)
        firsts = np.where(places < vectors, places - places % d, places)
        shares = np.where(rows[on] < vectors, 1 / d, 1.0)
        sums = scipy.sparse.csr_array((shares, (firsts[rows[on]], on)), (count, rows.size))
        return sums[firsts[self._held.row]]


def leak_entries(system: StokesSystem) -> list[Entries]:
    """Return the two blocks of ``terms.leak``."""
    lost = Entries(PRESSURE, VELOCITY, system.leak.row, system.leak.col, -system.leak.data)
    return [lost, lost.transposed()._replace(values=system.leak.data)]


def _block_diagonal(fields: Sequence[Reals]) -> scipy.sparse.csr_array:
    """Return the matrix with each field's blocks along its diagonal, without their zeros."""
    parts = []
    for blocks in fields:
        count, d, _ = blocks.shape
        bsr = blocks, np.arange(count), np.arange(count + 1)
        parts.append(scipy.sparse.bsr_array(bsr, (count * d, count * d)))
    whole = scipy.sparse.block_diag(parts, "csr")
    whole.eliminate_zeros()
    return whole
