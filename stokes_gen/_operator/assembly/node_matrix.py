"""Scalar matrices on the velocity's nodes, from which preconditioners are built."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.assembly.assembler import Sweep
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.forms.form import Form
from stokes_gen._operator.forms.point import Field
from stokes_gen._operator.forms.source import Blocks
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.spaces import originals, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.contact import Conductance, conductance_key
from stokes_gen._operator.ties import Ties


class NodeMatrix:
    """The matrix of a scalar field's equation in that field. All methods are collective.

    Args:
        rows: What evaluates the forms.
        free: Whether the field is unknown at each owned node. The other nodes are uncoupled.
        ties: Their leaders take the entries of the nodes that they lead, which are uncoupled too.

    Attributes:
        matrix: What ``assemble`` fills, in DOLFINx's numbering.
    """

    def __init__(
        self,
        system: StokesSystem,
        rows: Rows,
        field: Field,
        free: NDArray[np.bool_],
        ties: Ties | None = None,
    ) -> None:
        self._rows, self._blocks = rows, Blocks(((field, 0),), ((field, 0),), 1)
        nodes, cells = system.V.dofmap.index_map, system.V.dofmap.list[: system.sizes.volumes.size]
        self._V, cells = system.V, originals(system.V, cells)
        labels = np.append(np.arange(*nodes.local_range), nodes.ghosts).astype(PETSc.IntType)
        self._ties, self._own = ties, labels[: free.size if ties else 0]
        if ties:
            labels = with_ghosts(system.V, ties.spread(self._own))[:, 0].astype(labels.dtype)
        self._pattern, self._places = cell_pattern(cells, cells, (labels.size, labels.size))
        self._values, entries = np.zeros(self._pattern.nnz), self._pattern.tocoo()
        unknown = with_ghosts(system.V, free.astype(float))[:, 0] > 0
        row, column = entries.row, entries.col
        self._kept = np.flatnonzero((unknown[row] & unknown[column]) | (row == column))
        self.matrix = PETSc.Mat().createAIJ(((free.size, None),) * 2, comm=system.comm)
        self._field, self._free = field, free
        self._labels = labels[row[self._kept]], labels[column[self._kept]]
        self._sweeps: dict[Form, Sweep] = {}

    def assemble(self, form: Form, data: Data, regular: bool = True) -> None:
        """Fill the matrix with a derivative. If ``regular``, ties leave no zero on its diagonal."""
        assembler, values = self._rows.assembler, self._values
        conductance = data.get(conductance_key(self._field))
        if not self._sweeps:
            self._allocate(conductance)
        if form not in self._sweeps:
            self._sweeps[form] = assembler.matrix(form, self._blocks, self._places, values)
        values.fill(0)
        self._sweeps[form](data)
        for face in self._rows.face_forms(form):
            for each in face.entries(data, lambda _, field: assembler.packed(field, data)):
                if each.values.size:
                    ends = (originals(self._V, nodes) for nodes in (each.rows, each.columns))
                    np.add.at(values, self._pattern[*ends], each.values)
        entries = values[self._kept]
        if conductance:
            entries = np.append(entries, conductance.blocks[self._across])
        self.matrix.setValuesCOO(np.pad(entries, (0, self._own.size)), PETSc.InsertMode.INSERT)
        if self._ties and regular:
            diagonal = self.matrix.getDiagonal()
            found = self._ties.spread(diagonal.array)
            diagonal.array[:] = np.where(found == 0, 1, found)  # in a solid that does not conduct
            self.matrix.setDiagonal(diagonal)

    def _allocate(self, conductance: Conductance | None) -> None:
        """Fix the pattern: that of the cells, and the pairs of nodes across any thin wall."""
        rows, columns = self._labels
        if conductance:
            labels, unknown = (
                conductance.sides.labels,
                conductance.sides.take(self._free.astype(float)) > 0,
            )
            self._across = facet, i, j = np.nonzero(unknown[:, :, None] & unknown[:, None])
            rows, columns = np.append(rows, labels[facet, i]), np.append(columns, labels[facet, j])
        self.matrix.setPreallocationCOO(np.append(rows, self._own), np.append(columns, self._own))
        del self._labels
