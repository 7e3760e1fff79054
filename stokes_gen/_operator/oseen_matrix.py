"""An Oseen operator as one PETSc matrix, for a factorisation."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from stokes_gen._operator.forms.form import Form
from stokes_gen._operator.forms.point import FLOW, PRESSURE, VELOCITY, Field
from stokes_gen._operator.forms.source import Blocks
from stokes_gen._operator.forms.term import Entries
from stokes_gen._operator.matrix_free.pattern import cell_pattern
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import Reals, images_of, local_count, originals, with_ghosts
from stokes_gen._operator.system import StokesSystem


def oseen_matrix(operator: OseenOperator) -> PETSc.Mat:
    """Assemble Π K Π, with a diagonal in the constrained directions. Collective.

    Its rows are numbered like the system's vectors. The nodal terms' parts of low rank, which
    would fill it, are left out.
    """
    system, form = operator.system, operator.form
    leak = Entries(PRESSURE, VELOCITY, system.leak.row, system.leak.col, -system.leak.data)
    parts = [*operator.boundary_entries, leak, leak.transposed()._replace(values=-leak.values)]
    parts += [_from_cells(operator, form, row, column) for row in FLOW for column in FLOW]
    return _constrained(system, parts)


def imaginary_matrix(operator: OseenOperator) -> PETSc.Mat:
    """Likewise assemble the imaginary part that a wavenumber gives it, without the faces' terms."""
    parts = [each.entries() for each in operator.imaginary_nodal]
    parts.append(_from_cells(operator, operator.form.imaginary, VELOCITY, VELOCITY))
    return _constrained(operator.system, parts)


def _constrained(system: StokesSystem, parts: list[Entries]) -> PETSc.Mat:
    d = system.dim
    first = system.comm.exscan(system.size) or 0
    numbers = system.split(first + np.arange(system.size, dtype=float))
    nodes = originals(system.V, np.arange(local_count(system.V), dtype=np.int32))
    labels = np.append(
        with_ghosts(system.V, numbers[0], d)[nodes], with_ghosts(system.Q, numbers[1])
    )
    projectors = system.constraints.projectors(np.arange(system.n_u // d))
    projectors = with_ghosts(system.V, projectors.ravel(), d * d)[nodes].reshape(-1, d, d)
    starts = {VELOCITY: 0, PRESSURE: len(projectors) * d}

    rows = np.concatenate([starts[each.row_field] + each.rows for each in parts])
    columns = np.concatenate([starts[each.column_field] + each.columns for each in parts])
    values = np.concatenate([each.values for each in parts])
    K = scipy.sparse.csr_array((values, (rows, columns)), (labels.size, labels.size))
    if images := images_of(system.V):  # They take their originals' components and labels.
        turns = np.tile(np.eye(d), (len(nodes), 1, 1))
        turns[images.first :] = images.matrix
        turned = _block_diagonal(turns, labels.size, 1)
        K = turned.T @ K @ turned

    # Each rank adds its own cells' share of that diagonal, at the size of the node's own entries.
    sizes = np.abs(K.diagonal()[: starts[PRESSURE]]).reshape(-1, d).mean(axis=1)
    free = _block_diagonal(projectors, labels.size, 1)
    held = _block_diagonal(sizes[:, None, None] * (np.eye(d) - projectors), labels.size, 0)
    return _distributed(system, (free @ K @ free + held).tocoo(), labels)


def _from_cells(operator: OseenOperator, form: Form, row: Field, column: Field) -> Entries:
    system = operator.system
    spaces = [system.Q if each == PRESSURE else system.V for each in (row, column)]
    nodes = [each.dofmap.list[: system.sizes.volumes.size] for each in spaces]
    height, width = map(local_count, spaces)
    pattern, places = cell_pattern(nodes[0], nodes[1], (height, width))
    m, n = row.components(system.dim), column.components(system.dim)
    blocks = Blocks(tuple((row, i) for i in range(m)), tuple((column, j) for j in range(n)), m)
    values = np.zeros((pattern.nnz, n, m))
    if (row, column) != (PRESSURE, PRESSURE):
        operator.assembler(float).matrix(form, blocks, places, values)(operator.at.data)
    csr = values.swapaxes(1, 2), pattern.indices, pattern.indptr
    whole = scipy.sparse.bsr_array(csr, (height * m, width * n)).tocoo()
    return Entries(row, column, whole.row, whole.col, whole.data)


def _block_diagonal(blocks: Reals, size: int, rest: float) -> scipy.sparse.csr_array:
    count, d, _ = blocks.shape
    bsr = blocks, np.arange(count), np.arange(count + 1)
    velocities = scipy.sparse.bsr_array(bsr, (count * d, count * d))
    pressures = rest * scipy.sparse.eye_array(size - count * d)
    return scipy.sparse.block_diag([velocities, pressures], "csr")


def _distributed(system: StokesSystem, local: scipy.sparse.coo_array, labels: Reals) -> PETSc.Mat:
    """Return the sum of the ranks' parts, with every diagonal entry stored."""
    labels = labels.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(((system.size, None),) * 2, comm=system.comm)
    matrix.setPreallocationCOO(*(np.append(labels[e], labels) for e in (local.row, local.col)))
    matrix.setValuesCOO(np.append(local.data, np.zeros(labels.size)), PETSc.InsertMode.INSERT)
    return matrix
