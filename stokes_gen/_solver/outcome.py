"""The account of one solve."""

from collections.abc import Callable
from dataclasses import dataclass, field

from stokes_gen._operator.spaces import Vector

type Monitor = Callable[[int, float], None]
"""Called on all ranks with the outer iteration's number and its relative residual."""

_USEFUL = 0.5
"""A linear solve that leaves more of its residual has failed."""


@dataclass
class Outcome:
    """A method's account of one solve; the same on all ranks.

    Attributes:
        converged: Whether the method met its own stopping test.
        iterations: The number of outer iterations.
        history: The relative residual that the method watches, from iteration 0 on.
        reason: Why it stopped, if it did not converge.
        residual: ‖Π(b − Kx)‖/‖b‖ in double precision. ``solve_lifted`` fills it in, unless the
            method has just recomputed it for the x that it returns.
        residual_vector: Returns Π(b − Kx) until the next solve, if the method has it at hand.
        inner_iterations: The total iterations or cycles of each inner solver.
        notices: Whatever the method did other than what was asked.
    """

    converged: bool
    iterations: int
    history: list[float]
    reason: str = ""
    residual: float | None = None
    residual_vector: Callable[[], Vector] | None = None
    inner_iterations: dict[str, int] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def failed(linear: Outcome) -> bool:
    """Return whether a linear solve's step is of no use."""
    return not linear.history[-1] <= _USEFUL
