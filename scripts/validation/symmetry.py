"""How flows of revolution lose their stability: a sphere's wake, Taylor's vortices, and spirals."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

import mesh_gen
from stokes_gen import Flow
from validation.stability import solved
from validation.table import Row

_NODES = 32
"""The degree of the polynomials across the gap."""


def couette_mode(mu: float, speeds: tuple[float, float], k: float, m: int) -> complex:
    """Return the rightmost λ of exp(λt + ikx + imθ) in Couette's flow, by collocation.

    This shares no code with the solver. The radii are 1 and 2, the walls have the given speeds,
    and k must not be zero.
    """
    s = np.cos(np.pi * np.arange(_NODES + 1) / _NODES)
    slopes = chebyshev.chebvander(s, _NODES - 1) @ chebyshev.chebder(np.eye(_NODES + 1))
    D, r = 2 * slopes @ np.linalg.inv(chebyshev.chebvander(s, _NODES)), 1.5 + s / 2
    a, b = np.linalg.solve([[1.0, 1.0], [2.0, 0.5]], speeds)  # The swirl is a r + b/r.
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


def _vessel(solid: bool) -> dict[str, Any]:
    """Return the stability of a stirred and heated fluid that thins under shear."""
    swirl = "3*(1 - y^2 - z^2)"
    heat = {"diffusivity": 0.1, "boundaries": {"floor": {"value": 1}, "top": {"value": 0}}}
    floor = [0, f"-z*{swirl}", f"y*{swirl}"] if solid else [0, 0, f"y*{swirl}"]
    keys = {
        "geometry": "plane" if solid else "axisymmetric",
        "mu": {"carreau": {"mu_0": 0.15, "mu_inf": 0.03, "lam": 1, "n": 0.5}},
        "force": ["8*T", 0, 0],
        "where": {"floor": "x == 0", "top": "x == 1"},
        "boundaries": {"floor": {"velocity": floor}, "top": "slip", "default": "wall"},
        "scalars": {"T": heat},
        "stability": {"modes": 3 if solid else 1},
    }
    shape = "Cylinder(1) = {0, 0, 0, 1, 0, 0, 1}" if solid else "Rectangle(1) = {0, 0, 0, 1, 1}"
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "vessel.geo")).write_text(
            f'SetFactory("OpenCASCADE"); {shape};\n'
            f"Mesh.MeshSizeMax = {0.17 if solid else 0.08}; Mesh.ElementOrder = 2;\n"
        )
        flow = Flow(mesh_gen.read(path), keys)
    flow.run()
    return flow.stability


def vessel() -> Iterator[Row]:
    """The leading mode of three wavenumbers, beside the first three of the same flow in 3D."""
    ours, theirs = _vessel(False), _vessel(True)
    pairs = zip(ours["eigenvalues"], theirs["eigenvalues"], strict=True)
    for m, (own, other) in zip(ours["wavenumbers"], pairs, strict=True):
        error = math.dist(own, other) / math.hypot(*own)
        yield Row(f"wavenumber {m}: relative distance of the eigenvalues", error, 0, 0.01)
