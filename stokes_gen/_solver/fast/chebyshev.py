"""Chebyshev smoothing, written as Jacobi steps with the polynomial's inverse roots as weights."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._operator.kernels.library import Kernels, Steps, run
from stokes_gen._operator.matrix_free.operator import Array

_SAFETY = 1.05
"""Ritz values approach the largest eigenvalue from below."""

_ARNOLDI_STEPS = 10
"""The largest Ritz value converges first, so a few steps do."""

_BREAKDOWN = 1e-4
"""A new direction below this share of the operator's size is rounding in single precision."""


def weights(degree: int, lower: float, upper: float) -> list[float]:
    """Return the ω for which ∏(1 − ωλ) is least on [lower, upper].

    In Leja's order no part of the product grows large, which would amplify rounding errors.
    """
    angles = np.pi * (np.arange(degree) + 0.5) / max(degree, 1)
    left, roots = ((upper + lower + (upper - lower) * np.cos(angles)) / 2).tolist(), list[float]()
    while left:
        roots.append(max(left, key=lambda root: math.prod(abs(root - each) for each in roots)))
        left.remove(roots[-1])
    return [1 / root for root in roots]


class Polynomial(NamedTuple):
    """A smoother, in terms of the largest eigenvalue λmax.

    A free step goes beside a coarse correction and uses the residual that was restricted, so it
    costs no product. It overshoots on errors that the coarse level removes too, and the Chebyshev
    steps after it must damp those.

    Attributes:
        degree: The number of Chebyshev steps.
        span: The ratio of the ends of the interval that they damp.
        top: Its upper end over λmax.
        free: The weight of a free step times λmax, or 0 for none.
    """

    degree: int
    span: float
    top: float = 1
    free: float = 0

    def weights(self, largest: float) -> list[float]:
        """Return the weights of all steps."""
        upper = self.top * largest
        steps = weights(self.degree, upper / self.span, upper)
        return [self.free / largest, *steps] if self.free else steps


def spectrum(
    kernels: Kernels,
    comm: MPI.Comm,
    product: Callable[[Array, Array], Steps],
    metric: Array,
    steps: int = _ARNOLDI_STEPS,
    symmetric: bool = False,
) -> tuple[float, float]:
    """Estimate an operator's least and largest eigenvalue by Arnoldi's method. Collective.

    The start is seeded. The least is reliable only if the two are close.

    Args:
        kernels: The precision.
        comm: The communicator.
        product: Given v and w, returns the steps that put the product with v into w, which is zero.
        metric: The weights of the inner product, zero on entries that take no part.
        steps: The number of products.
        symmetric: Whether the operator is, in that inner product. The last two vectors of the
            basis then do, as in Lanczos's method.
    """
    size, numbers, H = metric.size, np.zeros(steps + 1), np.zeros((steps + 1, steps))
    kept = 2 if symmetric else steps
    basis = kernels.zeros((kept + 1, size))
    dot = kernels.bind("dot_basis", size, metric, basis, numbers)
    mix = kernels.bind("mix_basis", size, numbers, basis)
    noise = np.random.default_rng(comm.rank).random(size, np.float32) - 0.5
    np.divide(noise, np.sqrt(metric), out=basis[0], where=metric > 0)
    norms = np.ones(steps + 1)  # Normalising the basis would take one more pass.
    for k in range(steps + 1):
        if k:
            new = min(k, kept)
            held = k - 1 - (k - 1 - np.arange(new)) % kept  # the step that each row is from
            if k > kept:
                basis[new] = 0
            run(product(basis[(k - 1) % kept], basis[new]))
            dot(new)
            H[held, k - 1] = total(comm, numbers[:new]) / norms[held] / norms[k - 1]
            numbers[: new + 1] = np.append(-H[held, k - 1] / norms[held], 1 / norms[k - 1])
            mix(new, k % kept)
        kernels.bind("dot_basis", size, metric, basis[k % kept], numbers, 0)()
        norms[k] = math.sqrt(total(comm, numbers[0])[0])
        if k:
            H[k, k - 1] = norms[k]
        if not norms[k] > _BREAKDOWN * np.abs(H).max():
            break
    ritz = np.abs(np.linalg.eigvals(np.nan_to_num(H[:k, :k], posinf=0, neginf=0)))
    return float(ritz.min(initial=1)), _SAFETY * float(ritz.max(initial=0) or 1)
