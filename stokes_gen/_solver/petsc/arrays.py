"""PETSc's solvers and matrices, applied to NumPy arrays of a rank's own entries."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.petsc.errors import plain_errors
from stokes_gen._solver.petsc.inverse import failure
from stokes_gen._solver.petsc.profiled import time_solves


class Watched:
    """A KSP as a correction for ``refine_with``. Its solves are the block ``name``."""

    def __init__(self, ksp: PETSc.KSP, name: str = "outer") -> None:
        self._ksp, self._listener = ksp, _Listener()
        ksp.setMonitor(self._listener)
        time_solves(ksp, name)

    def __call__(
        self,
        r: Vector,
        reduction: float,
        iterations: int,
        report: Callable[[float], None],
        solve: Callable[[Vector], Vector] | None = None,
    ) -> tuple[Vector, str]:
        """Run the KSP on r, or else ``solve``, which runs it once in the course of its work."""
        self._listener.report, self._listener.norms = report, []
        self._ksp.setTolerances(rtol=reduction, max_it=iterations)
        step = solve(r) if solve else run(self._ksp, r)
        self._listener.report = None  # or the KSP would keep its caller alive
        return step, failure(self._ksp)

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return the true residual of the KSP's own matrix."""
        return b - multiply(self._ksp.getOperators()[0], x)


class _Listener:
    def __init__(self) -> None:
        self.report: Callable[[float], None] | None = None
        self.norms: list[float] = []

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        if self.report and iteration == len(self.norms):  # A restart reports its number again.
            self.norms.append(norm)
            if iteration:
                self.report(norm / self.norms[0] if self.norms[0] else np.nan)


def wrap(values: Vector, owner: PETSc.Object) -> PETSc.Vec:
    """Return a PETSc vector that shares its storage with this rank's owned entries."""
    return PETSc.Vec().createWithArray(values, comm=owner.comm)


def run(ksp: PETSc.KSP, b: Vector) -> Vector:
    """Return a KSP's solution for the owned entries of a right side."""
    x = np.zeros_like(b)
    with plain_errors():
        ksp.solve(wrap(b, ksp), wrap(x, ksp))
    return x


def multiply(matrix: PETSc.Mat, x: Vector) -> Vector:
    """Return the owned entries of a matrix's product with x."""
    y = np.zeros(matrix.getLocalSize()[0])
    with plain_errors():
        matrix.mult(wrap(x, matrix), wrap(y, matrix))
    return y
