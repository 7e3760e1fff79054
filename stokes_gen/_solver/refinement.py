"""Iterative refinement: the one loop that corrects a solution until its true residual is small."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from stokes_gen._solver.outcome import Monitor, Outcome

type Report = Callable[[float], None]
"""Takes, after each iteration, the share of the residual that a correction believes to be left."""


class Corrector(ABC):
    """Holds a right side and a solution. All methods are collective.

    Attributes:
        slack: How many times the tolerance the true residual may be after a finished correction.
        estimates: Whether it reports estimates of the true residual, which that then replaces in
            the history. Otherwise it watches another one.
    """

    slack = 1.0
    estimates = False

    @abstractmethod
    def measure(self) -> float:
        """Return the solution's true residual, relative to the right side."""

    @abstractmethod
    def correct(self, reduction: float, iterations: int, report: Report) -> str:
        """Improve the solution towards that share of its residual; return why it stopped short.

        A correction that reports nothing, such as a back-substitution, counts as one iteration.
        """

    @abstractmethod
    def judge(self, before: float, size: float, iterations: int) -> str:
        """Return why no further correction is worth trying after one that was not enough, or ""."""


def refine(
    corrector: Corrector,
    rtol: float,
    limit: int,
    monitor: Monitor | None = None,
    earlier: Outcome | None = None,
) -> Outcome:
    """Correct until the tolerance is met, or ``limit`` iterations are spent. Collective.

    Args:
        earlier: An attempt that this one goes on from. Its iterations and notices count too.
    """
    size = before = corrector.measure()
    history, reason = [*(earlier.history[:-1] if earlier else []), size], ""

    def report(share: float) -> None:
        history.append(before * share)
        if monitor:
            monitor(len(history) - 1, history[-1])

    while not size <= rtol:
        if not math.isfinite(size):
            reason = "the residual is not finite"
        elif len(history) > limit:
            reason = f"it reached max_iterations={limit}"
        if reason:
            break
        before, done = size, len(history)
        reason = corrector.correct(rtol / size, limit + 1 - done, report)
        size = corrector.measure()
        if len(history) == done:
            report(size / before)
        elif corrector.estimates:
            history[-1] = size
        if size <= rtol or (not reason and size <= corrector.slack * rtol):
            reason = ""
            break
        reason = reason or corrector.judge(before, size, len(history) - 1)
    notices = [*earlier.notices] if earlier else []
    return Outcome(not reason, len(history) - 1, history, reason, size, notices=notices)
