"""The one loop that repeats a solve until the recomputed residual agrees that it is done."""

import math
from collections.abc import Callable

from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Method, Monitor, Outcome

type Correction = Callable[[Vector, float, int, Callable[[float], None]], tuple[Vector, str]]
"""``correct(r, reduction, iterations, report)`` returns about K⁻¹r, and why it stopped short.

It may overwrite r. After each iteration it calls ``report`` with the share of r that it believes
to be left. A call that reports nothing, such as a back-substitution, counts as one iteration.
"""

NOTABLE = 100
"""A true residual this many times the tolerance, after an iteration has stopped, gets a notice."""


def norm(comm: MPI.Comm, x: Vector) -> float:
    """Return the Euclidean norm over all ranks."""
    return math.sqrt(total(comm, x @ x)[0])


def refine(
    method: Method,
    b: Vector,
    x: Vector,
    residual: Callable[[Vector, Vector], Vector],
    correct: Correction,
    monitor: Monitor | None = None,
) -> Outcome:
    """Improve x in place, within a method's ``rtol``, ``slack`` and iterations. Collective.

    Each correction starts from zero, on the true residual, and must at least halve that.
    """
    comm, rtol, limit = method.system.comm, method.rtol, method.max_iterations
    scale = norm(comm, b) or 1.0
    r = residual(b, x) if norm(comm, x) else b.copy()
    size = before = norm(comm, r) / scale
    history, notices, reason, reduction = [size], [], "", rtol / (size or 1)

    def report(share: float) -> None:
        history.append(before * share)
        if monitor:
            monitor(len(history) - 1, history[-1])

    while size > rtol:
        before, done = size, len(history)
        step, reason = correct(r, reduction, limit + 1 - done, report)
        if not math.isfinite(norm(comm, step)):
            reason = f"a solver broke down ({reason or 'its result is not finite'})"
            break
        x += step
        r = residual(b, x)
        size, iterated = norm(comm, r) / scale, len(history) > done
        if not iterated:
            report(size / before)
        if reason or size <= method.slack * rtol:
            break
        if size > before / 2 or len(history) > limit:
            met = "only the preconditioned residual met the tolerance, not the true one"
            reason = met if iterated else "refining the solution did not reach the tolerance"
            break
        if iterated and size > NOTABLE * rtol:
            notices.append(
                f"the preconditioned residual met the tolerance at iteration {len(history) - 1} "
                f"while the true one was {size:.1e}, so the iteration went on"
            )
        # The two residuals have parted once, so the next attempt aims well below what is needed.
        reduction = min(rtol / size, 1e-4 * method.slack)

    if size <= rtol:
        reason = ""
    elif not math.isfinite(size):
        reason = "the residual is not finite"
    elif reason and len(history) > limit:
        reason = f"it reached max_iterations={limit}"
    elif reason.startswith("diverged"):
        reason = f"PETSc stopped with {reason}"
    outcome = Outcome(not reason, len(history) - 1, history, reason, size, notices=notices)
    outcome.residual_vector = lambda: r
    return outcome
