"""The parameters of the equations at one time, once a scheme has said what stands for ∂/∂t."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import Parameters, State
from stokes_gen._flow.schemes.polynomials import combine
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._operator.spaces import Vector

_SAME_RATE = 1e-9
"""Differences of times carry rounding, which must not count as a new step."""

_PICARD = 2
"""Up to this order, implicit convection is linearised by Picard, which does no work. Above it that
would add an error of extrapolation, so it is linearised by Newton."""


class Explicit(NamedTuple):
    """The velocity of an explicit convection, and the share of the skew-symmetric form."""

    velocity: Vector
    skew: float


class Stages:
    """All methods are collective."""

    def __init__(self, equations: Equations, solver: StepSolver) -> None:
        self.equations, self._solver, self._rate = equations, solver, math.nan

    def solve(
        self,
        weights: Sequence[float],
        earlier: Sequence[State],
        guess: State,
        explicit: Explicit | None,
        order: int,
        settled: bool = False,
    ) -> State:
        """Return the solution at the guess's time; see ``parameters`` and ``StepSolver.solve``."""
        parameters = self.parameters(weights, earlier, guess, explicit, order)
        state = self._solver.solve(parameters, guess, settled)
        return replace(state, order=order, implicit=explicit is None)

    def parameters(
        self,
        weights: Sequence[float],
        earlier: Sequence[State],
        guess: State,
        explicit: Explicit | None,
        order: int,
    ) -> Parameters:
        """Return those of a stage.

        Args:
            weights: Those of ∂/∂t, on the solution and on the earlier states.
            explicit: None for implicit convection.
        """
        equations, n_u, (rate, *older) = self.equations, self.equations.system.n_u, weights
        if math.isclose(rate, self._rate, rel_tol=_SAME_RATE):
            older[0], rate = older[0] + (rate - self._rate), self._rate
        self._rate, law = rate, None
        if (circuits := equations.data.circuits) and order == 2:
            law = circuits.exact_law(guess.t - earlier[0].t, earlier[0].circuits)
        elif circuits:
            law = circuits.step_law(weights, [each.circuits for each in earlier])
        convective = equations.convective
        # Picard would extrapolate half of the Coriolis force, which is unstable in long steps.
        picard = order <= _PICARD and not (explicit or equations.frame)
        skew = explicit.skew if explicit else equations.coarseness(guess.x[:n_u], guess.t)
        return equations.parameters(
            guess.t,
            outlets=law,
            rate=rate,
            past_velocity=combine(older, [each.x[:n_u] for each in earlier]),
            past_scalars=combine(older, [s.scalars for s in earlier]) if equations.scalars else 0.0,
            convecting=explicit.velocity if explicit and convective else None,
            resolved=explicit.velocity if explicit else guess.x[:n_u],
            skew=skew * (guess.t > equations.near_steady_until),
            picard=self._solver.linearised and picard,
        )
