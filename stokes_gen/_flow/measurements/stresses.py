"""The Reynolds stresses: the covariances in time of the velocity's components."""

import numpy as np

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._operator.kernels.tables import axis_pairs
from stokes_gen._operator.spaces import Vector

_SPAN, _MEAN = "averages/span of the stresses", "averages/mean of the stresses"


class ReynoldsStresses:
    """⟨u′ᵢ u′ⱼ⟩ at the owned nodes. No communication.

    It sums products of the differences from the running mean. ⟨uᵢuⱼ⟩ − ⟨uᵢ⟩⟨uⱼ⟩ would lose weak
    fluctuations of a fast stream in rounding, and could be negative.

    Attributes:
        names: Those of its fields.
    """

    def __init__(self, nodes: int, dim: int) -> None:
        self._pairs = axis_pairs(dim)
        self.names = [f"reynolds_stress_{'xyz'[i]}{'xyz'[j]}" for i, j in self._pairs]
        self._span, self._mean = 0.0, np.zeros((nodes, dim))
        self._sums = np.zeros((len(self._pairs), nodes))

    def add(self, u: Vector, weight: float) -> None:
        """Take in a velocity that stands for a length of time."""
        change = u.reshape(self._mean.shape) - self._mean
        share = weight / (self._span + weight)
        self._mean += share * change
        rows = np.ascontiguousarray(change.T) * (share * self._span) ** 0.5
        for sums, (i, j) in zip(self._sums, self._pairs, strict=True):
            sums += rows[i] * rows[j]
        self._span += weight

    def fields(self) -> dict[str, Vector]:
        """Return them so far."""
        return dict(zip(self.names, self._sums / (self._span or 1), strict=True))

    def save(self, checkpoint: Checkpoint) -> None:
        """Add what ``restore`` needs."""
        checkpoint.numbers[_SPAN] = np.array(self._span)
        checkpoint.velocities[_MEAN] = self._mean.ravel()
        for name, sums in zip(self.names, self._sums, strict=True):
            checkpoint.scalars[f"averages/{name}"] = sums

    def restore(self, checkpoint: Checkpoint) -> bool:
        """Go on with a checkpoint's sums, and return whether it has any."""
        if _SPAN not in checkpoint.numbers:
            return False
        self._span = float(checkpoint.numbers[_SPAN])
        self._mean.flat = checkpoint.velocities[_MEAN]
        self._sums[:] = [checkpoint.scalars[f"averages/{name}"] for name in self.names]
        return True
