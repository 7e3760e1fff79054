"""What Newton's method asks of a problem F(x; parameters) = 0, and of its linear solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome


class OutOfRangeError(InputError):
    """A property that has no usable value. A solver's trial may have led there, and can go back."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A state with its residual. A problem may add whatever else it has found on the way.

    Attributes:
        r: −F on the free rows.
    """

    x: Vector
    parameters: Any
    r: Vector


class Norm(Protocol):
    """The size of residuals, relative to the right side that belongs to one iterate.

    Attributes:
        size: That of this iterate's own.
    """

    size: float

    def __call__(self, r: Vector) -> float:
        """Return that of another."""

    def above_floor(self, now: Any, rtol: float) -> float:
        """Return that of an iterate's, without the equations that are at the round-off floor."""


class Problem(Protocol):
    """All methods are collective, and none changes what another returns."""

    def evaluate(self, x: Vector, parameters: Any) -> Iterate:
        """Return a state's residual.

        Raises:
            OutOfRangeError: If it has none.
        """

    def norm(self, now: Any, earlier: Any) -> Norm:
        """Return the norm at an iterate, given that at the one before, or None."""

    def moved(self, x: Vector, step: Vector) -> Vector:
        """Return a state after a step."""

    def step_norm(self, x: Vector) -> Callable[[Vector], float]:
        """Return what measures steps, relative to a state."""


class LinearSolver(Protocol):
    """Solves with a problem's Jacobian J. All methods are collective.

    Attributes:
        self_damping: Whether its J has a safeguard that keeps full steps safe.
        iterations: All that it has taken.
    """

    self_damping: bool

    @property
    def iterations(self) -> int: ...

    def linearise(self, now: Any, shift: float) -> None:
        """Prepare for J + shift M at an iterate, where M is the problem's mass."""

    def solve(
        self, r: Vector, norm: Any, reduction: float, limit: int | None = None
    ) -> tuple[Vector, Outcome]:
        """Return the step that removes r, up to that share of it, in at most so many iterations."""
