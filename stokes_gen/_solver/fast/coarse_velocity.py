"""The velocity's coarse problem: A on P1, with the constraints of the velocity's vertex nodes."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from stokes_gen._common.ranks import largest
from stokes_gen._operator.anchoring import rigid_motions
from stokes_gen._operator.kernels.library import Kernels
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.matrix_free.operator import Array, projection
from stokes_gen._operator.spaces import node_positions
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.coarsening import (
    Hierarchy,
    aggregate,
    for_blocks,
    interpolation,
)
from stokes_gen._solver.fast.multigrid import Multigrid
from stokes_gen._solver.fast.sparse import (
    localize,
    row_numbers,
    rows_of,
    to_petsc,
    with_ghosts,
)

_KAPPA = 1.5
"""E lies between L and 2L; this multiple of L stands in for it on the scalar levels."""

_CONTRAST = 30
"""Beyond this ratio of viscosities, a stiff body may turn far more easily than L can tell."""


def coarse_cycle(system: StokesSystem, kernels: Kernels) -> Multigrid:
    """Return the multigrid cycle that corrects velocities in the layout's order. Collective.

    One scalar matrix serves all components, unless some node is free in only some directions:
    a scalar matrix cannot say that, so the levels then have a d × d block for each pair of nodes.
    """
    constraints, linear = system.constraints, system.layout.linear_space()
    P, fixed = interpolation(linear, system.V), constraints.fixed.all(axis=1)
    at_vertices = np.flatnonzero(np.diff(P.indptr) == 1)
    vertex_nodes = at_vertices[np.argsort(P.indices[P.indptr[at_vertices]])]

    fields = system.coefficients.fields
    if fields and largest(system.comm, fields.viscosity.max(initial=0)) ** 2 > _CONTRAST:
        hierarchy = _elastic_hierarchy(system, vertex_nodes)
    else:
        scalar = _scalar_matrix(system, linear, fixed[vertex_nodes])
        hierarchy = aggregate(scalar, "fast_velocity_", system.layout.anisotropic)
        if system.comm.allreduce(constraints.partly_free.size):
            blocks = _block_matrix(system, constraints.projectors(vertex_nodes))
            hierarchy = for_blocks(hierarchy, blocks, system.dim)
    # Whatever the cycle leaves in a constrained direction would spread to the free nodes nearby.
    held = np.flatnonzero(np.isin(vertex_nodes, constraints.partly_free) | fixed[vertex_nodes])
    constrain = projection(kernels, held, constraints.projectors(vertex_nodes[held]))
    P.data *= ~fixed[row_numbers(P)]
    P = P[np.argsort(system.layout.u_number[: P.shape[0]])]
    return Multigrid(kernels, "velocity AMG", hierarchy, P, kernels.width, constrain=constrain)


def _elastic_hierarchy(system: StokesSystem, vertex_nodes: Array) -> Hierarchy:
    """Return GAMG's levels for the true P1 matrix, whose aggregates can turn as well as shift."""
    d, layout, constraints = system.dim, system.layout, system.constraints
    projectors = constraints.projectors(vertex_nodes)
    matrix = _block_matrix(system, projectors, regular=True)
    x = node_positions(system.V)[vertex_nodes]
    x = (x - system.comm.bcast(x[:1])) / system.volume ** (1 / d)
    modes = []
    for mode in (projectors @ rigid_motions(x, True)).transpose(2, 0, 1):
        modes.append(matrix.createVecLeft())
        modes[-1].array[:] = mode.ravel()
        for earlier in modes[:-1]:
            modes[-1].axpy(-modes[-1].dot(earlier), earlier)
        modes[-1].normalize()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=system.comm))
    return aggregate(matrix, "fast_velocity_", layout.anisotropic)._replace(block=d, flat=True)


def _scalar_matrix(system: StokesSystem, linear: fem.FunctionSpace, fixed: Array) -> PETSc.Mat:
    """Assemble M/τ + κμL."""
    u, v = ufl.TrialFunction(linear), ufl.TestFunction(linear)
    matrix = assemble(system.form(u, v, decoupled=_KAPPA))
    diagonal = matrix.getDiagonal()
    matrix.zeroRowsColumnsLocal(np.flatnonzero(fixed).astype(PETSc.IntType))
    matrix.setDiagonal(diagonal)
    return matrix


def _block_matrix(system: StokesSystem, projectors: Array, regular: bool = False) -> PETSc.Mat:
    """Assemble Π A Π on vector P1, given the owned vertices' blocks of Π.

    Args:
        regular: Gives the constrained directions a diagonal, so that GAMG can take the matrix.
    """
    d = system.dim
    linear = system.layout.linear_space((d,))
    u, v = ufl.TrialFunction(linear), ufl.TestFunction(linear)
    A = rows_of(assemble(system.form(u, v)), d)
    local, halo = localize(system.comm, A, len(projectors))
    Pi, rows, columns = with_ghosts(halo, projectors), row_numbers(A), local.indices
    held = np.trace(Pi, axis1=1, axis2=2) < d - 0.5  # A projector's trace is its rank.
    some = np.flatnonzero(held[rows] | held[columns])
    diagonal = some[rows[some] == columns[some]]
    sizes = np.trace(A.data[diagonal], axis1=1, axis2=2)[:, None, None] / d
    A.data[some] = Pi[rows[some]] @ A.data[some] @ Pi[columns[some]]
    A.data[diagonal] += regular * sizes * (np.eye(d) - Pi[rows[diagonal]])
    matrix = to_petsc(system.comm, A)
    matrix.setBlockSize(d if regular else 1)
    return matrix
