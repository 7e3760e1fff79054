"""What the boundary values and loads will do, so that no long step passes over a change."""

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._operator.spaces import Reals

_SAMPLES = 1000
"""The data are tried at so many times, so a pulse must last that share of the run to be seen."""

_UNSEEN = 1e-3
"""A pulse of this share of the data's range may fall between two steps."""

_SUDDEN, _HALVINGS = 1e-3, 30
"""The data jump if this share of a step's change is left after halving the step so often."""

_MOST_REVISIONS = 2
"""A caller's function may revise its past values so often; each time counts as a jump."""

_ROUNDING = 1e-9
"""Data that differ by this share of their size are equal but for rounding."""


class Forecast:
    """Construction and the methods from ``remember`` on are collective.

    Args:
        end: The last time.

    Attributes:
        greatest: The greatest size of each kind of data.
    """

    def __init__(self, data: Conditions, end: float) -> None:
        self._data, self._comm = data, data.comm
        # These avoid round times, at which a formula such as sin(t - 1)/(t - 1) has no value.
        times = np.append(0, np.arange(1 / np.pi, _SAMPLES) * end / _SAMPLES)
        self._times = times if data.foreseeable else np.zeros(0)
        squares = [[each @ each for each in data.values(t)] for t in self._times.tolist()]
        self._sizes = np.sqrt(total(self._comm, squares or np.zeros((0, 1))))
        self.greatest = self._sizes.max(axis=0, initial=0)
        self._ranges = np.ptp(self._sizes, axis=0) + _ROUNDING * self.greatest if squares else 0
        self._known: list[Reals] = []
        self._changes = 0

    def allows(self, t: float, step: float, scatter: float) -> bool:
        """Return whether a step from t passes over no pulse that its ends would hide.

        A smooth peak does not count: the data have then changed by more in the time before. Nor
        does noise, whose scatter is given relative to the data's size.
        """
        earlier, first, last = np.searchsorted(self._times, [t - step, t, t + step], "right")
        if last - first < 2:
            return True
        within, before = self._sizes[first - 1 : last + 1], self._sizes[max(earlier - 1, 0) : first]
        hidden = np.ptp(within, axis=0) - np.abs(within[-1] - within[0])
        unseen = _UNSEEN * self._ranges + 2 * scatter * self.greatest
        return bool((hidden <= np.ptp(before, axis=0) + unseen).all())

    def still_to_grow(self, t: float) -> float:
        """Return the least factor by which data that change will exceed their size up to t."""
        so_far = self._sizes[: np.searchsorted(self._times, t, "right")].max(axis=0)
        changing = self._ranges > 2 * _ROUNDING * self.greatest
        shares = so_far[changing] / self.greatest[changing]
        return 1 / max(float(shares.max()), _ROUNDING) if shares.size else 1.0

    def remember(self, t: float) -> None:
        """Note the data of an accepted step. A caller's function may revise them later."""
        self._known = self._data.values(t) if self._data.changing else []

    def keeps_changing(self, t: float) -> bool:
        """Return whether the data at the remembered time have changed since, again and again."""
        if self._known and not self._data.foreseeable:
            self._changes += bool(self._distances(self._known, self._data.values(t)).any())
        return self._changes > _MOST_REVISIONS

    def jump(self, t: float, end: float) -> tuple[float, float] | None:
        """Return the times just before and after a jump in a step from the remembered time t."""
        if not self._known:
            return None
        left, right = self._known, self._data.values(end)
        whole = self._distances(left, right)
        weights = np.divide(1, whole, out=np.zeros_like(whole), where=whole > 0)
        for _ in range(_HALVINGS):
            values = self._data.values(middle := (t + end) / 2)
            early, late = ((weights * self._distances(values, s)).max() for s in (left, right))
            if not max(early, late) > _SUDDEN:
                return None
            if early > late:
                end, right = middle, values
            else:
                t, left = middle, values
        return t, end

    def _distances(self, these: list[Reals], those: list[Reals]) -> Reals:
        """Return how far each kind of data differs, or 0 if that is only rounding."""
        pairs = zip(these, those, strict=True)
        apart, sizes = total(self._comm, [[(a - b) @ (a - b), a @ a] for a, b in pairs]).T
        return np.asarray(np.sqrt(apart) * (apart > _ROUNDING**2 * sizes))
