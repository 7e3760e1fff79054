"""A computed value beside its reference. No row can be made without a limit that can fail."""

import math
from dataclasses import dataclass

HEADER = "| Flow | Quantity | Ours | Reference | Difference | Allowed |\n|---|---|---|---|---|---|"


@dataclass(frozen=True)
class Row:
    """One comparison.

    Attributes:
        allowed: The largest relative difference that passes, or absolute if the reference is 0.
    """

    quantity: str
    ours: float
    reference: float
    allowed: float

    def __post_init__(self) -> None:
        if not 0 < self.allowed < math.inf:
            raise ValueError(f"{self.quantity} needs a positive, finite limit")

    @property
    def difference(self) -> float:
        """The relative difference, or the value itself if the reference is 0."""
        return self.ours / self.reference - 1 if self.reference else self.ours

    @property
    def passed(self) -> bool:
        """Whether the difference is allowed; never if it is NaN."""
        return abs(self.difference) <= self.allowed

    def markdown(self, flow: str) -> str:
        """Return the line of the table."""
        if self.reference:
            figures = [f"{self.ours:.6g}", f"{self.reference:.6g}", f"{self.difference:+.3%}"]
            limit = f"{100 * self.allowed:.3g}%"
        else:
            figures = [f"{self.ours:.1e}", "0", ""]
            limit = f"{self.allowed:g}"
        cells = [flow, self.quantity, *figures, limit + ("" if self.passed else " **missed**")]
        return f"| {' | '.join(cells)} |"


@dataclass(frozen=True)
class Range:
    """A figure that has no reference, but must lie between two limits."""

    quantity: str
    ours: float
    limits: tuple[float, float]

    def __post_init__(self) -> None:
        if not -math.inf < self.limits[0] < self.limits[1] < math.inf:
            raise ValueError(f"{self.quantity} needs two finite limits, the lower one first")

    @property
    def passed(self) -> bool:
        """Whether it does."""
        return self.limits[0] <= self.ours <= self.limits[1]

    def markdown(self, flow: str) -> str:
        """Return the line of the table."""
        limit = "{:g} to {:g}".format(*self.limits)
        missed = "" if self.passed else " **missed**"
        return f"| {flow} | {self.quantity} | {self.ours:.3g} |  |  | {limit}{missed} |"
