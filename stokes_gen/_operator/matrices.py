"""The system's blocks as PETSc matrices, with the constraints built in."""

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import set_owned
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.divergence import divergence_form
from stokes_gen._operator.terms.outflow import block_entries
from stokes_gen._operator.terms.revolved import weighted_form


def assemble(form: ufl.Form, bcs: list[fem.DirichletBC] | None = None) -> PETSc.Mat:
    """Compile and assemble a bilinear form; rows and columns of ``bcs`` become the identity's."""
    from dolfinx.fem.petsc import assemble_matrix  # slow to import, and ``fast`` needs none

    matrix = assemble_matrix(compile_form(form), bcs=bcs)
    matrix.assemble()
    return matrix


def velocity_matrix(
    system: StokesSystem,
    form: ufl.Form | None = None,
    *,
    keep_columns: bool = False,
    outflow: bool = False,
) -> PETSc.Mat:
    """Assemble Π X Π + (I − Π) for a form X on the velocity space, by default for A.

    Args:
        keep_columns: Assemble Π X + (I − Π), which is not symmetric. No node may slip.
        outflow: Whether a given form gets the outflow's term, as A does.
    """
    whole = outflow or form is None
    if form is None:
        form = system.form(ufl.TrialFunction(system.V), ufl.TestFunction(system.V))
    matrix = assemble(form, None if keep_columns else system.constraints.bcs)
    if whole and system.outflow:
        _add_outflow(system, matrix, keep_columns)
    if keep_columns:
        rows = np.flatnonzero(system.constraints.fixed) + matrix.owner_range[0]
        matrix.zeroRows(rows.astype(PETSc.IntType))
        return matrix
    if not system.constraints.slips:
        return matrix
    along = _slip_projector(system)
    projected = matrix.ptap(along)
    # Normal directions get the size of their node's diagonal, so that the block stays well scaled.
    sizes = matrix.getDiagonal()
    by_node = sizes.array.reshape(-1, system.dim)
    by_node[:] = -by_node.mean(axis=1, keepdims=True)
    along.shift(-1)
    along.diagonalScale(L=sizes)
    projected.axpy(1, along)
    return projected


def divergence_matrix(system: StokesSystem, *, keep_columns: bool = False) -> PETSc.Mat:
    """Assemble B Π, or with ``keep_columns`` B itself."""
    integrand = divergence_form(ufl.TrialFunction(system.V), ufl.TestFunction(system.Q))
    form = weighted_form(integrand * system.dx, system.mesh)
    matrix, leak = assemble(form, None if keep_columns else system.constraints.bcs), system.leak
    if system.constraints.slip.leaks is not None:
        for row, column, value in zip(leak.row.tolist(), leak.col.tolist(), leak.data, strict=True):
            matrix.setValueLocal(row, column, -value, addv=True)
        matrix.assemble()
    if keep_columns:
        return matrix
    return matrix.matMult(_slip_projector(system)) if system.constraints.slips else matrix


def _add_outflow(system: StokesSystem, matrix: PETSc.Mat, keep_columns: bool) -> None:
    assert system.outflow
    set_owned(free := fem.Function(system.V), 1.0 - system.constraints.fixed.ravel())
    (rows, columns), blocks = block_entries(system.outflow), system.outflow_blocks()
    kept = free.x.array[rows] * (1 if keep_columns else free.x.array[columns])
    blocks = blocks * kept.reshape(blocks.shape)
    for nodes, block in zip(system.outflow.cell_nodes.astype(PETSc.IntType), blocks, strict=True):
        matrix.setValuesBlockedLocal(nodes, nodes, block.ravel(), addv=True)
    matrix.assemble()


def _slip_projector(system: StokesSystem) -> PETSc.Mat:
    """Return the block-diagonal matrix that removes the normal velocity of slipping nodes."""
    d, slip = system.dim, system.constraints.slip
    nodes = system.V.dofmap.index_map
    blocks = np.tile(np.eye(d), (nodes.size_local, 1, 1))
    blocks[slip.nodes] = slip.projectors
    rows = scipy.sparse.bsr_array(
        (blocks, np.arange(*nodes.local_range), np.arange(nodes.size_local + 1)),
        shape=(system.n_u, nodes.size_global * d),
    ).tocsr()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    size = (system.n_u, nodes.size_global * d)
    return PETSc.Mat().createAIJ((size, size), bsize=d, csr=csr, comm=system.comm)
