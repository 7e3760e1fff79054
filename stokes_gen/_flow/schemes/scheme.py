"""What a time scheme has to provide."""

from typing import Protocol

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.equations import State
from stokes_gen._operator.spaces import Vector


class Scheme(Protocol):
    """Call ``start`` or ``restore``, then ``step`` and ``accept`` in turns. All are collective."""

    def start(self, step: float, velocity: Vector) -> State:
        """Return the state at t = 0, given the first step's length and the initial velocity."""

    def step(self, t: float) -> State:
        """Return the solution at time t. It counts only once it is accepted.

        Raises:
            ConvergenceError: If a solve fails.
        """

    def accept(self, state: State) -> None:
        """Go on from a step's result."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Add the named entries that it needs to go on exactly as it would have."""

    def restore(self, checkpoint: Checkpoint) -> State:
        """Continue from a checkpoint, which may be another scheme's, and return its last state."""
