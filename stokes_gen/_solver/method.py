"""What every method promises, and the steps that they all share around a solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.rounding import excuse

type Monitor = Callable[[int, float], None]
"""Called on all ranks with the outer iteration's number and its relative residual."""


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
        phases: Seconds spent in parts of the solve.
        notices: Whatever the method did other than what was asked.
    """

    converged: bool
    iterations: int
    history: list[float]
    reason: str = ""
    residual: float | None = None
    residual_vector: Callable[[], Vector] | None = None
    inner_iterations: dict[str, int] = field(default_factory=dict)
    phases: dict[str, float] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Lifted:
    """A right side with the boundary values moved into it.

    Attributes:
        b: Π(load − K g), made compatible if the pressure floats.
        rows: Where the boundary values go in a vector of the system.
        values: Those values.
        net_flux: The net outflow of g that was removed from an enclosed domain.
    """

    b: Vector
    rows: NDArray[np.intp]
    values: Vector
    net_flux: float

    @cached_property
    def g(self) -> Vector:
        """The boundary values, as a vector of the system."""
        g = np.zeros(self.b.size)
        g[self.rows] = self.values
        return g


def lift(system: StokesSystem, force: Vector) -> Lifted:
    """Lift the current boundary values into the owned entries of F. Collective."""
    rows, g = system.constraints.fixed_rows, np.zeros(system.size)
    values = system.constraints.values()[rows]
    g[rows] = -values
    b = system.apply(g)
    b[: system.n_u] += force
    system.constraints.project(b)
    return Lifted(b, rows, values, 0.0 - system.remove_net_flux(b[system.n_u :]))


class Method(ABC):
    """A solver of one system. Subclasses take their own options as keywords.

    Attributes:
        coupled: False if a solve is a split step and not a solution of K x = b.
        slack: How many times ``rtol`` the true residual may be, if the method stops by another.
        amg: The multigrid that runs: "gamg", "boomeramg" or "none".
        notices: Whatever the set-up did other than what was asked.
    """

    coupled = True
    slack = 1.0
    amg = "none"

    def __init__(self, system: StokesSystem, rtol: float, max_iterations: int) -> None:
        self.system, self.rtol, self.max_iterations = system, rtol, max_iterations
        self.notices: list[str] = []

    @abstractmethod
    def set_up(self) -> None:
        """Do all the work that does not depend on the right side, for the present coefficients."""

    @abstractmethod
    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Improve x in place towards Π K x = b, to ``rtol`` relative to b.

        b is nonzero and compatible; b and x are zero in the constrained directions.
        """

    def update(self, coefficients: Coefficients, *, blown: bool = False) -> None:
        """Change the system's coefficients and adapt to them, and if ``blown``, to its new wind."""
        if coefficients != self.system.coefficients:
            self.system.update(coefficients)
            self.adapt()
        elif blown:
            self.follow_wind()

    def follow_wind(self) -> None:
        """Adapt to a new wind alone."""
        self.set_up()

    def adapt(self) -> None:
        """Follow new coefficients. A method that can do better than a new set-up overrides this."""
        self.set_up()

    def approximate(self, r: Vector) -> Vector:
        """Return roughly K⁻¹r, at little cost, to precondition a flexible outer solver."""
        return self.reduce(r, 0.1)[0]

    def reduce(self, r: Vector, reduction: float) -> tuple[Vector, Outcome]:
        """Solve from zero, to another tolerance than ``rtol``."""
        z, usual, self.rtol = np.zeros(r.size), self.rtol, reduction
        outcome = self.solve(r, z)
        self.rtol = usual
        return z, outcome

    def allow_for_rounding(
        self, outcome: Outcome, x: Vector, r: Vector, scale: float, rtol: float
    ) -> None:
        """Let a solve count as converged, with a notice, if only rounding has stopped it."""
        if notice := excuse(self.system, x, r, scale, rtol):
            outcome.converged, outcome.reason = True, ""
            outcome.notices.append(notice)

    def solve_lifted(
        self, rhs: Lifted, guess: Vector | None = None, monitor: Monitor | None = None
    ) -> tuple[Vector, Outcome]:
        """Return the solution with its boundary values; a floating pressure has mean zero."""
        system = self.system
        x, scale = np.zeros(system.size), system.norm(rhs.b)
        if scale == 0:
            return rhs.g.copy(), Outcome(True, 0, [0.0], residual=0.0)
        if guess is not None:
            x[:] = guess
            system.constraints.project(x)
        outcome = self.solve(rhs.b, x, monitor)
        if outcome.residual is None:
            outcome.residual = system.norm(system.residual(rhs.b, x)) / scale
        if not np.isfinite(outcome.residual):
            outcome.converged, outcome.reason = False, "the residual is not finite"
        elif not outcome.converged and self.coupled:
            self.allow_for_rounding(outcome, x, system.residual(rhs.b, x), scale, self.rtol)
        if system.floating:
            system.remove_mean(system.split(x)[1])
        x[rhs.rows] += rhs.values
        return x, outcome
