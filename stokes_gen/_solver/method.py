"""What every method promises, and the steps that they all share around a solve."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver import round_off
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.profile import block

type LinearOperator = StokesSystem | OseenOperator
"""The K of K x = b."""

_ROUGH = 0.1
"""A solve that only preconditions gains little from a smaller residual."""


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


def lift(system: StokesSystem, force: Vector, operator: LinearOperator | None = None) -> Lifted:
    """Lift the current boundary values into the owned entries of F. Collective."""
    rows, g = system.constraints.fixed_rows, np.zeros(system.size)
    values = system.constraints.values()[rows]
    g[rows] = -values
    b = (operator or system).apply(g)
    b[: system.n_u] += force
    return Lifted(b, rows, values, 0.0 - system.remove_net_flux(system.free(b)[system.n_u :]))


class Method(ABC):
    """A solver of one system. Subclasses take their own options as keywords.

    Args:
        operator: K, if that is more than the Stokes system's own.

    Attributes:
        coupled: False if a solve is a split step and not a solution of K x = b.
        slack: How many times ``rtol`` the true residual may be, if the method stops by another.
        amg: The multigrid that runs: "gamg", "boomeramg" or "none".
        notices: Whatever the set-up did other than what was asked.
    """

    coupled = True
    slack = 1.0
    amg = "none"

    def __init__(
        self,
        system: StokesSystem,
        rtol: float,
        max_iterations: int,
        operator: LinearOperator | None = None,
    ) -> None:
        self.system, self.rtol, self.max_iterations = system, rtol, max_iterations
        self.operator = operator or system
        self.notices: list[str] = []
        self._followed = self._state()

    @abstractmethod
    def set_up(self) -> None:
        """Do all the work that does not depend on the right side, for the present coefficients."""

    @abstractmethod
    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Improve x in place towards Π K x = b, to ``rtol`` relative to b.

        b is nonzero and compatible; b and x are zero in the constrained directions.
        """

    def update(self, coefficients: Coefficients) -> None:
        """Change the system's coefficients, and follow them."""
        self.system.update(coefficients)
        self.follow()

    def follow(self) -> None:
        """Adapt to any change of the operator. A method that can keep its set-up overrides this."""
        if self._followed != (state := self._state()):
            self._followed = state
            self.set_up()

    def _state(self) -> object:
        operator = self.operator
        return operator.coefficients if isinstance(operator, StokesSystem) else operator.at

    def approximate(self, r: Vector) -> Vector:
        """Return roughly K⁻¹r, at little cost, to precondition a flexible outer solver."""
        return self.reduce(r, _ROUGH)[0]

    def reduce(
        self, r: Vector, reduction: float, limit: int | None = None, guess: Vector | None = None
    ) -> tuple[Vector, Outcome]:
        """Solve to another tolerance and limit than its own. A guess becomes the solution."""
        z, usual = np.zeros(r.size) if guess is None else guess, (self.rtol, self.max_iterations)
        self.rtol, self.max_iterations = reduction, limit or self.max_iterations
        outcome = self.solve(r, z)
        self.rtol, self.max_iterations = usual
        return z, outcome

    def solve_lifted(
        self, rhs: Lifted, guess: Vector | None = None, monitor: Monitor | None = None
    ) -> tuple[Vector, Outcome]:
        """Return the solution with its boundary values; a floating pressure has mean zero."""
        system = self.system
        with block("vectors"):
            x, scale = np.zeros(system.size), system.norm(rhs.b)
            if scale == 0:
                return rhs.g.copy(), Outcome(True, 0, [0.0], residual=0.0)
            if guess is not None:
                x[:] = guess
                system.free(x)
        outcome = self.solve(rhs.b, x, monitor)
        if outcome.residual is None:
            with block("residual"):
                outcome.residual = system.norm(self.operator.residual(rhs.b, x)) / scale
        if not np.isfinite(outcome.residual):
            outcome.converged, outcome.reason = False, "the residual is not finite"
        elif not outcome.converged and self.coupled and (size := self.floor(rhs.b, x)) is not None:
            outcome.converged = self.rtol >= round_off.ONE_ROUNDING
            outcome.reason = "" if outcome.converged else round_off.ADVICE
            outcome.notices += [round_off.notice(size, self.rtol)] * outcome.converged
        with block("vectors"):
            if system.floating:
                system.remove_mean(system.split(x)[1])
            x[rhs.rows] += rhs.values
        return x, outcome

    @block("residual")
    def floor(self, b: Vector, x: Vector) -> float | None:
        """Return x's relative residual if rounding alone explains it, and otherwise None."""
        system, signs = self.system, np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        # With random signs nothing cancels, so the product has the size of its terms.
        vectors = self.operator.residual(b, x), system.free(self.operator.apply(x * signs))
        scale = system.norm(b)
        left, terms = ([system.norm(part) / scale for part in system.split(v)] for v in vectors)
        return math.hypot(*left) if round_off.at_floor(left, terms, self.rtol) else None
