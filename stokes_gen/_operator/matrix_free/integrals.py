"""Integrals of basis functions over the cells, from the geometry that the kernels have already.

A cell's integrals are a table of the reference cell times a few *factors*, which are products of
the entries of J⁻¹. So no form is compiled, and a straight cell needs no quadrature.
"""

from collections.abc import Callable, Iterable

import numpy as np

from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.matrix_free.geometry import chunks
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.spaces import Indices, Reals

_WIDE = 9
"""So many of a cell's integrals take as much of the cache as the factors at one point."""

type Factors = Callable[[Reals, Reals], Iterable[Reals]]
"""Takes J⁻¹ and a measure, of shape (points, d, d, cells) and (points, 1, 1, cells). Returns the
factors of each of some integrals, of shape (points, ..., cells)."""


def add_integrals(
    layout: Layout,
    table: Reals,
    factors: Factors,
    weights: Reals | None,
    places: Indices,
    out: Reals,
    cells: Indices | None = None,
) -> None:
    """Add the owned cells' integrals to the rows of ``out``, one row for each set of factors.

    Args:
        table: At each point of the layout's rule, for each factor, a value for each of a cell's
            places.
        weights: A coefficient; shape (points or 1, owned cells).
        places: Where in a row each cell's integrals go.
        cells: If not all cells count, those that do, in ascending order.
    """
    width = int(np.prod(places.shape[1:]))
    table = layout.rule.weights[:, None, None] * table.reshape(len(table), -1, width)
    for whole in (layout.straight, layout.curved):
        some = whole if cells is None else whole.among(cells)
        numbers = some.cells if cells is None else np.searchsorted(cells, some.cells)
        points = max(len(some.determinant), 1 if weights is None else len(weights))
        rows = (table if points > 1 else table.sum(axis=0)).reshape(-1, width)
        for part in chunks(numbers.size, max(points, width // _WIDE)) if numbers.size else ():
            own, measure = numbers[part].astype(np.int32), some.determinant[:, part]
            if weights is not None:
                measure = measure * weights.take(some.cells[part], axis=1)
            found = factors(some.inverse[..., part], measure[:, None, None])
            for each, sums in zip(found, out, strict=True):
                local = np.dot(each.reshape(-1, own.size).T, rows)
                arrange("add_cells", own.size, own, width, places, local, sums)


def hoop_weights(layout: Layout, viscosity: Reals | None) -> Reals:
    """Return the coefficient μ/y² of a half plane."""
    assert layout.curved.inverse_radius is not None
    return layout.curved.inverse_radius**2 * (1 if viscosity is None else viscosity)


def ones(inverse: Reals, measure: Reals) -> list[Reals]:
    """Return the factor of a product of values."""
    return [measure]


def axis_metric(inverse: Reals, measure: Reals, i: int, j: int) -> Reals:
    """Return the factors of ∂φ/∂xᵢ ∂ψ/∂xⱼ, for the reference derivatives of φ and of ψ."""
    return np.asarray(inverse[:, :, None, i] * measure * inverse[:, None, :, j])


def axis_metrics(inverse: Reals, measure: Reals) -> list[Reals]:
    """Return those for each i = j."""
    return [axis_metric(inverse, measure, i, i) for i in range(inverse.shape[1])]


def metric(inverse: Reals, measure: Reals) -> list[Reals]:
    """Return those of ∇φ·∇ψ."""
    first, *others = axis_metrics(inverse, measure)
    for each in others:
        first += each
    return [first]
