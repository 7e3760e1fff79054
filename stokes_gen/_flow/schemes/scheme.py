"""What a time scheme has to provide."""

from typing import NamedTuple, Protocol

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.spaces import Reals, Vector

type Levels = list[State]
"""The solutions at the latest times, newest first."""


class Plan(NamedTuple):
    """How a step is taken.

    Attributes:
        implicit: Whether its convection is.
        degree: That of the polynomial through earlier levels which gives its guess.
        crude: Whether an explicit convection is not the guess's, but extrapolated to a degree less.
            That allows longer steps, and multiplies the error of a carried wave by the order.
        kink: How much ∂u/∂t and the pressure jump at the step's start, if they do.
    """

    order: int
    implicit: bool
    degree: int
    crude: bool = False
    kink: Vector | None = None


class Scheme(Protocol):
    """Call ``start`` or ``restore``, then ``step`` and ``accept`` in turns. All are collective."""

    levels: Levels

    def start(
        self, t: float, step: float, velocity: Vector, scalars: Reals, circuits: Reals
    ) -> State:
        """Forget the past, and return the state at t, given the next step and the fields."""

    def step(self, t: float, plan: Plan) -> Levels:
        """Return the levels up to time t. They count only once they are accepted.

        Raises:
            ConvergenceError: If a solve fails.
        """

    def accept(self, levels: Levels) -> None:
        """Go on from a step's result."""

    def at(self, t: float) -> State:
        """Return the solution at a time within the last step, to that step's order."""

    def save(self, checkpoint: Checkpoint) -> None:
        """Add the named entries that it needs to go on exactly as it would have."""

    def restore(self, checkpoint: Checkpoint) -> State:
        """Continue from a checkpoint, which may be another scheme's, and return its last state."""
