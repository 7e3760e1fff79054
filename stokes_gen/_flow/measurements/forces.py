"""The force of the fluid on a boundary, from the residual of the momentum equation."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from numpy.typing import NDArray

from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import Vector, assemble_owned, set_owned
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.viscous import stress_form


def force_functionals(
    system: StokesSystem, facets: NDArray[np.int32]
) -> list[tuple[Vector, Vector]]:
    """Return (a, c) for each direction, such that the force is a·x + c·reaction. Collective.

    Let w be a unit vector at the nodes of the boundary Γ, and zero at all others. Tested with w,
    the momentum equation leaves ∫ t·w over the whole boundary, where t is the natural traction of
    the viscous form. That converges twice as fast as the stress itself. Two corrections follow:

    - Where Γ touches another boundary, w reaches one facet into it. That part is taken out.
    - The gradient form's t lacks μ∇uᵀn. It is added as μ(∇uᵀ − div u I)n, which holds only
      derivatives along Γ, and so is exactly zero on a wall.
    """
    V, mesh, d = system.V, system.mesh, system.dim
    ds = _split_boundary(system, facets)
    w, mu, n = (
        fem.Function(V),
        fem.Constant(mesh, float(system.coefficients.mu)),
        ufl.FacetNormal(mesh),
    )
    u, p = ufl.TestFunction(V), ufl.TestFunction(system.Q)

    viscous = mu * ufl.dot(stress_form(u, system.symmetric_stress) * n, w) * ds(1)
    if not system.symmetric_stress:
        viscous -= mu * ufl.dot(ufl.grad(u).T * n - ufl.div(u) * n, w) * ds(0)
    pressure = -p * ufl.dot(n, w) * ds(1)
    compiled = compile_form(viscous), compile_form(pressure)

    nodes = fem.locate_dofs_topological(V, d - 1, np.asarray(facets, np.int32))
    functionals = []
    for direction in range(d):
        values = np.zeros(system.n_u)
        values[nodes[nodes < system.n_u // d] * d + direction] = 1
        set_owned(w, values)
        functionals.append((np.concatenate([assemble_owned(form) for form in compiled]), -values))
    return functionals


def _split_boundary(system: StokesSystem, facets: NDArray[np.int32]) -> ufl.Measure:
    """Return ds with some exterior facets as subdomain 0, and all the others as subdomain 1."""
    others = np.setdiff1d(exterior_facet_indices(system.mesh.topology), facets)
    domains = [cells_and_sides(system.mesh, each).ravel() for each in (facets, others)]
    return ufl.ds(
        system.mesh, subdomain_data=list(enumerate(domains)), degree=system.quadrature_degree
    )
