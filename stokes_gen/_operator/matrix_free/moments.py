"""The diagonal of A, from integrals of the basis and without assembling a matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Coefficients, Fields
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.terms.term import Moments, Term


def basis_moments(layout: Layout, fields: Fields | None = None) -> Moments:
    """Return them for the owned velocity nodes, in the layout's order. Collective.

    Args:
        fields: Their resistance then weighs the squares, and their viscosity the slopes.
    """
    rule, d, nodes = layout.rule, layout.dim, layout.u_halo.size
    values, derivatives = rule.u_basis[:, 0], rule.u_basis[:, 1:]
    squares = rule.weights[:, None] * values**2
    products = np.einsum("q,qan,qbn->qabn", rule.weights, derivatives, derivatives)
    # Column 0 is ∫ φ², and column 1 + i is ∫ (∂φ/∂x_i)².
    sums = np.zeros((nodes, 1 + d))
    for cells in (layout.straight, layout.curved):
        mass, stiffness = squares, products
        heavy = viscous = cells.determinant
        if fields:
            viscous = viscous * fields.viscosity[:, cells.cells]
            heavy = heavy * (0 if fields.resistance is None else fields.resistance[:, cells.cells])
        mass = mass.sum(0, keepdims=True) if len(heavy) == 1 else mass
        stiffness = stiffness.sum(0, keepdims=True) if len(viscous) == 1 else stiffness
        at = layout.u_number[layout.V.dofmap.list[cells.cells]].ravel()
        sums[:, 0] += np.bincount(at, (heavy.T @ mass).ravel(), nodes)
        if fields and cells is layout.straight:  # Sum over the points first, which is cheaper.
            summed = (viscous.T @ stiffness.reshape(len(stiffness), -1)).reshape(
                -1, d * d, values.shape[1]
            )
            metric = np.einsum("aic,bic->ciab", cells.inverse[0], cells.inverse[0])
            slopes = list((metric.reshape(-1, d, d * d) @ summed).swapaxes(0, 1))
        else:
            slopes = [
                np.tensordot(
                    column[:, :, None] * (column * viscous[:, None])[:, None],
                    stiffness,
                    ([0, 1, 2], [0, 1, 2]),
                )
                for column in np.moveaxis(cells.inverse, 2, 0)
            ]
        for i, local in enumerate(slopes):
            sums[:, 1 + i] += np.bincount(at, local.ravel(), nodes)
    run(layout.u_halo.reverse(sums.reshape(-1), 1 + d))
    owned = sums[: layout.u_halo.owned]
    return Moments(owned[:, :1], owned[:, 1:])


class Diagonals:
    """diag A on the owned velocity nodes, in the layout's order. All methods are collective.

    Args:
        terms: The mass term, the viscous term, and any others.
    """

    def __init__(self, layout: Layout, terms: Sequence[Term]) -> None:
        self._layout, self._terms = layout, terms
        self._weighted: tuple[Fields, Moments] | None = None

    @cached_property
    def moments(self) -> Moments:
        """Those without a weight."""
        return basis_moments(self._layout)

    def parts(self, coefficients: Coefficients) -> list[NDArray[np.float64]]:
        """Return the sum of the terms without derivatives, and that of the others."""
        fields, parts = coefficients.fields, [np.zeros((self._layout.u_halo.owned, 1))] * 2
        if fields and not (self._weighted and self._weighted[0] is fields):
            self._weighted = fields, basis_moments(self._layout, fields)
        weighted = self._weighted[1] if fields and self._weighted else None
        for term in self._terms:
            moments = weighted if weighted and term.key == "mu" else self.moments
            added = term.weight(coefficients) * term.diagonal(moments)
            parts[term.derivatives] = parts[term.derivatives] + added
        return [parts[0] + weighted.squares, parts[1]] if weighted else parts
