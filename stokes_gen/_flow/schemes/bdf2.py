"""BDF2 with extrapolated convection: each step is one generalized Stokes solve."""

import math
import re
from collections import deque
from dataclasses import dataclass

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._common.ranks import total
from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.schemes.guess import Corrections, combine, extrapolation
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.method import Lifted, Method, Outcome

DEFAULT_RTOL = 1e-8

_LEVELS = 3
_CORRECTIONS = 8
_ATTEMPTS, _FURTHER = 4, 1e-4
"""How often a method may solve for one step, and the reduction asked of it after the first."""

_BELOW_TIME_ERROR = 2e-5
"""The velocity would do with 1e-2. But a residual says little of the smoothest pressures."""

_WHILE_STARTING = 1e-9
"""What the first solves leave of the divergence enters the pressure divided by the step."""

_ROUNDING = 1e-14
_TIGHTEST = 1e-11
"""The most that one solve is asked to reduce its residual."""


@dataclass(frozen=True)
class Level:
    """A time, the solution then, and the momentum M_V u that later steps differentiate."""

    t: float
    x: Vector
    momentum: Vector


@dataclass
class Memory:
    """What a stepper needs to go on exactly as it would have: small arrays, and owned vectors."""

    numbers: dict[str, Vector]
    velocities: dict[str, Vector]
    pressures: dict[str, Vector]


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


def _wording(notice: str) -> str:
    return re.sub(r"\d[\d.e+-]*", "", notice)


