"""The safeguard of Rudi, Shih and Stadler (2020) for Newton's method with a viscosity law.

Near a yield stress, Newton's plain steps throw the shear rate back and forth through zero. The
safeguard treats the stress as an unknown of its own: the law's derivative takes the stress that the
last linear solve has predicted, up to the size of the law's. Where the rate is too high, that is
nearly Picard's step, and at the solution it is Newton's.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import largest
from stokes_gen._flow.physics.laws import Reading
from stokes_gen._flow.physics.material import ON_FACE, MaterialState
from stokes_gen._operator.forms.point import SHEAR
from stokes_gen._operator.kernels.tables import axis_pairs
from stokes_gen._operator.oseen import Linearisation
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.terms.pores import PoreLaw
from stokes_gen._operator.terms.viscous import STRESS_CORRECTION, VISCOSITY, StressCorrection

_THINNEST = -0.9999
"""The least d log μ / d log γ̇ that counts. At −1 the stress no longer grows with the rate."""


class _Tangent(NamedTuple):
    """A law's μ, 2ε, and the stress's derivative in the squared shear rate."""

    viscosity: Reals
    strain: Reals
    slope: Reals


class Safeguard:
    """Changes linearisations, and remembers the last. No residual depends on it."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.forget()

    def forget(self) -> None:
        """Start from the law's own stress again."""
        self._last: dict[str, _Tangent] = {}

    def __call__(self, at: Linearisation, material: MaterialState) -> Linearisation:
        """Return a linearisation with the predicted stress in it. Collective."""
        cells, (strain, on_face) = material.cells, material.strains
        assert strain is not None
        exponent, slope = self._predict(VISCOSITY, cells, strain)
        correction = slope - cells[VISCOSITY, SHEAR] * strain
        law, dim = cells.site.laws[VISCOSITY], strain.shape[1]
        more: dict[Any, Any] = {
            (STRESS_CORRECTION, pair): correction[pair] for pair in axis_pairs(dim)
        }
        if isinstance(law, PoreLaw):  # The strain's last row is tested by v/√(2K).
            drag = correction[dim] * np.sqrt(cells[law.resistivity.name,] / 2)
            more |= {(STRESS_CORRECTION, i): each for i, each in enumerate(drag)}
        if material.outflow and on_face is not None:  # Only the change of μ counts here.
            slope = self._predict(ON_FACE, material.outflow, on_face)[1]
            with np.errstate(all="ignore"):
                more[ON_FACE, SHEAR] = _finite(_inner(slope, on_face) / _inner(on_face, on_face))
        return replace(
            at.with_data(more),
            terms=(*at.terms, StressCorrection(law)),
            stiffening=1 + largest(self._comm, float(exponent.max(initial=0))),
        )

    def _predict(self, name: str, reading: Reading, strain: Reals) -> tuple[Reals, Reals]:
        """Return d log μ / d log γ̇, and the stress's derivative in the squared shear rate."""
        mu, shear = reading[name,], reading.arguments[SHEAR]
        with np.errstate(all="ignore"):
            exponent, stress = _finite(2 * reading[name, SHEAR] * shear / mu), mu * strain
            if last := self._last.get(name):
                change = _inner(last.strain, strain - last.strain)
                predicted = last.viscosity * strain + last.slope * change
                excess = np.sqrt(_inner(predicted, predicted) / (2 * shear)) / mu
                stress = np.where(exponent < 0, predicted / np.fmax(excess, 1), stress)
            slope = _finite(np.maximum(exponent, _THINNEST) / (2 * shear)) * stress
        self._last[name] = _Tangent(mu, strain, slope)
        return exponent, slope


def _inner(a: Reals, b: Reals) -> Reals:
    return np.asarray(np.einsum("ij...,ij...->...", a, b))


def _finite(values: Reals) -> Reals:
    return np.where(np.isfinite(values), values, 0.0)
