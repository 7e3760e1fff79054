"""The polynomial in time through some values, as weights on those values."""

import math
from collections.abc import Sequence

from scipy.linalg.blas import daxpy

from stokes_gen._operator.spaces import Vector


def extrapolation(times: Sequence[float], t: float) -> list[float]:
    """Return the weights that evaluate at t the polynomial through values at ``times``."""
    return [math.prod((t - s) / (own - s) for s in times if s != own) for own in times]


def derivative_weights(t: float, others: Sequence[float]) -> list[float]:
    """Return the weights of its derivative at t, on the values at t and at the other times."""
    pairs = zip(extrapolation(others, t), others, strict=True)
    weights = [weight / (s - t) for weight, s in pairs]
    return [-sum(weights), *weights]


def combine(weights: Sequence[float], vectors: Sequence[Vector]) -> Vector:
    """Return the weighted sum of as many vectors as there are weights."""
    result = weights[0] * vectors[0]
    entries = result.ravel()
    for weight, vector in zip(weights[1:], vectors[1:] if result.size else [], strict=False):
        entries = daxpy(vector.ravel(), entries, a=weight)
    return entries.reshape(result.shape)
