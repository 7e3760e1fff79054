"""A named formula of measurements, and the error that it may have."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.statistics import Samples, statistic

type Read = tuple[str, int | None]
"""A series' path in the history, and its component. That of a torque about z is 2 in 2D too."""


SCALAR_MEASURES = "scalar_measures"
"""The history's group for a scalar's mean and the like, each named as in ``mean_T:outlet``."""


def names_below(groups: Collection[str], reads: Iterable[Read]) -> tuple[str, ...]:
    """Return the rest of each path that lies in one of some groups, without repeats."""
    pairs = ((path, f"{group}/") for path, _ in reads for group in groups)
    return tuple(dict.fromkeys(p.removeprefix(start) for p, start in pairs if p.startswith(start)))


@dataclass(frozen=True)
class Quantity:
    """A number that the user wants of a flow.

    Attributes:
        key: The file and the key that give it; messages start with this.
        measurements: What each of the formulas' variables reads, by its column in the CSV file.
        statistics: The further variables, each a statistic in time of a formula, inner ones first.
    """

    key: str
    formula: Formula
    measurements: Mapping[str, Read]
    statistics: Mapping[str, tuple[str, Formula]]

    @property
    def reads(self) -> tuple[Read, ...]:
        """The measurements that it uses."""
        return tuple(self.measurements.values())

    @property
    def needs_time(self) -> bool:
        """Whether it has no meaning in a steady flow."""
        inner = self.statistics.values()
        return self.formula.moves or any(f.moves or name == "frequency" for name, f in inner)

    def evaluate(self, values: Sequence[float]) -> float:
        """Return its value in a steady flow, given those of ``reads``."""
        return float(self.series(np.zeros(1), [np.full(1, each, float) for each in values])[0])

    def series(self, t: Samples, values: Sequence[Samples], start: float = 0.0) -> Samples:
        """Return its value at each time, given the series of ``reads``.

        A statistic is one number for all times. It covers those from ``start`` on, or from the
        first at which all was measured, if a restart has added a measurement.
        """
        known: dict[str, Any] = dict(zip(self.measurements, values, strict=True))

        def at_all_times(formula: Formula) -> Samples:
            return np.full(t.shape, formula.bind(np.zeros((3, 0)))(t, known), float)

        first = int(np.isnan(values).any(axis=0).argmin()) if t.size else 0
        start = max(start, t[first]) if first else start
        for variable, (name, formula) in self.statistics.items():
            known[variable] = statistic(name, t[first:], at_all_times(formula)[first:], start)
        return at_all_times(self.formula)


@dataclass(frozen=True)
class Tolerance:
    """The error that a quantity may have: the greater of a share of its size and a fixed amount."""

    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, value: float) -> float:
        """Return the absolute error allowed in that value."""
        return max(self.absolute, self.relative * abs(value))
