"""How flows of revolution lose their stability: a sphere's wake, Taylor's vortices, and spirals."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from validation.stability import solved
from validation.table import Row

_NODES = 32
"""Chebyshev's points across the gap. With 48, no eigenvalue here changes by 1e-8."""


def couette_mode(mu: float, speeds: tuple[float, float], k: float, m: int) -> complex:
    """Return the rightmost λ of exp(λt + ikx + imθ) in Couette's flow, by collocation.

    This shares no code with the solver. The radii are 1 and 2, the walls have the given speeds,
    and k must not be zero.
    """
    s = np.cos(np.pi * np.arange(_NODES + 1) / _NODES)
    slopes = chebyshev.chebvander(s, _NODES - 1) @ chebyshev.chebder(np.eye(_NODES + 1))
    D, r = 2 * slopes @ np.linalg.inv(chebyshev.chebvander(s, _NODES)), 1.5 + s / 2
    a, b = np.linalg.solve([[1, 1], [2, 0.5]], speeds)  # The swirl is a r + b/r.
    one, over, omega = np.eye(r.size), np.diag(1 / r), np.diag(a + b / r**2)
    carried = mu * (D @ D + over @ D - m**2 * over**2 - k**2 * one) - 1j * m * omega
    hoop, cross, none = mu * over**2, 2j * m * mu * over**2, 0 * one
    A = np.block(
        [
            [carried, none, none, -1j * k * one],
            [none, carried - hoop, 2 * omega - cross, -D],
            [none, cross - 2 * a * one, carried - hoop, -1j * m * over],
            [1j * k * one, D + over, 1j * m * over, none],
        ]
    )
    mass = np.repeat([1.0, 1.0, 1.0, 0.0], r.size)
    walls = np.flatnonzero(mass * np.tile(abs(s) == 1, 4))
    A[walls], mass[walls] = np.eye(mass.size)[walls], 0
    values = scipy.linalg.eigvals(A, np.diag(mass))
    return complex(max(values[abs(values) < 1e3], key=np.real))


def wake() -> Iterator[Row]:
    """The Reynolds number at which a sphere's wake bends to one side."""
    onset = {"parameter": "reynolds", "between": [180, 240]}
    found = solved("sphere", stability={"modes": 1, "onset": onset}, accuracy="none").stability
    yield Row("Reynolds number", found["onset"], 212, 0.01)
    yield Row("wavenumber", found["wavenumbers"][0], 1, 1e-9)
    yield Row("angular frequency", found["eigenvalues"][0][1], 0, 1e-6)


def vortices() -> Iterator[Row]:
    """The onset of Taylor's vortices, for a ratio of radii of 1/2."""
    found = solved("taylor_couette").stability
    yield Row("Reynolds number", found["onset"], 68.19, 0.005)
    yield Row("wavenumber", found["wavenumbers"][0], 0, 0.5)


def spirals() -> Iterator[Row]:
    """The leading mode of three wavenumbers, between cylinders that turn against each other."""
    keys: dict[str, Any] = {"parameters.reynolds": 120, "stability.onset": None}
    keys |= {"boundaries.outer": {"velocity": [0, 0, -0.9]}, "element": "P3P2"}
    found = solved("taylor_couette", **keys).stability
    for k, m in enumerate(found["wavenumbers"]):
        exact = max((couette_mode(1 / 120, (1, -0.9), 3.16 * n, m) for n in (1, 2)), key=np.real)
        growth, angular = found["eigenvalues"][k]
        angular = -m * found["precessions"][k] if m else angular
        error = math.hypot(growth - exact.real, angular - exact.imag)
        yield Row(f"wavenumber {m}: error of the eigenvalue", error, 0, 1e-4)
