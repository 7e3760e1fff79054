"""The results of the rounds so far, which check each other, and the verdict on going on."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stokes_gen._flow.accuracy.estimate import Estimate
from stokes_gen._flow.case.model import Case
from stokes_gen._operator.spaces import Vector
from stokes_gen._results.answers import with_bar

_PREFIX = "rounds/"
"""Of its columns' names in a checkpoint."""

_PATIENCE, _GAIN = 4, 0.7
"""The bars have stalled if so many rounds do not bring the worst to this share of what it was."""

_BESIDE_SHAPE = 0.3
"""Beside too large an error of a fixed shape, the cells' need only be this share of a tolerance."""

_LEAST = 1e-300
"""The relative tolerance of an exact zero counts as this."""


class Ledger:
    """The same on all ranks. No method communicates.

    Attributes:
        shape_is_fixed: Whether a new mesh keeps the last one's surface, and so that error.
        has_bars: Whether any round has had bars.
    """

    def __init__(self, case: Case, shape_is_fixed: bool) -> None:
        self._case, self.shape_is_fixed = case, shape_is_fixed
        self._keys = ["dofs", "seconds"]
        for kind in ("quantities", "error_bars", "shapes"):
            self._keys += [f"{kind}/{name}" for name in case.quantities]
        self._rows: list[dict[str, float]] = []
        self._latest: Mapping[str, Estimate] = {}
        self.has_bars = False

    @property
    def elapsed(self) -> float:
        """The seconds at the end of the last round."""
        return self._rows[-1]["seconds"] if self._rows else 0.0

    def add(self, dofs: int, seconds: float, found: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """Enter a round, and return its estimates with the bars that the earlier rounds allow."""
        self._latest = checked = {name: self._checked(name, each) for name, each in found.items()}
        numbers = [[getattr(e, key) for e in checked.values()] for key in ("value", "bar", "shape")]
        self._rows.append(dict(zip(self._keys, [dofs, seconds, *np.ravel(numbers)], strict=True)))
        self.has_bars |= any(each.bar < math.inf for each in checked.values())
        return checked

    def goal(self, name: str, value: float) -> float:
        """Return the error that a new mesh can be asked to keep."""
        allowed = self._allowed(name, value)
        return max(allowed - self._fixed_shape(name), _BESIDE_SHAPE * allowed)

    def verdict(self) -> str | None:
        """Return None to go on, "" if the accuracy is met, or else why it cannot be."""
        wanted = {name: self._latest[name] for name in self._case.accuracy}
        if hopeless := [
            f"{name} has no bound, since {e.doubt}" for name, e in wanted.items() if e.hopeless
        ]:
            return hopeless[0]
        excesses = [each for each in map(self._excess, self._rows) if each < math.inf]
        # One estimate may be small by chance, so it takes two that agree.
        if len(excesses) > 1 and not any(each.doubt for each in wanted.values()):
            if excesses[-1] <= 1:
                return ""
            if all(
                e.bar - self._fixed_shape(n) <= self.goal(n, e.value) for n, e in wanted.items()
            ):
                return (
                    "the mesh's facets are too far from a smooth surface, and refining them does "
                    "not change that. Give the geometry, or a mesh with curved or smaller facets"
                )
        if (
            len(excesses) > _PATIENCE
            and min(excesses[-_PATIENCE:]) > _GAIN * excesses[-_PATIENCE - 1]
        ):
            return (
                f"the bars have hardly fallen in {_PATIENCE} rounds. A quantity that is zero needs "
                "an absolute accuracy"
            )
        return None

    def last_line(self) -> str:
        """Return the progress line of the latest round."""
        found = ", ".join(f"{n} = {with_bar(e.value, e.bar)}" for n, e in self._latest.items())
        return f"Round {len(self._rows)}, {self._rows[-1]['dofs']:,} dofs: {found}"

    def shortfall(self, estimates: Mapping[str, Estimate] | None) -> str:
        """Return the start of a sentence on the quantities that miss their accuracy."""
        missed = [
            f"{name} is known to {each.bar:.1e} and not to {self._allowed(name, each.value):.1e}"
            for name, each in (estimates or {}).items()
            if name in self._case.accuracy and each.bar > self._allowed(name, each.value)
        ]
        if not self._case.accuracy:
            return "the flow has no error bars"
        return f"the accuracy is not reached ({'; '.join(missed) or 'no bar is confirmed'})"

    def columns(self) -> dict[str, Vector]:
        """Return the series that a result keeps."""
        series = {key.removeprefix(_PREFIX): each for key, each in self.saved().items()}
        return {key: each for key, each in series.items() if not key.startswith("shape")}

    def saved(self) -> dict[str, Vector]:
        """Return its numbers for a checkpoint."""
        if not (self._case.accuracy and self._rows):
            return {}
        series = {key: [row[key] for row in self._rows] for key in self._keys}
        series["shape_is_fixed"] = [self.shape_is_fixed]
        return {_PREFIX + key: np.array(each, float) for key, each in series.items()}

    def restore(self, numbers: Mapping[str, Vector]) -> None:
        """Take up a checkpoint's rounds. Those of other quantities are NaN."""
        unknown = np.full(len(numbers.get(f"{_PREFIX}dofs", ())), np.nan)
        columns = [numbers.get(_PREFIX + key, unknown).tolist() for key in self._keys]
        self._rows = [dict(zip(self._keys, row, strict=True)) for row in zip(*columns, strict=True)]
        self.shape_is_fixed = bool(
            numbers.get(f"{_PREFIX}shape_is_fixed", [self.shape_is_fixed])[0]
        )

    def _checked(self, name: str, found: Estimate) -> Estimate:
        """Widen a bar that does not reach the last round's, by as much as both would have to be."""
        shape = self._fixed_shape(name) or found.shape
        bar = plain = found.bar - found.shape + shape
        if earlier := [row for row in self._rows if row[f"error_bars/{name}"] < math.inf]:
            value, theirs = (earlier[-1][f"{kind}/{name}"] for kind in ("quantities", "error_bars"))
            bar *= max(abs(found.value - value) / (bar + theirs or 1), 1)
        return replace(found, bar=bar, shape=shape, errors=found.errors * bar / (plain or 1))

    def _fixed_shape(self, name: str) -> float:
        """Return the error of the boundary's shape, if no later mesh can lessen it."""
        known = [
            row[f"shapes/{name}"] for row in self._rows if row[f"error_bars/{name}"] < math.inf
        ]
        return known[-1] if known and self.shape_is_fixed else 0.0

    def _allowed(self, name: str, value: float) -> float:
        return max(self._case.accuracy[name].allowed(value), _LEAST)

    def _excess(self, row: Mapping[str, float]) -> float:
        """Return the greatest of a round's bars over its tolerance; NaN if one is missing."""
        ratios = [
            row[f"error_bars/{name}"] / self._allowed(name, row[f"quantities/{name}"])
            for name in self._case.accuracy
        ]
        return float(np.max(ratios))
