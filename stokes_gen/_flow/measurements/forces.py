"""The force of the fluid on a boundary, from the residual of the momentum equation."""

import numpy as np
from dolfinx.mesh import exterior_facet_indices
from numpy.typing import NDArray

from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Vector, sum_at_nodes, touched
from stokes_gen._operator.system import StokesSystem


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
    V, d, mu = system.V, system.dim, system.coefficients.mu
    on, exterior = touched(V, Face(V, facets).nodes), exterior_facet_indices(system.mesh.topology)
    near = exterior[on[V.dofmap.list[cells_and_sides(system.mesh, exterior)[:, 0]]].any(axis=1)]
    face, own = Face(V, near), np.isin(near, facets)[:, None]
    weights, n = face.weights * face.values(on.astype(float)), face.normals

    # The integrals of w ∂φ/∂xᵢ nⱼ, for each of the cells' basis functions φ.
    slopes = np.einsum("fqai,fqj->faij", face.cell_basis[1], mu * weights[..., None] * n)
    turned, own = slopes.swapaxes(2, 3).copy(), own[..., None, None]
    if face.inverse_radius is not None:  # The divergence has the radial velocity over the radius.
        hoop = (mu * weights * face.inverse_radius)[..., None] * n
        turned[..., 1] += np.einsum("fqa,fqi->fai", face.cell_basis[0], hoop)
    rows = np.einsum("faii->fa", slopes)[..., None, None] * np.eye(d)
    if system.symmetric_stress:
        rows = np.where(own, 0, rows + slopes)
    else:
        rows = np.where(own, turned - slopes, rows)
    pushes = np.einsum("fqk,fq,fqi->fki", face.basis_of(system.Q), weights * ~own[..., 0, 0], -n)
    rows = sum_at_nodes(V, face.cell_nodes, rows.reshape(*face.cell_nodes.shape, d * d))
    pushes = sum_at_nodes(system.Q, system.Q.dofmap.list[face.cells], pushes)[: system.n_p]
    rows, owned = rows[: system.n_u // d].reshape(-1, d, d), on[: system.n_u // d]
    return [
        (np.append(axis @ rows, pushes @ axis), -np.outer(owned, axis).ravel())
        for axis in system.geometry.reported(np.eye(d))
    ]
