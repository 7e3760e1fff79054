"""The numbers that the equations depend on, as one object that every layer passes on whole."""

import math
from collections.abc import Iterator, Mapping


class Coefficients(Mapping[str, float]):
    """Each term's coefficient, by the term's key. It never changes; ``changed`` makes another.

    ``mu`` and ``tau`` are always there. A further term joins the equations when its key is.
    """

    def __init__(self, mu: float = 1.0, tau: float = math.inf, **others: float) -> None:
        self.mu, self.tau = mu, tau
        self._values = {"mu": mu, "tau": tau, **others}

    def changed(self, **values: float) -> "Coefficients":
        """Return these coefficients with some replaced."""
        return Coefficients(**self._values | values)

    def __getitem__(self, key: str) -> float:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
