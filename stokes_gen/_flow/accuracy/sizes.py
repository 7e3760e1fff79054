"""The cell sizes of the next mesh: those that meet the tolerances with the fewest cells."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._flow.accuracy.estimate import Estimate
from stokes_gen._operator.spaces import Reals

_AIM = 0.4
"""The next mesh aims at this share of a tolerance, since a near miss costs a whole round."""

LEAST_GROWTH, MOST_GROWTH = 1.3, 3.0
"""Of the number of cells in a round. A coarse mesh's estimate says little about a far finer one."""

_SMOOTH_ORDER, _SINGULAR_ORDER = 5.0, 1.0
"""A region's error falls with these powers of the cell size. Theory has 6 for a smooth flow, which
coarse meshes do not reach, and 1.1 at a sharp corner."""

_SMOOTH, _SINGULAR = 0.1, 0.5
"""The ``roughness`` up to which the first of those holds, and from which the second does."""

_SMALLEST, LARGEST = (1 / 5, 1 / 25), 1.7
"""The factors by which a size may change in one round. The second is for a singularity."""

_BESIDE_STUCK = 0.3
"""Where those limits keep some of the error, the rest need not fall below this share of that."""

_BISECTIONS = 40


def size_factors(
    comm: MPI.Comm,
    dim: int,
    goals: Sequence[tuple[Estimate, float]],
    most_growth: float,
    largest: float,
) -> Reals:
    """Return the factor for the size at each corner of the owned cells. Collective.

    A cell whose error e falls as hᵃ gets h ∝ e^(−1/(a + d)), which leaves the same error in every
    new cell. The one free constant is found by bisection.

    Args:
        goals: Each quantity's estimate and its tolerance.
        most_growth: The most by which the number of cells may be multiplied.
        largest: The greatest factor: 1 for a mesh that cannot be coarsened.
    """
    errors = np.array([each.errors / allowed for each, allowed in goals])
    whole = np.maximum(errors.sum(axis=0), np.finfo(float).tiny)
    roughness = (errors * [each.roughness for each, _ in goals]).sum(axis=0) / whole
    orders = np.interp(roughness, (_SMOOTH, _SINGULAR), (_SMOOTH_ORDER, _SINGULAR_ORDER))
    smallest = np.interp(roughness, (_SMOOTH, _SINGULAR), np.log(_SMALLEST))
    cells, logarithms = comm.allreduce(len(whole)), np.log(whole * orders)

    def factors(level: float) -> Reals:
        return np.exp(np.clip((level - logarithms) / (orders + dim), smallest, math.log(largest)))

    def too_fine(level: float) -> bool:
        chosen = factors(level)
        left = errors * chosen**orders
        stuck = (left * (chosen <= np.exp(smallest))).sum(axis=(1, 2))
        left, stuck = total(comm, [left.sum(axis=(1, 2)), stuck])
        growth = comm.allreduce(cell_count(chosen)) / cells
        enough = (left < np.maximum(_AIM, (1 + _BESIDE_STUCK) * stuck)).all()
        return bool(growth > most_growth or (enough and growth > LEAST_GROWTH))

    fine, coarse = -100.0, 100.0
    for _ in range(_BISECTIONS):
        middle = (fine + coarse) / 2
        fine, coarse = (middle, coarse) if too_fine(middle) else (fine, middle)
    return factors(coarse)


def cell_count(factors: Reals) -> float:
    """Return about how many cells this rank's become, given the factors at their corners."""
    corners = factors.shape[1]
    return float((factors.prod(axis=1) ** (1 / corners - 1)).sum())
