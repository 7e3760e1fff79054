"""The diagonal of A, from integrals of the basis and without assembling a matrix."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Coefficients, Fields
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.geometry import chunks
from stokes_gen._operator.matrix_free.layout import Layout


class Moments(NamedTuple):
    """Integrals of each owned node's basis function φ, from which diagonals are made.

    Attributes:
        squares: ∫ φ²; shape (nodes, 1).
        slopes: ∫ (∂φ/∂xᵢ)²; shape (nodes, d).
    """

    squares: NDArray[np.float64]
    slopes: NDArray[np.float64]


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
    for whole in (layout.straight, layout.curved):
        for part in chunks(whole.cells.size):
            cells, inverse = whole.cells[part], whole.inverse[..., part]
            heavy = viscous = whole.determinant[:, part]
            if fields:
                viscous = viscous * fields.viscosity[:, cells]
                heavy = heavy * (0 if fields.resistance is None else fields.resistance[:, cells])
            mass = squares.sum(0, keepdims=True) if len(heavy) == 1 else squares
            stiffness = products.sum(0, keepdims=True) if len(viscous) == 1 else products
            if fields and whole is layout.straight:  # Sum over the points first, which is cheaper.
                summed = viscous.T @ stiffness.reshape(len(stiffness), -1)
                metric = np.einsum("aic,bic->ciab", inverse[0], inverse[0]).reshape(-1, d, d * d)
                slopes = list((metric @ summed.reshape(-1, d * d, values.shape[1])).swapaxes(0, 1))
            else:
                metrics = (
                    c[:, :, None] * (c * viscous[:, None])[:, None]
                    for c in np.moveaxis(inverse, 2, 0)
                )
                slopes = [np.tensordot(each, stiffness, ([0, 1, 2], [0, 1, 2])) for each in metrics]
            at = layout.u_number[layout.V.dofmap.list[cells]].ravel().astype(np.intp) * (1 + d)
            for i, local in enumerate([heavy.T @ mass, *slopes]):
                np.add.at(sums.reshape(-1), at + i, local.ravel())
    run(layout.u_halo.reverse(sums.reshape(-1), 1 + d))
    owned = sums[: layout.u_halo.owned]
    return Moments(owned[:, :1], owned[:, 1:])


class Diagonals:
    """diag A on the owned velocity nodes, in the layout's order. All methods are collective.

    Args:
        symmetric: Whether the viscous term has the symmetric stress.
    """

    def __init__(self, layout: Layout, symmetric: bool) -> None:
        self._layout, self._symmetric = layout, symmetric
        self._weighted: tuple[Fields, Moments] | None = None

    @cached_property
    def moments(self) -> Moments:
        """Those without a weight."""
        return basis_moments(self._layout)

    def release(self) -> None:
        """Free the moments. Whoever needs them again has them computed again."""
        self.__dict__.pop("moments", None)

    def parts(self, coefficients: Coefficients) -> list[NDArray[np.float64]]:
        """Return that of the mass and the drag, and that of the viscous term."""
        fields, (squares, slopes) = coefficients.fields, self.moments
        inertial = 1 / coefficients.tau * squares
        if fields:
            if not (self._weighted and self._weighted[0] is fields):
                self._weighted = fields, basis_moments(self._layout, fields)
            inertial, slopes = inertial + self._weighted[1].squares, self._weighted[1].slopes
        stiffness = slopes.sum(axis=1, keepdims=True) + self._symmetric * slopes
        return [inertial, coefficients.mu * stiffness]
