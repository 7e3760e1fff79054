"""Cheap inverses of the pressure's mass matrix and of its weighted Laplacian.

Unless a function takes the space, it works in the numbering of ``system.layout.Q``.
"""

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.kernels.library import Kernels
from stokes_gen._operator.matrices import assemble
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import set_owned
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.mass import mass_form
from stokes_gen._operator.terms.viscous import laplace_form
from stokes_gen._solver.fast.chebyshev import Polynomial
from stokes_gen._solver.fast.coarsening import Hierarchy, aggregate, interpolation
from stokes_gen._solver.fast.multigrid import Multigrid
from stokes_gen._solver.fast.sparse import Rows, to_petsc

_ROBIN = 2.5
"""Scales the penalty on open boundaries."""

_OPEN = 0.25
"""A facet is open if this share of its squared normals is free. A closed one next to an opening
shares only a few of its nodes with it."""


def mass_matrix(system: StokesSystem, Q: fem.FunctionSpace) -> PETSc.Mat:
    """Assemble M_Q, in the numbering of ``system.Q`` or of ``system.layout.Q``.

    A viscosity that varies divides it by each cell's mean, since a cell's stiff part holds it all.
    """
    integrand = mass_form(ufl.TrialFunction(Q), ufl.TestFunction(Q))
    if system.coefficients.fields:
        integrand *= system.points.cell_function(1 / system.cell_coefficients()[0])
    return assemble(integrand * system.dx)


def laplacian(system: StokesSystem) -> PETSc.Mat:
    """Assemble L_Q, with rows of the identity on open boundaries."""
    Q = system.layout.Q
    L = assemble(laplace_form(ufl.TrialFunction(Q), ufl.TestFunction(Q)) * system.dx)
    if not system.floating:
        L.zeroRowsColumnsLocal(open_nodes(system, Q).astype(PETSc.IntType))
    return L


def darcy_matrix(system: StokesSystem, mobility: Array) -> PETSc.Mat:
    """Assemble ∫ w ∇p·∇q for a mobility w on the owned cells, with p ≈ 0 on open boundaries.

    The penalty there is what the velocity's mass matrix makes of the boundary term in Bᵀ.
    """
    w = fem.Function(fem.functionspace(system.mesh, ("DG", 0)))
    w.x.array[w.function_space.dofmap.list[: mobility.size, 0]] = mobility
    p, q = ufl.TrialFunction(system.layout.Q), ufl.TestFunction(system.layout.Q)
    form = w * laplace_form(p, q) * ufl.dx(system.mesh, degree=2 * system.degree - 4)
    if not system.floating:
        k, d = system.degree, system.dim
        ds = ufl.Measure("ds", system.mesh, 1, subdomain_data=[(1, open_facets(system).ravel())])
        across = ufl.JacobianInverse(system.mesh) * ufl.FacetNormal(system.mesh)
        inverse_height = ufl.sqrt(ufl.dot(across, across))
        penalty = fem.Constant(system.mesh, _ROBIN * k * (k + d) / 2)
        form += penalty * inverse_height * w * mass_form(p, q) * ds(degree=2 * k - 2)
    return assemble(form)


def open_facets(system: StokesSystem) -> Array:
    """Return (cell, local facet) for the boundary facets that fluid is free to cross."""
    facets, d = cells_and_sides(system.mesh), system.dim
    closures = np.array(system.layout.reference.velocity.entity_closure_dofs[d - 1])
    nodes = system.V.dofmap.list[facets[:, :1], closures[facets[:, 1]]]

    normals, free, flux = fem.Function(system.V), system.free(system.normals), []
    for values in (free, system.normals):
        set_owned(normals, values)
        flux.append((normals.x.array.reshape(-1, d)[nodes] ** 2).sum(axis=(1, 2)))
    return np.ascontiguousarray(facets[flux[0] > _OPEN * flux[1]])


def open_nodes(system: StokesSystem, Q: fem.FunctionSpace) -> Array:
    """Return the owned pressure nodes on open boundaries. Collective."""
    facets, marks = open_facets(system), la.vector(Q.dofmap.index_map)
    closures = np.array(system.layout.reference.pressure.entity_closure_dofs[system.dim - 1])
    marks.array[Q.dofmap.list[facets[:, :1], closures[facets[:, 1]]]] = 1
    marks.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(marks.array[: system.n_p])


def mass_inverse(kernels: Kernels, M: PETSc.Mat, polynomial: Polynomial) -> Multigrid:
    """Return a Chebyshev polynomial for M_Q⁻¹."""
    return Multigrid(kernels, "pressure mass", Hierarchy([M], []), _identity(M), 1, polynomial)


def laplace_inverse(
    kernels: Kernels, system: StokesSystem, L: PETSc.Mat, finest: Polynomial | None = None
) -> Multigrid:
    """Return a multigrid cycle for a Laplacian on the pressure space.

    P2 coarsens to P1 first, unless cells are stretched: aggregates then follow the short direction.
    """
    Q, linear, stretched = system.layout.Q, system.layout.linear_space(), system.layout.anisotropic
    if linear is Q or stretched:
        hierarchy = aggregate(L, "fast_pressure_", stretched)
    else:
        owned = linear.dofmap.index_map.size_local
        P = to_petsc(system.comm, interpolation(linear, Q), owned)
        below = aggregate(L.ptap(P), "fast_pressure_", stretched)
        hierarchy = Hierarchy([L, *below.matrices], [P, *below.prolongators])
    entry = _identity(L)
    return Multigrid(kernels, "pressure AMG", hierarchy, entry, 1, finest, floating=system.floating)


def _identity(matrix: PETSc.Mat) -> Rows:
    first, last = matrix.getOwnershipRange()
    return scipy.sparse.eye_array(last - first, matrix.size[1], k=first, format="csr")
