"""The integrals from which the terms make their diagonals, without assembling a matrix."""

import numpy as np

from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.terms.term import Moments


def basis_moments(layout: Layout) -> Moments:
    """Return them for the owned velocity nodes, in the layout's order. Collective."""
    rule, d, nodes = layout.rule, layout.dim, layout.u_halo.size
    values, derivatives = rule.u_basis[:, 0], rule.u_basis[:, 1:]
    squares = rule.weights[:, None] * values**2
    products = np.einsum("q,qan,qbn->qabn", rule.weights, derivatives, derivatives)
    # Column 0 is ∫ φ², and column 1 + i is ∫ (∂φ/∂x_i)².
    sums = np.zeros((nodes, 1 + d))
    for cells, mass, stiffness in (
        (layout.straight, squares.sum(0, keepdims=True), products.sum(0, keepdims=True)),
        (layout.curved, squares, products),
    ):
        at = layout.u_number[layout.V.dofmap.list[cells.cells]].ravel()
        sums[:, 0] += np.bincount(at, (cells.determinant.T @ mass).ravel(), nodes)
        for i in range(d):
            column = cells.inverse[:, :, i]
            metric = column[:, :, None] * (column * cells.determinant[:, None])[:, None]
            local = np.tensordot(metric, stiffness, ([0, 1, 2], [0, 1, 2]))
            sums[:, 1 + i] += np.bincount(at, local.ravel(), nodes)
    run(layout.u_halo.reverse(sums.reshape(-1), 1 + d))

    owned = sums[: layout.u_halo.owned]
    return Moments(owned[:, :1], owned[:, 1:])
