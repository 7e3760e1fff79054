"""The matrix A = M/τ + μE of the momentum equation, on P1 or on a part of the velocity's space."""

import numpy as np

from stokes_gen._operator.matrix_free.integrals import hoop_weights
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.lagrange import LagrangeMatrices
from stokes_gen._solver.fast.sparse import Distributed, row_numbers, with_ghosts


def scalar_entries(system: StokesSystem, matrices: LagrangeMatrices, stiffening: float) -> Array:
    """Return those of M/τ + κμL for a given κ, with the drag."""
    coefficients, fields = system.coefficients, system.coefficients.fields
    entries = stiffening * coefficients.mu * matrices.stiffness(_viscosities(system, matrices))
    entries += matrices.plain_mass / coefficients.tau
    if fields and fields.resistance is not None:
        entries += matrices.mass(fields.resistance)
    return entries


def block_matrix(
    system: StokesSystem, matrices: LagrangeMatrices, projectors: Array, regular: bool = False
) -> Distributed:
    """Assemble Π A Π with a block for each pair of nodes, given the owned ones' blocks of Π.

    Args:
        regular: Gives the constrained directions a diagonal, so that the matrix has an inverse.
    """
    d = system.dim
    blocks = scalar_entries(system, matrices, 1)[:, None, None] * np.eye(d)
    if system.symmetric_stress:
        more = matrices.transposed_gradients(_viscosities(system, matrices))
        blocks[:, : system.cell_dim, : system.cell_dim] += system.coefficients.mu * more
    if system.geometry.revolved:
        hoops = matrices.mass(hoop_weights(system.layout, _viscosities(system, matrices)))
        stiffness = system.geometry.hoop_stiffness(system.symmetric_stress)
        blocks += system.coefficients.mu * hoops[:, None, None] * stiffness
    A, halo = matrix = matrices.matrix(blocks)
    Pi, rows, columns = with_ghosts(halo, projectors), row_numbers(A), A.indices
    held = np.trace(Pi, axis1=1, axis2=2) < d - 0.5  # A projector's trace is its rank.
    some = np.flatnonzero(held[rows] | held[columns])
    diagonal = some[rows[some] == columns[some]]
    sizes = np.trace(A.data[diagonal], axis1=1, axis2=2)[:, None, None] / d
    A.data[some] = Pi[rows[some]] @ A.data[some] @ Pi[columns[some]]
    A.data[diagonal] += regular * sizes * (np.eye(d) - Pi[rows[diagonal]])
    return matrix


def _viscosities(system: StokesSystem, matrices: LagrangeMatrices) -> Array | None:
    """Where the gradients are constant, each cell's mean is all that counts."""
    fields = system.coefficients.fields
    if fields and matrices.element.degree == 1:
        return system.points.means(fields.viscosity)[None]
    return fields.viscosity if fields else None
