"""Guesses from earlier steps. They decide how many iterations a step takes."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem


class Corrections:
    """The latest solutions d of Π K d = r, and the best guess among their combinations.

    A step solves only for what polynomial extrapolation misses. These corrections change
    smoothly from step to step, apart from the solver's own error. Extrapolating to a higher order
    would amplify that error; least squares on the true products K d takes it into account instead.
    They are also far less dependent than the solutions, so the normal equations suffice.

    All methods are collective.

    Args:
        system: The Stokes system.
        capacity: How many corrections are kept.
    """

    def __init__(self, system: StokesSystem, capacity: int) -> None:
        self._system, self._count = system, 0
        self._vectors = np.zeros((capacity, system.size))
        self._products = np.zeros((capacity, system.size))
        self._gram = np.zeros((capacity, capacity))
        self._weights = np.ones(system.size)
        self._pair = np.zeros((2, system.size))
        """A weighted residual and the newest product: one pass over the products serves both."""

    @property
    def vectors(self) -> list[Vector]:
        """The corrections, oldest first."""
        capacity = len(self._vectors)
        held = range(max(self._count - capacity, 0), self._count)
        return [self._vectors[k % capacity].copy() for k in held]

    def renew(
        self, weights: Vector, vectors: Sequence[Vector], system: StokesSystem | None = None
    ) -> None:
        """Start again from ``vectors``, for a system's present K and a norm with these weights."""
        self._weights, self._count = weights, 0
        for d in vectors:
            product = (system or self._system).apply(d)
            self._system.constraints.project(product)
            self.add(d, product)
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
        with_r, with_newest = self._pair @ self._products[:held].T
        newest = (self._count - 1) % len(self._vectors)
        # The stored Gram matrix is this rank's part, summed in one message with the right side.
        self._gram[newest, :held] = self._gram[:held, newest] = with_newest
        sums = total(self._system.comm, np.vstack([self._gram[:held, :held], with_r]))
        gram, right = sums[:-1], sums[-1]
        # A relative shift of the diagonal keeps dependent corrections from cancelling wildly.
        gram[np.diag_indices(held)] = gram.diagonal() * (1 + 1e-13) + np.finfo(float).tiny
        return np.asarray(np.linalg.solve(gram, right) @ self._vectors[:held])
