"""The velocity's coarse problem: A on P1, with the constraints of the velocity's vertex nodes."""

import numpy as np
from petsc4py import PETSc

from stokes_gen._common.ranks import largest
from stokes_gen._operator.anchoring import rigid_motions
from stokes_gen._operator.kernels.library import Kernels
from stokes_gen._operator.matrix_free.operator import Array, projection
from stokes_gen._operator.spaces import node_positions
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.coarsening import STRONG, aggregate
from stokes_gen._solver.fast.lagrange import LagrangeMatrices, interpolation, vertex_rows
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.momentum import block_matrix, scalar_entries
from stokes_gen._solver.fast.multigrid import Multigrid
from stokes_gen._solver.fast.sparse import Distributed, Levels, rescaled, scaled_on_both_sides

_KAPPA = 1.5
"""E lies between L and 2L; this multiple of L stands in for it on the scalar levels."""

_CONTRAST = 30
"""Beyond this ratio of viscosities, a stiff body may turn far more easily than L can tell."""


def coarse_cycle(system: StokesSystem, kernels: Kernels, linear: LinearLevel) -> Multigrid:
    """Return the multigrid cycle that corrects velocities in the layout's order. Collective.

    One scalar matrix serves all components, unless some node is free in only some directions:
    a scalar matrix cannot say that, so the levels then have a d × d block for each pair of nodes.
    """
    constraints, layout, matrices = system.constraints, system.layout, linear.matrices
    P = interpolation(linear.space, linear.halo, system.V, layout.u_order)
    vertex_nodes, free = layout.u_order[vertex_rows(P)], np.ones(layout.u_halo.owned)
    some = constraints.fixed_rows // system.dim
    free[layout.u_number[some[constraints.fixed[some].all(axis=1)]]] = 0
    free_vertices = free[layout.u_number[vertex_nodes]]

    fields = system.coefficients.fields
    if fields and largest(system.comm, fields.viscosity.max(initial=0)) ** 2 > _CONTRAST:
        hierarchy = _elastic_levels(system, matrices, vertex_nodes)
    else:
        stiffening = _KAPPA if system.symmetric_stress else 1
        A, blocks = matrices.matrix(scalar_entries(system, matrices, stiffening)), None
        if system.comm.allreduce(constraints.partly_free.size):
            blocks = block_matrix(system, matrices, constraints.projectors(vertex_nodes))
        A = scaled_on_both_sides(A, free_vertices)
        hierarchy = linear.levels(A, "fast_velocity_", blocks)
    # Whatever the cycle leaves in a constrained direction would spread to the free nodes nearby.
    held = np.flatnonzero(np.isin(vertex_nodes, constraints.partly_free) | (free_vertices == 0))
    constrain = projection(kernels, held, constraints.projectors(vertex_nodes[held]))
    P = Distributed(rescaled(P.rows, free, np.ones(P.halo.size)), P.halo)
    return Multigrid(kernels, "velocity AMG", hierarchy, P, kernels.width, constrain=constrain)


def _elastic_levels(
    system: StokesSystem, matrices: LagrangeMatrices, vertex_nodes: Array
) -> Levels:
    """Return GAMG's levels for the true P1 matrix, whose aggregates can turn as well as shift."""
    d, projectors = system.dim, system.constraints.projectors(vertex_nodes)
    finest = block_matrix(system, matrices, projectors, regular=True)
    matrix = finest.to_petsc()
    matrix.setBlockSize(d)
    x = node_positions(system.V)[vertex_nodes]
    x = (x - system.comm.bcast(x[:1])) / system.length
    modes = []
    for mode in (projectors @ rigid_motions(x, True)).transpose(2, 0, 1):
        modes.append(matrix.createVecLeft())
        modes[-1].array[:] = mode.ravel()
        for earlier in modes[:-1]:
            modes[-1].axpy(-modes[-1].dot(earlier), earlier)
        modes[-1].normalize()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=system.comm))
    return aggregate(matrix, "fast_velocity_", STRONG[1] * system.layout.anisotropic).levels(finest)