class Stepper:
    """The fully coupled scheme. Call ``start`` or ``restore``, then ``step`` and ``accept``.

    All methods are collective.

    Args:
        equations: The flow's equations.
        method: A coupled method on their system.
        rtol: The relative residual that every step must reach.
        notices: Where the solves' notices go: the first of each wording, whatever its figures.
    """

    def __init__(
        self, equations: Equations, method: Method, rtol: float, notices: list[str]
    ) -> None:
        self.equations, self.system, self.method = equations, equations.system, method
        self.rtol, self.notices = rtol, notices
        self.levels: deque[Level] = deque(maxlen=_LEVELS)
        """The latest solutions, newest first."""
        self._corrections = Corrections(self.system, _CORRECTIONS)
        self._tau = math.nan

    def start(self, t: float, step: float) -> None:
        """Take the initial velocity, or the nearest one that is solenoidal and meets the boundary.

        Without that projection, the jump would enter the pressure of the first two steps divided
        by the step, and the forces with it.
        """
        equations, system = self.equations, self.system
        self.method.set_tau(instant(step, equations.rho))
        lifted = equations.boundary_values(t)
        b, x = np.zeros((2, system.size))
        x[: system.n_u] = equations.data.initial()
        b[: system.n_u] = system.apply(x)[: system.n_u]
        x, _ = self._solve(t, b, x, lifted, settled=False)
        x[system.n_u :] = 0
        self.levels.appendleft(Level(t, x, system.mass(x[: system.n_u])))

    def step(self, t: float) -> State:
        """Return the solution at time t."""
        levels = list(self.levels)
        return self._step(t, levels) if len(levels) > 1 else self._first_step(t, levels[0])

    def accept(self, state: State) -> None:
        """Make a step's result the newest level."""
        self.levels.appendleft(Level(state.t, state.x, state.momentum))

    def memory(self) -> Memory:
        """Return what ``restore`` needs."""
        memory = Memory({"times": np.array([level.t for level in self.levels])}, {}, {})
        groups = {
            "level": [each.x for each in self.levels],
            "correction": self._corrections.vectors,
        }
        for group, vectors in groups.items():
            for k, x in enumerate(vectors):
                name = f"{group}_{k}"
                memory.velocities[name], memory.pressures[name] = self.system.split(x)
        # A level holds the whole pressure. Its part above the reference is kept beside it, since
        # the sum has lost digits.
        for k, level in enumerate(self.levels):
            if self.equations.data.loads.at(level.t).reference.any():
                above = memory.pressures[f"above_reference_{k}"] = memory.pressures[f"level_{k}"]
                memory.pressures[f"level_{k}"] = above + self.equations.reference_pressure(level.t)
        return memory

    def restore(self, memory: Memory) -> None:
        """Continue from another stepper's memory, which may be another scheme's."""

        def vectors(group: str) -> list[Vector]:
            names = (f"{group}_{k}" for k in range(len(memory.velocities)))
            held = [name for name in names if name in memory.velocities]
            return [np.concatenate([memory.velocities[n], memory.pressures[n]]) for n in held]

        for k, (t, x) in enumerate(zip(memory.numbers["times"], vectors("level"), strict=True)):
            u, p = self.system.split(x)
            above = p - self.equations.reference_pressure(t)
            p[:] = memory.pressures.get(f"above_reference_{k}", above)
            self.levels.append(Level(float(t), x, self.system.mass(u)))
        self._corrections.renew(np.ones(self.system.size), vectors("correction"))

    def _first_step(self, t: float, start: Level) -> State:
        """Extrapolate from one Euler step and two of half the length.

        One Euler step would do for the velocity, but leave the first pressure at first order.
        """
        half = self._coupled_step((start.t + t) / 2, [start])
        fine = self._coupled_step(t, [Level(half.t, half.x, half.momentum)])
        coarse = self._coupled_step(t, [start])
        return State(
            t,
            2 * fine.x - coarse.x,
            2 * fine.momentum - coarse.momentum,
            2 * fine.inertia - coarse.inertia,
            half.iterations + fine.iterations + coarse.iterations,
            max(half.residual, fine.residual, coarse.residual),
        )

    def _step(self, t: float, levels: list[Level]) -> State:
        return self._coupled_step(t, levels)

    def _coupled_step(self, t: float, levels: list[Level]) -> State:
        system = self.system
        tau, b, load = self._terms(t, levels)
        if not math.isclose(tau, self._tau, rel_tol=1e-9):
            self._tau = tau
            self.method.set_tau(tau)
            self._corrections.renew(
                self.equations.sizes.row_weights(tau), self._corrections.vectors
            )
        lifted = self.equations.boundary_values(t)
        x = combine(extrapolation([each.t for each in levels], t), [each.x for each in levels])
        # The level at t = 0 has no pressure, so a guess from it says nothing of the time error.
        settled = len(levels) == _LEVELS and levels[-1].t > 0
        x, outcome = self._solve(t, b, x, lifted, settled)
        momentum = system.mass(x[: system.n_u])
        assert outcome.residual is not None
        return State(t, x, momentum, momentum / tau - load, outcome.iterations, outcome.residual)

    def _terms(self, t: float, levels: list[Level]) -> tuple[float, Vector, Vector]:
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
        if math.isclose(tau, self.system.tau, rel_tol=1e-9):
            older[0] -= (1 / self.system.tau - 1 / tau) / rho
            tau = self.system.tau
        for weight, level in zip(older, levels, strict=False):
            load -= rho * weight * level.momentum
        return tau, equations.right_side(t, w, load), load

    def _solve(
        self, t: float, b: Vector, x: Vector, lifted: Lifted, settled: bool
    ) -> tuple[Vector, Outcome]:
        """Solve K x = b for the correction to a guess, which is overwritten.

        Once the history is ``settled``, the guess is a quadratic extrapolation. Its residual is
        then a few times the scheme's truncation error, and the solve goes well below that,
        however loose ``rtol`` may be for this step and these units.
        """
        system = self.system
        system.constraints.project(x)
        x += lifted.g
        r = self.equations.residual(b, x)
        system.constraints.project(b)
        b += lifted.b
        scale, missed = np.sqrt(total(system.comm, [b @ b, r @ r])).tolist()
        if not math.isfinite(scale + missed):
            raise ConvergenceError(f"the step to t = {t:g} has a right side that is not finite")
        scale = scale or missed
        if missed <= _ROUNDING * scale:
            return x, Outcome(True, 0, [], residual=missed / (scale or 1))

        share = _BELOW_TIME_ERROR if settled else _WHILE_STARTING
        target = max(min(self.rtol * scale, share * missed), _ROUNDING * scale)
        target = max(target, _TIGHTEST * missed)
        d = self._corrections.guess(r) if settled else np.zeros(system.size)
        outcome, left, size = self._reduce(r, d, missed, target)
        outcome.residual = size / scale
        if not outcome.converged:
            self.method.allow_for_rounding(outcome, x + d, left, scale, target / scale)
        if not outcome.converged:
            what = f"the step to t = {t:g}" if self.levels else "the initial velocity's projection"
            raise ConvergenceError(
                f"{what} did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} iterations, for {target / scale:.2e}; {outcome.reason}"
            )
        for notice in outcome.notices:
            if _wording(notice) not in map(_wording, self.notices):
                self.notices.append(notice)
        if settled:
            self._corrections.add(d, r - left)
        x += d
        if system.floating:
            system.remove_mean(x[system.n_u :])
        return x, outcome

    def _reduce(
        self, r: Vector, d: Vector, size: float, target: float
    ) -> tuple[Outcome, Vector, float]:
        """Improve d until r − K d has shrunk from ``size`` to ``target``; return it and its norm.

        The published methods stop by other norms than the true residual's, so they may go again.
        """
        system, method = self.system, self.method
        method.rtol = target / size
        outcome = method.solve(r, d)
        for attempts_left in reversed(range(_ATTEMPTS)):
            known = outcome.residual_vector
            left = self.equations.residual(r, d) if known is None else known()
            size = math.sqrt(total(system.comm, left @ left)[0])
            if size <= target * (1 + 1e-9) or not outcome.converged:
                break
            if not attempts_left:
                outcome.converged, outcome.reason = False, "the true residual stays too large"
                break
            more, earlier, method.rtol = np.zeros(system.size), outcome, _FURTHER
            outcome = method.solve(left, more)
            outcome.iterations += earlier.iterations
            outcome.notices[:0], outcome.residual_vector = earlier.notices, None
            d += more
        return outcome, left, size
