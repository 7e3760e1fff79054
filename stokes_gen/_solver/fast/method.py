"""``method=fast``: flexible GMRES on the whole system, with one cheap pass for each block."""

from functools import cached_property, partial

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from stokes_gen._common.timing import return_freed_memory
from stokes_gen._operator.kernels.library import Steps, run
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast.block import BlockPreconditioner
from stokes_gen._solver.fast.drift import drift
from stokes_gen._solver.fast.krylov import Refinement
from stokes_gen._solver.fast.schur import MobilitySchur, mobility
from stokes_gen._solver.fast.velocity import VelocityCycle
from stokes_gen._solver.method import Method, Monitor, Outcome
from stokes_gen._solver.petsc.garbage import free_dropped

_LARGE = 10**6
"""With more dofs on a rank, memory counts for more than the time of a first ``adapt``."""


class Fast(Method):
    """Cycles in single precision, residuals in double. docs/method.md has the design.

    Attributes:
        preconditioner: The block preconditioner.
        adapted: The coefficients that it is adapted to.
    """

    amg = "gamg"
    _dtype: DTypeLike = np.float32

    def set_up(self) -> None:
        """Build the preconditioner."""
        system, operator = self.system, self.system.operator(self._dtype)
        large = system.dofs > _LARGE * system.comm.size

        def tidy() -> None:
            free_dropped(system.mesh)
            if large:
                return_freed_memory()

        tidy()
        velocity = VelocityCycle(system, operator)
        tidy()
        schur = MobilitySchur(system, operator.kernels, mobility(system, velocity), velocity.tuning)
        self.preconditioner = BlockPreconditioner(system, operator, velocity, schur)
        if large:
            system.diagonals.release()
        tidy()
        self._built_for = self.adapted = system.coefficients
        self.refinement = Refinement(self.system.comm, self.preconditioner.equations())
        self._left = np.empty(self.system.size)
        self.__dict__.pop("_one_cycle", None)

    def adapt(self) -> None:
        """Change factors only; just a large change of μτ builds new hierarchies."""
        if moved := drift(self._built_for, self.system.coefficients):
            self.preconditioner.follow(moved)
            self.adapted = self.system.coefficients
            self.refinement.forget_steps()
            self.__dict__.pop("_one_cycle", None)
        else:
            self.set_up()

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Iterate, and go on in double precision if single precision is not enough."""
        outcome = self._refine(b, x, self.max_iterations, monitor)
        done = outcome.iterations
        if self.refinement.rounded_out and self._dtype is np.float32 and done < self.max_iterations:
            self._dtype = np.float64
            self.set_up()
            outcome.notices.append(
                f"single precision stalled at {outcome.history[-1]:.1e}; going on in double"
            )
            return self._resume(outcome, b, x, self.max_iterations, monitor)
        return outcome

    def _resume(
        self, first: Outcome, b: Vector, x: Vector, limit: int, monitor: Monitor | None
    ) -> Outcome:
        """Go on after an attempt, and return the account of both."""
        done = first.iterations
        resumed = (lambda k, error: monitor(done + k, error)) if monitor else None
        outcome = self._refine(b, x, limit - done, resumed)
        outcome.iterations += done
        outcome.history[:1], outcome.notices[:0] = first.history, first.notices
        return outcome

    def _refine(self, b: Vector, x: Vector, limit: int, monitor: Monitor | None) -> Outcome:
        layout, refinement = self.system.layout, self.refinement
        layout.pack(b, refinement.b)
        guessed = bool(x.any())
        if self.system.comm.size > 1:
            guessed = self.system.comm.allreduce(guessed, MPI.LOR)
        if guessed:
            layout.pack(x, refinement.x)
        outcome = refinement.solve(self.rtol, limit, guessed, monitor)
        layout.unpack(refinement.x, x)
        outcome.residual_vector = partial(layout.unpack, refinement.r, self._left)
        return outcome

    @cached_property
    def _one_cycle(self) -> tuple[Array, Array, Steps]:
        v, z = (np.zeros(self.system.layout.size, self._dtype) for _ in range(2))
        return v, z, self.preconditioner.apply(v, z)

    def approximate(self, r: Vector) -> Vector:
        """Apply the preconditioner once."""
        v, z, steps = self._one_cycle
        self.system.layout.pack(r, v)
        run(steps)
        x = self.system.layout.unpack(z).astype(np.float64)
        self.system.constraints.project(x)
        return x
