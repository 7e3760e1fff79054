"""What a half plane changes in the UFL forms, from which a factorisation assembles its matrix."""

import math

import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from stokes_gen._operator.geometry import geometry_of


def gradient_form(u: Expr) -> Expr:
    """Return a velocity's gradient. A trial or test function's is that in space."""
    mesh = u.ufl_function_space().mesh if isinstance(u, ufl.Argument) else None
    if mesh is None or not (geometry := geometry_of(mesh)).revolved:
        return ufl.grad(u)
    across = ufl.as_matrix(geometry.around.tolist()) * u / ufl.SpatialCoordinate(mesh)[1]
    within = [[u[i].dx(0), u[i].dx(1)] if i < geometry.dim else [0, 0] for i in range(3)]
    return ufl.as_matrix([[*row, across[i]] for i, row in enumerate(within)])


def weighted_form(form: ufl.Form, mesh: Mesh) -> ufl.Form:
    """Return a form with the weight 2πy in its integrals, if the mesh is a half plane."""
    if not geometry_of(mesh).revolved:
        return form
    weight = 2 * math.pi * ufl.SpatialCoordinate(mesh)[1]
    return ufl.Form([each.reconstruct(weight * each.integrand()) for each in form.integrals()])
