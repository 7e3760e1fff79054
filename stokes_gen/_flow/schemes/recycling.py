"""Guesses from earlier steps. They decide how many iterations a step takes."""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.norm import FlowNorm
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver import rebuild
from stokes_gen._solver.outcome import Outcome

_CAPACITY = 8
"""More corrections save fewer iterations than they cost."""

_SHIFT = 1e-13
"""This relative shift of the Gram matrix keeps dependent corrections from cancelling wildly."""


class Corrections:
    """The latest solutions d of Π K d = r, and the best guess among their combinations.

    A step solves only for what polynomial extrapolation misses. These corrections change
    smoothly from step to step, apart from the solver's own error. Extrapolating to a higher order
    would amplify that error; least squares on the true products K d takes it into account instead.
    They are also far less dependent than the solutions, so the normal equations suffice.

    All methods are collective.

    Args:
        size: The length of a vector.
        capacity: How many corrections are kept.
    """

    def __init__(self, comm: MPI.Comm, size: int, capacity: int) -> None:
        self._comm, self._count = comm, 0
        self._vectors = np.zeros((capacity, size))
        self._products = np.zeros((capacity, size))
        self._gram = np.zeros((capacity, capacity))
        self._weights = np.ones(size)
        self._pair = np.zeros((2, size))
        """A weighted residual and the newest product."""

    @property
    def vectors(self) -> list[Vector]:
        """The corrections, oldest first."""
        capacity = len(self._vectors)
        held = range(max(self._count - capacity, 0), self._count)
        return [self._vectors[k % capacity].copy() for k in held]

    def renew(
        self, weights: Vector, vectors: Sequence[Vector], apply: Callable[[Vector], Vector]
    ) -> None:
        """Start again from ``vectors``, for the product with Π K and a norm with these weights."""
        self._weights, self._count = weights, 0
        for d in vectors:
            self.add(d, apply(d))
        self._gram = self._products @ self._products.T

    def add(self, d: Vector, product: Vector) -> None:
        """Replace the oldest correction by d, given Π K d. Call ``guess`` before the next one."""
        slot = self._count % len(self._vectors)
        self._count += 1
        self._vectors[slot] = d
        self._products[slot] = np.multiply(product, self._weights, out=self._pair[1])

    def guess(self, r: Vector) -> Vector:
        """Return the combination d with the smallest weighted ‖r − Π K d‖."""
        held = min(self._count, len(self._vectors))
        if not held:
            return np.zeros(r.size)
        np.multiply(r, self._weights, out=self._pair[0])
        with_r, with_newest = (self._products[:held] @ each for each in self._pair)
        newest = (self._count - 1) % len(self._vectors)
        # The stored Gram matrix is this rank's part, summed in one message with the right side.
        self._gram[newest, :held] = self._gram[:held, newest] = with_newest
        sums = total(self._comm, np.vstack([self._gram[:held, :held], with_r]))
        gram, right = sums[:-1], sums[-1]
        gram[np.diag_indices(held)] = gram.diagonal() * (1 + _SHIFT) + np.finfo(float).tiny
        return np.asarray(np.linalg.solve(gram, right) @ self._vectors[:held])


class Recycling:
    """A ``LinearSolver`` that starts another from such a guess. All methods are collective.

    Attributes:
        wanted: Whether the next solve gets a guess, and adds its correction.
    """

    def __init__(self, solver: JacobianSolver) -> None:
        self._solver, self._jacobian = solver, solver.problem.jacobian
        self.linearise, self.self_damping = solver.linearise, solver.self_damping
        size = self._jacobian.unknowns.size
        self.corrections = Corrections(self._jacobian.system.comm, size, _CAPACITY)
        self.wanted = False
        self._multiplied_for: rebuild.OperatorState | None = None

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def restore(self, vectors: Sequence[Vector]) -> None:
        """Take these corrections. Their products wait for the next Jacobian."""
        self.corrections.renew(np.ones(self._jacobian.unknowns.size), vectors, np.zeros_like)
        self._multiplied_for = None

    def solve(
        self, r: Vector, norm: FlowNorm, reduction: float, limit: int | None = None
    ) -> tuple[Vector, Outcome]:
        if not self.wanted:
            return self._solver.solve(r, norm, reduction, limit)
        jacobian, corrections, self.wanted = self._jacobian, self.corrections, False
        rule = rebuild.EXACT if jacobian.flow.is_stokes else rebuild.RECYCLED_WITH_CONVECTION
        now = rebuild.OperatorState(jacobian.at.coefficients)
        if rule.due(self._multiplied_for, now, jacobian.system.comm):
            corrections.renew(norm.weights(), corrections.vectors, jacobian.apply)
            self._multiplied_for = now
        guess = corrections.guess(r)
        step, outcome = self._solver.coupled.solve(r, norm.weights, reduction, limit, guess)
        if outcome.converged and outcome.residual_vector:
            left = outcome.residual_vector()
            corrections.add(step, r - left)
            outcome.residual_vector = lambda: left
        return step, outcome
