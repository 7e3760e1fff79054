"""A step of full order from a single level, made of Euler steps."""

from dataclasses import replace

import numpy as np

from stokes_gen._flow.physics.state import State
from stokes_gen._flow.schemes.polynomials import derivative_weights
from stokes_gen._flow.schemes.scheme import Levels, Plan
from stokes_gen._flow.schemes.stage import Explicit, Stages
from stokes_gen._operator.spaces import Vector


def extrapolated(stages: Stages, start: State, t: float, plan: Plan) -> Levels:
    """Reach order 2 from one Euler step and two of half the length.

    One Euler step would do for the velocity, but leave the first pressure at first order.
    """
    half = _euler(stages, start, (start.t + t) / 2, plan)
    fine, coarse = _euler(stages, half, t, plan), _euler(stages, start, t, plan)
    reaction = None
    if fine.reaction is not None and coarse.reaction is not None:
        reaction = 2 * fine.reaction - coarse.reaction
    better = replace(
        fine,
        x=2 * fine.x - coarse.x,
        reaction=reaction,
        order=2,
        scalars=2 * fine.scalars - coarse.scalars,
        fluxes=2 * fine.fluxes - coarse.fluxes,
        circuits=2 * fine.circuits - coarse.circuits,
        reference=2 * fine.reference - coarse.reference,
    )
    return [with_costs(better, [half, coarse]), start]


def corrected(stages: Stages, start: State, t: float, plan: Plan) -> Levels:
    """Reach order k by k sweeps over k equal parts of the step, which all become levels.

    Each sweep adds to Euler's difference what it lacked, in the sweep before, of the derivative of
    the polynomial through all parts. That gains one order, in the pressure too.
    """
    times = np.linspace(start.t, t, plan.order + 1).tolist()
    sweep = [start]
    for time in times[1:]:
        sweep.append(_euler(stages, sweep[-1], time, plan))
    for _ in range(plan.order - 1):
        old, sweep = sweep, [start]
        for j, time in enumerate(times[1:], 1):
            others = [old[j - 1], *old[: j - 1], *old[j + 1 :]]
            own, nearest, *rest = derivative_weights(time, [each.t for each in others])
            rate = 1 / (time - times[j - 1])
            weights = [rate, -rate, own - rate, nearest + rate, *rest]
            earlier, x = [sweep[-1], old[j], *others], old[j].x + (sweep[-1].x - old[j - 1].x)
            scalars = old[j].scalars + (sweep[-1].scalars - old[j - 1].scalars)
            guess = replace(old[j], x=x, scalars=scalars)
            state = stages.solve(weights, earlier, guess, _explicit(stages, x, guess.t, plan), 1)
            sweep.append(with_costs(state, [old[j]]))
    return [with_costs(replace(sweep[-1], order=plan.order), sweep[1:-1]), *sweep[-2::-1]]


def with_costs(state: State, helpers: Levels) -> State:
    """Return a state that also answers for the solves of some others."""
    iterations = sum(each.iterations for each in (state, *helpers))
    residual = max(each.residual for each in (state, *helpers))
    return replace(state, iterations=iterations, residual=residual)


def _euler(stages: Stages, start: State, t: float, plan: Plan) -> State:
    weights, explicit = derivative_weights(t, [start.t]), _explicit(stages, start.x, t, plan)
    return stages.solve(weights, [start], replace(start, t=t), explicit, 1)


def _explicit(stages: Stages, x: Vector, t: float, plan: Plan) -> Explicit | None:
    u = x[: stages.equations.system.n_u]
    return None if plan.implicit else Explicit(u, stages.equations.coarseness(u, t))
