"""BDF2 with extrapolated convection: each step is one generalized Stokes solve."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.schemes.guess import combine, extrapolation
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Method

DEFAULT_RTOL = 1e-8

_LEVELS = 3


def derivative_weights(t: float, earlier: list[float]) -> list[float]:
    """Return the weights of ∂u/∂t at t on the values at t and at one or two earlier times."""
    step = t - earlier[0]
    if len(earlier) == 1:
        return [1 / step, -1 / step]
    ratio = step / (earlier[0] - earlier[1])
    newest, oldest = (1 + 2 * ratio) / (1 + ratio) / step, ratio**2 / (1 + ratio) / step
    return [newest, -newest - oldest, oldest]


def convection_weights(t: float, earlier: list[float], share: float) -> list[float]:
    """Return the weights that extrapolate to t: linear ones, with a share of the quadratic ones.

    The linear ones allow the longest steps where viscosity damps the shortest waves, but BDF2 then
    amplifies every undamped wave. With a share of ½ those are stable up to |λ Δt| = 0.68.
    """
    linear, quadratic = [*extrapolation(earlier[:2], t), 0.0], extrapolation(earlier, t)
    return [a + share * (b - a) for a, b in zip(linear, quadratic, strict=False)]


def instant(step: float, rho: float) -> float:
    """Return a τ so short that viscosity has no time to act: a solve is then an L² projection."""
    return 1e-6 * step / rho


class Bdf2:
    """The fully coupled ``Scheme``. The arguments are those of ``StepSolver``.

    Attributes:
        levels: The latest states, newest first.
    """

    def __init__(
        self, equations: Equations, method: Method, rtol: float, notices: list[str]
    ) -> None:
        self.equations, self.system, self._method = equations, equations.system, method
        self._solver = StepSolver(equations, method, rtol, notices)
        self.levels: deque[State] = deque(maxlen=_LEVELS)

    def start(self, step: float, velocity: Vector) -> State:
        """Take the initial velocity, or the nearest one that is solenoidal and meets the boundary.

        Without that projection, the jump would enter the pressure of the first two steps divided
        by the step, and the forces with it.
        """
        equations, system = self.equations, self.system
        self._method.update(system.coefficients.changed(tau=instant(step, equations.rho)))
        b, x = np.zeros((2, system.size))
        x[: system.n_u] = velocity
        b[: system.n_u] = system.apply(x)[: system.n_u]
        self._solver.solve(0.0, b, x, False, "the initial velocity's projection")
        x[system.n_u :] = 0
        self.accept(equations.state(0.0, x))
        return self.levels[0]

    def step(self, t: float) -> State:
        levels = list(self.levels)
        return self._step(t, levels) if len(levels) > 1 else self._first_step(t, levels[0])

    def accept(self, state: State) -> None:
        self.levels.appendleft(replace(state, inertia=None))

    def save(self, checkpoint: Checkpoint) -> None:
        split, velocities, pressures = (
            self.system.split,
            checkpoint.velocities,
            checkpoint.pressures,
        )
        checkpoint.numbers["times"] = np.array([level.t for level in self.levels])
        checkpoint.numbers["references"] = np.array([level.reference for level in self.levels])
        for k, level in enumerate(self.levels):
            velocities[f"level_{k}"], above = split(level.x)
            pressures[f"level_{k}"] = above + self.equations.reference_pressure(level.reference)
            if level.reference.any():  # The whole pressure has lost digits.
                pressures[f"above_reference_{k}"] = above
        for k, d in enumerate(self._solver.corrections.vectors):
            velocities[f"correction_{k}"], pressures[f"correction_{k}"] = split(d)

    def restore(self, checkpoint: Checkpoint) -> State:
        equations, numbers = self.equations, checkpoint.numbers
        velocities, pressures = checkpoint.velocities, checkpoint.pressures
        for k, t in enumerate(numbers["times"].tolist()):
            known = "references" in numbers
            reference = numbers["references"][k] if known else equations.data.loads.at(t).reference
            above = pressures[f"level_{k}"] - equations.reference_pressure(reference)
            u, p = velocities[f"level_{k}"], pressures.get(f"above_reference_{k}", above)
            self.levels.append(State(t, np.concatenate([u, p]), reference, self.system.mass(u)))
        names = [name for name in velocities if name.startswith("correction_")]
        vectors = [np.concatenate([velocities[name], pressures[name]]) for name in names]
        self._solver.corrections.renew(np.ones(self.system.size), vectors)
        return self.levels[0]

    def _first_step(self, t: float, start: State) -> State:
        """Extrapolate from one Euler step and two of half the length.

        One Euler step would do for the velocity, but leave the first pressure at first order.
        """
        half = self._coupled_step((start.t + t) / 2, [start])
        fine, coarse = self._coupled_step(t, [half]), self._coupled_step(t, [start])
        assert fine.inertia is not None and coarse.inertia is not None
        return replace(
            fine,
            x=2 * fine.x - coarse.x,
            momentum=2 * fine.momentum - coarse.momentum,
            inertia=2 * fine.inertia - coarse.inertia,
            iterations=half.iterations + fine.iterations + coarse.iterations,
            residual=max(half.residual, fine.residual, coarse.residual),
        )

    def _step(self, t: float, levels: list[State]) -> State:
        return self._coupled_step(t, levels)

    def _coupled_step(self, t: float, levels: list[State]) -> State:
        tau, b, load = self._terms(t, levels)
        self._solver.set_tau(tau)
        x = combine(extrapolation([each.t for each in levels], t), [each.x for each in levels])
        # The level at t = 0 has no pressure, so a guess from it says nothing of the time error.
        settled = len(levels) == _LEVELS and levels[-1].t > 0
        outcome = self._solver.solve(t, b, x, settled, f"the step to t = {t:g}")
        return self._result(t, x, load, outcome.iterations, outcome.residual or 0.0)

    def _result(self, t: float, x: Vector, load: Vector, iterations: int, residual: float) -> State:
        state = self.equations.state(t, x)
        inertia = state.momentum / self.system.coefficients.tau - load
        return replace(state, inertia=inertia, iterations=iterations, residual=residual)

    def _terms(self, t: float, levels: list[State]) -> tuple[float, Vector, Vector]:
        """Return a step's τ, its right side, and the part of that which acts in the volume."""
        equations, n_u, rho = self.equations, self.system.n_u, self.equations.rho
        times = [level.t for level in levels]
        newest, *older = derivative_weights(t, times[:2])
        velocities = [level.x[:n_u] for level in levels]
        coarseness = equations.coarseness(velocities[0])
        w = combine(convection_weights(t, times, coarseness / 2), velocities)
        load = equations.volume_load(t, w, neutral=coarseness)
        tau = 1 / (rho * newest)
        # Differences of times carry rounding, which must not count as a new τ.
        if math.isclose(tau, present := self.system.coefficients.tau, rel_tol=1e-9):
            older[0] -= (1 / present - 1 / tau) / rho
            tau = present
        for weight, level in zip(older, levels, strict=False):
            load -= rho * weight * level.momentum
        return tau, equations.right_side(t, w, load), load
