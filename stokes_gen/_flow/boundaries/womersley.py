"""How the developed profile of a pulsing flow departs from the steady one, on any section.

In a long duct, ∂w/∂t − ν Δw is uniform over the section. So w is the steady profile times the flow
rate Q, plus modes ψ that carry no flow. A mode that decays at the rate λ has the amplitude d with
ḋ = −λ d − Q̇. That depends on the formula for Q alone, so there is no state for a restart to keep.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from stokes_gen._flow.case.fields import Field
from stokes_gen._flow.case.formula import Formula
from stokes_gen._operator.spaces import Reals

_SHIFTS_PER_DECADE, _SAMPLES = 4, 2**16
"""How densely the frequencies are sampled, and the flow rate over a run."""

_FORGOTTEN, _LONGEST_PAST = 20.0, 4
"""The past counts for so many times the slowest mode's life, but at most so many runs' lengths."""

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
    steady = splu(K).solve(loads)
    lowest = steady @ (K @ steady) / (steady @ (M @ steady))
    highest = _SPECTRUM_MARGIN * (K.diagonal() / M.diagonal()).max()
    shifts = np.geomspace(lowest, highest, 2 + int(_SHIFTS_PER_DECADE * np.log10(highest / lowest)))
    profiles = np.column_stack([steady, *(splu(K + s * M).solve(loads) for s in shifts)])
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
        from scipy.signal import lfilter

        (formula,) = flow_rate.parts
        assert isinstance(formula, Formula)
        self._rates, self._step = rates, 2.0 ** math.ceil(math.log2(end / _SAMPLES))
        past = min(_FORGOTTEN / rates.min(), _LONGEST_PAST * end) * formula.repeats
        before = math.ceil(past / self._step)
        times = np.arange(-before, math.ceil(end / self._step) + 1) * self._step
        Q = np.broadcast_to(formula.bind(np.zeros((3, 0)))(times), times.shape)
        known = np.isfinite(Q)
        Q = np.interp(times, times[known], Q[known]) if known.any() else np.zeros(times.size)
        # A mode that outlives this past remembers the mean flow.
        start = np.average(Q[:before], weights=np.hanning(before)) - Q[0] if before > 2 else 0.0
        slopes, rows = np.diff(Q) / self._step, []
        for decay, gain in zip(*self._response(self._step), strict=True):
            later = lfilter([-gain], [1, -decay], slopes, zi=[decay * start])[0]
            rows.append(np.append(start, later)[before:])
        self._slopes, self._table = slopes[before:], np.column_stack(rows)

    def __call__(self, t: float) -> Reals:
        sample = min(max(int(t / self._step), 0), self._slopes.size - 1)
        decay, gain = self._response(t - sample * self._step)
        return np.asarray(decay * self._table[sample] - gain * self._slopes[sample])

    def _response(self, span: float) -> tuple[Reals, Reals]:
        return np.exp(-self._rates * span), -np.expm1(-self._rates * span) / self._rates
