"""Cheap inverses of the pressure's mass matrix and of its weighted Laplacian.

Unless a function takes the space, it works in the numbering of ``system.layout.Q``.
"""

import itertools

import numpy as np
from dolfinx import fem, la

from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.kernels.library import Kernels
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast.chebyshev import Polynomial
from stokes_gen._solver.fast.coarsening import STRONG, aggregates
from stokes_gen._solver.fast.galerkin import galerkin
from stokes_gen._solver.fast.lagrange import LagrangeMatrices, interpolation
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.multigrid import Multigrid
from stokes_gen._solver.fast.sparse import Distributed, compressed, scaled_on_both_sides

_PREFIX = "fast_pressure_"

_ROBIN = 2.5
"""Scales the penalty on open boundaries."""

_OPEN = 0.25
"""A facet is open if this share of its squared normals is free. A closed one next to an opening
shares only a few of its nodes with it."""


def mass_matrix(system: StokesSystem, matrices: LagrangeMatrices) -> Distributed:
    """Assemble M_Q.

    A viscosity that varies divides it by each cell's mean, since a cell's stiff part holds it all.
    """
    weights = 1 / system.cell_coefficients()[0][None] if system.coefficients.fields else None
    return matrices.matrix(matrices.mass(weights))


def laplacian(system: StokesSystem, matrices: LagrangeMatrices) -> Distributed:
    """Assemble L_Q, with rows and columns of zeros on open boundaries."""
    free = np.ones(system.n_p)
    if not system.enclosed:
        free[open_nodes(system, system.layout.Q)] = 0
    return scaled_on_both_sides(matrices.matrix(matrices.plain_stiffness), free)


def darcy_matrix(system: StokesSystem, matrices: LagrangeMatrices, mobility: Array) -> Distributed:
    """Assemble ∫ w ∇p·∇q for a mobility w on the owned cells, with p ≈ 0 on open boundaries.

    The penalty there is what the velocity's mass matrix makes of the boundary term in Bᵀ.
    """
    entries = matrices.stiffness(mobility[None])
    if not system.enclosed:
        k, d, face = system.degree, system.cell_dim, Face(system.V, open_facets(system))
        across = np.einsum("fqai,fqi->fqa", face.inverse_jacobians, face.normals)
        penalty = _ROBIN * k * (k + d) / 2 * np.linalg.norm(across, axis=2)
        basis, weights = (
            face.basis_of(system.Q),
            penalty * face.weights * mobility[face.cells, None],
        )
        blocks = (basis * weights[..., None]).swapaxes(1, 2) @ basis
        np.add.at(entries, matrices.places[face.cells], blocks)
    return matrices.matrix(entries)


def open_facets(system: StokesSystem) -> Array:
    """Return (cell, local facet) for the boundary facets that fluid is free to cross."""
    facets, d = cells_and_sides(system.mesh), system.cell_dim
    closures = np.array(system.layout.reference.velocity.entity_closure_dofs[d - 1])
    nodes = system.V.dofmap.list[facets[:, :1], closures[facets[:, 1]]]

    both = system.free(system.normals), system.normals
    flux = [(with_ghosts(system.V, each, system.dim)[nodes] ** 2).sum(axis=(1, 2)) for each in both]
    return np.ascontiguousarray(facets[flux[0] > _OPEN * flux[1]])


def open_nodes(system: StokesSystem, Q: fem.FunctionSpace) -> Array:
    """Return the owned pressure nodes on open boundaries. Collective."""
    facets, marks = open_facets(system), la.vector(Q.dofmap.index_map)
    closures = np.array(system.layout.reference.pressure.entity_closure_dofs[system.cell_dim - 1])
    marks.array[Q.dofmap.list[facets[:, :1], closures[facets[:, 1]]]] = 1
    marks.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(marks.array[: system.n_p])


def mass_inverse(kernels: Kernels, M: Distributed, polynomial: Polynomial) -> Multigrid:
    """Return a Chebyshev polynomial for M_Q⁻¹."""
    return Multigrid(kernels, "pressure mass", [(M, None)], _identity(M), 1, polynomial)


def laplace_inverse(
    kernels: Kernels,
    system: StokesSystem,
    linear: LinearLevel,
    L: Distributed,
    finest: Polynomial | None = None,
) -> Multigrid:
    """Return a multigrid cycle for a Laplacian on the pressure space.

    P2 coarsens to P1 first, unless cells are stretched: aggregates then follow the short direction.
    """
    if system.degree == 2:
        hierarchy = linear.levels(L, _PREFIX)
    elif system.layout.anisotropic:
        hierarchy = aggregates(L, _PREFIX, STRONG[2]).levels(L)
    else:
        P = interpolation(linear.space, linear.halo, system.layout.Q)
        hierarchy = itertools.chain([(L, P)], linear.levels(galerkin(L, P), _PREFIX))
    entry = _identity(L)
    return Multigrid(
        kernels, "pressure AMG", hierarchy, entry, 1, finest, floating=system.closed_pieces
    )


def _identity(matrix: Distributed) -> Distributed:
    comm, owned = matrix.halo.comm, matrix.halo.owned
    starts = np.arange(owned + 1, dtype=np.int32)
    rows = compressed(np.ones(owned), starts[:-1], starts, owned)
    return Distributed(rows, Halo(comm, owned, starts[:0]))
