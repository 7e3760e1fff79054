"""How the developed profile of a pulsing flow departs from the steady one, on any section.

In a long duct, ∂w/∂t − ν Δw is uniform over the section. So w is the steady profile times the flow
rate Q, plus modes ψ that carry no flow. A mode that decays at the rate λ has the amplitude d with
ḋ = −λ d − Q̇. That depends on the formula for Q alone, so there is no state for a restart to keep.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.blas import dtbsv

from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.formula import Formula
from stokes_gen._operator.spaces import Reals
from stokes_gen._solver.factorisation import definite_factors

_SHIFTS_PER_DECADE, _SAMPLES = 4, 2**16
"""How densely the frequencies are sampled, and the flow rate over a run."""

_FORGOTTEN, _LONGEST_PAST = 20.0, 64
"""The past counts for so many times the slowest mode's life, but at most so many runs' lengths."""

_DENSE_PAST = 4
"""A past of more than so many runs' lengths gets no more samples than that."""

_SPECTRUM_MARGIN = 10
"""The largest ratio of diagonals underestimates the largest eigenvalue, so it gets this factor."""

_RANK_TOLERANCE = 1e-7
"""A singular value below this share of the steady profile's norm adds nothing to the basis."""


def modes(
    K: scipy.sparse.csc_array, M: scipy.sparse.csc_array, loads: Reals
) -> tuple[Reals, Reals]:
    """Return each mode's λ/ν, and as columns its part of the steady profile of unit flow.

    The modes are those of the space that the profiles of all frequencies span, which is small.
    """

    def profile(shift: float) -> Reals:
        return np.asarray(definite_factors(K + shift * M, "Womersley's profile").solve(loads))

    steady = profile(0)
    lowest = steady @ (K @ steady) / (steady @ (M @ steady))
    highest = _SPECTRUM_MARGIN * (K.diagonal() / M.diagonal()).max()
    shifts = np.geomspace(lowest, highest, 2 + int(_SHIFTS_PER_DECADE * np.log10(highest / lowest)))
    profiles = np.column_stack([steady, *map(profile, shifts)])
    profiles /= loads @ profiles
    basis, sizes, _ = np.linalg.svd(profiles[:, 1:] - profiles[:, :1], full_matrices=False)
    basis = basis[:, sizes > _RANK_TOLERANCE * np.linalg.norm(profiles[:, 0])]
    if not basis.size:
        return np.zeros(0), basis
    rates, shapes = scipy.linalg.eigh(basis.T @ (K @ basis), basis.T @ (M @ basis))
    shapes = basis @ shapes
    return rates, shapes * (shapes.T @ (M @ profiles[:, 0]))


class Amplitudes:
    """The modes' d at any time of a run, exact for a flow rate that is linear between samples.

    A flow rate that repeats has always done so. Any other was steady before t = 0.
    """

    def __init__(self, flow_rate: Field, rates: Reals, end: float) -> None:
        (formula,) = flow_rate.parts
        assert isinstance(formula, Formula)
        self._rates, self._step = rates, 2.0 ** math.ceil(math.log2(end / _SAMPLES))
        start = np.zeros(rates.size)
        if formula.repeats:
            past = min(_FORGOTTEN / rates.min(), _LONGEST_PAST * end)
            step = self._step * 2 ** max(math.ceil(math.log2(past / (_DENSE_PAST * end))), 0)
            Q = _samples(formula, np.arange(-math.ceil(past / step), 1) * step)
            # A mode that outlives this past remembers the mean flow.
            start += np.average(Q, weights=np.hanning(Q.size)) - Q[0] if Q.size > 2 else 0.0
            start = self._follow(start, np.diff(Q) / step, step)[-1]
        Q = _samples(formula, np.arange(math.ceil(end / self._step) + 1, dtype=float) * self._step)
        self._slopes = np.diff(Q) / self._step
        self._table = self._follow(start, self._slopes, self._step)

    def _follow(self, start: Reals, slopes: Reals, step: float) -> Reals:
        """Return a row of amplitudes at the start and after each step."""
        decay, gain = self._response(step)
        table = np.column_stack([start, np.outer(-gain, slopes)])
        band = np.ones((2, table.shape[1]), order="F")
        for row, factor in zip(table, decay, strict=True):
            band[1] = -factor  # The recurrence is a bidiagonal system.
            row[:] = dtbsv(1, band, row, lower=True, diag=True)
        return np.ascontiguousarray(table.T)

    def __call__(self, t: float) -> Reals:
        sample = min(max(int(t / self._step), 0), self._slopes.size - 1)
        decay, gain = self._response(t - sample * self._step)
        return np.asarray(decay * self._table[sample] - gain * self._slopes[sample])

    def _response(self, span: float) -> tuple[Reals, Reals]:
        return np.exp(-self._rates * span), -np.expm1(-self._rates * span) / self._rates


def _samples(formula: Formula, times: Reals) -> Reals:
    """Return a flow rate at some times, with any gaps bridged."""
    Q = np.broadcast_to(formula.bind(np.zeros((3, 0)))(times), times.shape)
    known = np.isfinite(Q)
    return np.interp(times, times[known], Q[known]) if known.any() else np.zeros(times.size)
