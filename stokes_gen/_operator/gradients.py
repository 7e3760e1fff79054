"""The velocity's whole gradient at quadrature points, in NumPy."""

import numpy as np

from stokes_gen._operator.faces import Face
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import Reals


def velocity_gradient(where: Points | Face, components: Reals) -> Reals:
    """Return ∂uᵢ/∂xⱼ on the first two axes, given a row at the local nodes for each component.

    In a half plane it is that of the state in space, with three rows and three columns.
    """
    rows = np.ascontiguousarray(components)
    if isinstance(where, Face):
        within = where.gradients(rows)
    else:
        within = np.array([where.gradients(each) for each in rows])
    if where.inverse_radius is None:
        return within
    whole = np.zeros((3, 3, *within.shape[2:]))
    whole[: len(rows), :2] = within[:, :2]
    around = where.geometry._replace(wavenumber=0).around
    whole[:, 2] = np.tensordot(around, [where.values(e) for e in rows], 1) * where.inverse_radius
    return whole


def gradient_shares(face: Face, weights: Reals) -> Reals:
    """Return ∫ ∇v : weights for the basis of each facet's cell; shape (facets, nodes, components).

    It is the transpose of ``velocity_gradient``, or with a single row that of a scalar's gradient.
    """
    (values, slopes), d = face.cell_basis, face.dim
    weights = weights * face.weights
    shares = np.einsum("ijfq,fqaj->fai", weights[:d, :d], slopes)
    if face.inverse_radius is not None and len(weights) > 1:
        across = weights[:, 2] * face.inverse_radius
        shares += np.einsum("ki,kfq,fqa->fai", face.geometry.around, across, values)
    return np.asarray(shares)
