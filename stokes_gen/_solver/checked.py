"""A left-preconditioned Krylov solve whose true residual has the last word."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Monitor, Outcome
from stokes_gen._solver.petsc.inverse import failure

SLACK = 100
"""How many times the tolerance the true residual may be when the preconditioned one has met it."""


class Checked:
    """Runs a KSP until the preconditioned residual meets the tolerance, as the paper does.

    It then recomputes the true residual. If that is more than ``SLACK`` times the tolerance, it
    solves for a correction and says so; if that does not help, the solve has not converged. A
    guess is treated the same way: the KSP always starts from zero, on the current residual.
    """

    def __init__(self, ksp: PETSc.KSP) -> None:
        self._ksp, self._comm, self._progress = ksp, ksp.comm.tompi4py(), _Progress()
        ksp.setMonitor(self._progress)

    def solve(
        self,
        b: Vector,
        x: Vector,
        rtol: float,
        max_iterations: int,
        monitor: Monitor | None = None,
        *,
        correction: Callable[[Vector], Vector] | None = None,
        residual: Callable[[Vector, Vector], Vector] | None = None,
    ) -> Outcome:
        """Improve x in place. Collective.

        Args:
            correction: Solves for a residual, which it may overwrite, and runs the KSP once in
                doing so. By default it is the KSP itself.
            residual: The true residual of b and x; by default that of the KSP's matrix.
        """
        residual = residual or self._residual
        scale, progress = self._norm(b) or 1.0, self._progress
        r = residual(b, x) if self._norm(x) else b.copy()
        size, reason, notices = self._norm(r) / scale, "", []
        progress.start(size, monitor)
        while size > rtol:
            before = size
            progress.resume(size)
            self._ksp.setTolerances(rtol=rtol / size, max_it=max_iterations - progress.iterations)
            step = correction(r) if correction else run(self._ksp, r)
            reason = failure(self._ksp)
            if not np.isfinite(self._norm(step)):
                reason = f"a solver broke down ({reason or 'its result is not finite'})"
                break
            x += step
            r = residual(b, x)
            size = self._norm(r) / scale
            if reason or size <= SLACK * rtol:
                break
            if size > before / 2 or progress.iterations >= max_iterations:
                reason = "only the preconditioned residual met the tolerance, not the true one"
                break
            notices.append(
                f"the preconditioned residual met the tolerance at iteration {progress.iterations} "
                f"while the true one was {size:.1e}, so the iteration went on"
            )

        if size <= rtol:
            reason = ""
        elif not np.isfinite(size):
            reason = "the residual is not finite"
        elif reason and progress.iterations >= max_iterations:
            reason = f"it reached max_iterations={max_iterations}"
        elif reason.startswith("diverged"):
            reason = f"PETSc stopped with {reason}"
        history = progress.history
        return Outcome(not reason, progress.iterations, history, reason, size, notices=notices)

    def _norm(self, x: Vector) -> float:
        return float(np.sqrt(self._comm.allreduce(x @ x)))

    def _residual(self, b: Vector, x: Vector) -> Vector:
        return b - multiply(self._ksp.getOperators()[0], x)


class _Progress:
    """A KSP monitor that joins the runs of one solve into one history of relative residuals."""

    def __init__(self) -> None:
        self.start(1.0, None)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def start(self, residual: float, monitor: Monitor | None) -> None:
        self.history, self._monitor = [residual], monitor
        self.resume(residual)

    def resume(self, residual: float) -> None:
        self._earlier, self._level, self._first = self.iterations, residual, 0.0

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        if iteration == 0:
            self._first = norm
        elif self._earlier + iteration > self.iterations:  # a restart reports its number again
            self.history.append(self._level * norm / self._first if self._first else np.nan)
            if self._monitor:
                self._monitor(self.iterations, self.history[-1])


def wrap(values: Vector, owner: PETSc.Object) -> PETSc.Vec:
    """Return a PETSc vector that shares its storage with this rank's owned entries."""
    return PETSc.Vec().createWithArray(values, comm=owner.comm)


def run(ksp: PETSc.KSP, b: Vector) -> Vector:
    """Return a KSP's solution for the owned entries of a right side."""
    x = np.zeros_like(b)
    ksp.solve(wrap(b, ksp), wrap(x, ksp))
    return x


def multiply(matrix: PETSc.Mat, x: Vector) -> Vector:
    """Return the owned entries of a matrix's product with x."""
    y = np.zeros(matrix.getLocalSize()[0])
    matrix.mult(wrap(x, matrix), wrap(y, matrix))
    return y
