"""The diagonal of A, from integrals of the basis and without assembling a matrix."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Coefficients, Fields
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import side_by_side
from stokes_gen._operator.matrix_free.integrals import (
    add_integrals,
    axis_metrics,
    hoop_weights,
    ones,
)
from stokes_gen._operator.matrix_free.layout import Layout


class Moments(NamedTuple):
    """Integrals of each owned node's basis function φ, from which diagonals are made.

    Attributes:
        squares: ∫ φ²; shape (nodes, 1).
        slopes: ∫ (∂φ/∂xᵢ)²; shape (nodes, d).
        hoops: ∫ φ²/y² in a half plane; shape (nodes, 1), and otherwise (nodes, 0).
    """

    squares: NDArray[np.float64]
    slopes: NDArray[np.float64]
    hoops: NDArray[np.float64]


def basis_moments(layout: Layout, fields: Fields | None = None) -> Moments:
    """Return them for the owned velocity nodes, in the layout's order. Collective.

    Args:
        fields: Their resistance then weighs the squares, and their viscosity the slopes.
    """
    basis, nodes = layout.rule.u_basis, layout.V.dofmap.list
    values, derivatives = basis[:, :1], basis[:, 1:]
    end = 1 + layout.dim
    sums = np.zeros((end + layout.geometry.revolved, layout.u_halo.size))
    heavy, viscous = (fields.resistance, fields.viscosity) if fields else (None, None)
    if not fields or heavy is not None:
        add_integrals(layout, values**2, ones, heavy, nodes, sums[:1])
    products = derivatives[:, :, None] * derivatives[:, None]
    add_integrals(layout, products, axis_metrics, viscous, nodes, sums[1 : 1 + layout.cell_dim])
    if layout.geometry.revolved:
        add_integrals(layout, values**2, ones, hoop_weights(layout, viscous), nodes, sums[end:])
    ghosts = np.argsort(layout.u_number[layout.u_halo.owned :]) + layout.u_halo.owned
    sums = sums.take(np.append(layout.u_order, ghosts), axis=1)
    run(side_by_side(*(layout.u_halo.reverse(each, 1) for each in sums)))
    owned = sums.T[: layout.u_halo.owned]
    return Moments(owned[:, :1], owned[:, 1:end], owned[:, end:])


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

    def parts(
        self, coefficients: Coefficients, axes: slice = slice(None)
    ) -> list[NDArray[np.float64]]:
        """Return that of the mass and the drag, and that of the viscous term along some axes."""
        fields, (squares, slopes, hoops) = coefficients.fields, self.moments
        inertial = 1 / coefficients.tau * squares
        if fields:
            if not (self._weighted and self._weighted[0] is fields):
                self._weighted = fields, basis_moments(self._layout, fields)
            squares, slopes, hoops = self._weighted[1]
            inertial = inertial + squares
        stiffness = slopes[:, axes] * float(self._symmetric)
        stiffness += slopes.sum(axis=1, keepdims=True)
        if (geometry := self._layout.geometry).revolved:
            stiffness += hoops * geometry.hoop_stiffness(self._symmetric).diagonal()[axes]
        stiffness *= coefficients.mu
        return [inertial, stiffness]
