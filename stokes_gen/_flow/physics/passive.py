"""Solves for scalars that do not act on the flow, steady or in a time step."""

import math

from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.scalars import Scalars
from stokes_gen._nonlinear.newton import Newton
from stokes_gen._nonlinear.pseudo_time import ByResidual
from stokes_gen._nonlinear.strategies import Damped, Linear
from stokes_gen._solver.outcome import Outcome

_NEWTON_STEPS, _PSEUDO_STEPS = 30, 150
"""The most of each. A dead core, where all is used up, grows by about a cell in each step."""

_FIRST_SHARE = 0.3
"""The first step in pseudo-time is this share of the time in which the sources change a scalar."""


def solve_passive(
    newton: Newton, scalars: Scalars, start: Evaluation, rtol: float, share: float = math.inf
) -> tuple[Evaluation, Outcome]:
    """Return what ``Newton.solve`` does: by its own steps, or else in pseudo-time. Collective."""
    if scalars.linear:
        linear = Linear(recomputed=True, persistent=True, stage="scalars")
        return newton.solve(start, linear, rtol, _NEWTON_STEPS, share)
    pace = scalars.reaction_pace(start.data)
    damped = Damped("scalars", impatient=pace > 0)
    now, outcome = newton.solve(start, damped, rtol, _NEWTON_STEPS, share)
    if outcome.converged or not pace:
        return now, outcome
    strategy = ByResidual(_FIRST_SHARE / pace)
    strategy.patience = _PSEUDO_STEPS // 3
    now, outcome = newton.solve(start, strategy, rtol, _PSEUDO_STEPS, share)
    outcome.notices.insert(
        0, "the scalars' sources misled Newton's steps, so pseudo-time took over"
    )
    return now, outcome
