"""The backward difference formulas of orders 1 to 4."""

from dataclasses import replace

import numpy as np

from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import NOTHING, State
from stokes_gen._flow.schemes import first_step
from stokes_gen._flow.schemes.polynomials import combine, derivative_weights, extrapolation
from stokes_gen._flow.schemes.scheme import Levels, Plan
from stokes_gen._flow.schemes.stage import Explicit, Stages
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._operator.spaces import Reals, Vector

_LONGEST_LEAP = 2.001
"""Above order 2, a step may be twice the one before, with room for rounding."""


def convection_weights(t: float, earlier: list[float], share: float) -> list[float]:
    """Return the weights that extrapolate to t: linear ones, with a share of the quadratic ones.

    The linear ones allow the longest steps where viscosity damps the shortest waves, but BDF2 then
    amplifies every undamped wave. With a share of ½ those are stable up to |λ Δt| = 0.68.
    """
    linear, quadratic = [*extrapolation(earlier[:2], t), 0.0], extrapolation(earlier[:3], t)
    return [a + share * (b - a) for a, b in zip(linear, quadratic, strict=False)]


class Bdf:
    """The fully coupled ``Scheme``.

    Args:
        highest: The highest order that a step may ask for.
        estimated: Whether even the first step must leave the levels for an estimate of its error.
    """

    def __init__(
        self, equations: Equations, solver: StepSolver, highest: int, estimated: bool = False
    ) -> None:
        self.equations, self.system, self._solver = equations, equations.system, solver
        self._stages, self._estimated = Stages(equations, solver), estimated
        self._kept, self._began = max(highest, 2) + 1, 0.0
        self.levels: Levels = []
        self._circuits = equations.data.circuits
        self._names = equations.scalars.names if equations.scalars else []

    def start(
        self, t: float, step: float, velocity: Vector, scalars: Reals, circuits: Reals
    ) -> State:
        """Take the velocity, or the nearest one that is solenoidal and meets the boundary.

        Without that projection, the jump would enter the pressure of the first steps divided by
        the step, and the forces with it.
        """
        x = self._solver.project(t, step, velocity)
        circuits = self._circuits.start(x, circuits) if self._circuits else circuits
        self.levels = [State(t, x, self.equations.reference(t, circuits), scalars, circuits)]
        self._began = t
        return self.levels[0]

    def step(self, t: float, plan: Plan) -> Levels:
        levels = self.levels if plan.kink is None else self._straightened(plan.kink)
        if self._estimated and len(levels) == 1:
            return first_step.corrected(self._stages, levels[0], t, plan._replace(order=2))
        if len(levels) < plan.order:
            start = first_step.extrapolated if plan.order == 2 else first_step.corrected
            return start(self._stages, levels[0], t, plan)
        before: Levels = []
        # After the short parts of a first step, a whole one would extrapolate too far.
        if plan.order > 2 and t - levels[0].t > _LONGEST_LEAP * (levels[0].t - levels[1].t):
            before = [self._step((levels[0].t + t) / 2, levels, plan)]
        return [
            first_step.with_costs(self._step(t, before + levels, plan), before),
            *before,
            *levels,
        ]

    def accept(self, levels: Levels) -> None:
        self.levels = [replace(levels[0], reaction=None), *levels[1 : self._kept]]

    def at(self, t: float) -> State:
        return self._polynomial(t, self.levels[: self.levels[0].order + 1])

    def save(self, checkpoint: Checkpoint) -> None:
        split, numbers = self.system.split, checkpoint.numbers
        velocities, pressures = checkpoint.velocities, checkpoint.pressures
        numbers["times"] = np.array([level.t for level in self.levels])
        numbers["references"] = np.array([level.reference for level in self.levels])
        numbers["began"] = np.array(self._began)
        if self._circuits:
            numbers |= self._circuits.saved([level.circuits for level in self.levels])
        for k, level in enumerate(self.levels):
            velocities[f"level_{k}"], above = split(level.x)
            pressures[f"level_{k}"] = above + self.equations.reference_pressure(level.reference)
            if level.reference.any():  # The whole pressure has lost digits.
                pressures[f"above_reference_{k}"] = above
            for name, values in zip(self._names, level.scalars, strict=True):
                checkpoint.scalars[f"{name}/level_{k}"] = values
        corrections = self._solver.recycling.corrections.vectors
        for k, d in enumerate(corrections):
            velocities[f"correction_{k}"], pressures[f"correction_{k}"] = split(
                d[: self.system.size]
            )
        if self._circuits and corrections:
            numbers["corrections_of_outlets"] = np.array(corrections)[:, self.system.size :]

    def restore(self, checkpoint: Checkpoint) -> State:
        equations, numbers = self.equations, checkpoint.numbers
        velocities, pressures = checkpoint.velocities, checkpoint.pressures
        self.levels, self._began = [], float(numbers.get("began", 0))
        for k, t in enumerate(numbers["times"].tolist()[: self._kept]):
            known = "references" in numbers
            reference = numbers["references"][k] if known else equations.data.loads.at(t).reference
            above = pressures[f"level_{k}"] - equations.reference_pressure(reference)
            u, p = velocities[f"level_{k}"], pressures.get(f"above_reference_{k}", above)
            x, scalars = np.concatenate([u, p]), equations.initial_scalars(checkpoint.level(k), t)
            circuits = self._circuits.stored(numbers, k) if self._circuits else NOTHING
            self.levels.append(State(t, x, reference, scalars, circuits))
        self._solver.recycling.restore(self._stored_corrections(checkpoint))
        return self.levels[0]

    def _straightened(self, kink: Vector) -> Levels:
        """Return the levels as the flow after a kink would have had them, so that it is smooth.

        The velocities change by a gradient, which only the pressure feels.
        """
        now, (slope, pressure) = self.levels[0].t, self.system.split(kink)
        return [
            replace(level, x=level.x + np.append((level.t - now) * slope, pressure))
            for level in self.levels
        ]

    def _stored_corrections(self, checkpoint: Checkpoint) -> list[Vector]:
        """Any vector will do as one, so outlets that the checkpoint lacks get zeros."""
        velocities, pressures = checkpoint.velocities, checkpoint.pressures
        names = [n for n in velocities if n.startswith("correction_") and self._solver.linearised]
        outlets = np.zeros((len(names), self._circuits.count if self._circuits else 0))
        if (
            stored := checkpoint.numbers.get("corrections_of_outlets", outlets)
        ).shape == outlets.shape:
            outlets = stored
        pairs = zip(names, outlets, strict=True)
        return [np.concatenate([velocities[name], pressures[name], more]) for name, more in pairs]

    def _step(self, t: float, levels: Levels, plan: Plan) -> State:
        known = levels[: plan.degree + 1]
        # The first level has no pressure, so a guess from it says nothing of the time error.
        settled = len(known) > plan.degree and known[-1].t > self._began
        weights, earlier = self._derivative(t, levels[: plan.order])
        explicit = None if plan.implicit else self._explicit(t, levels, plan)
        guess = self._guess(t, known)
        return self._stages.solve(weights, earlier, guess, explicit, plan.order, settled)

    def _guess(self, t: float, levels: Levels) -> State:
        guess = self._polynomial(t, levels)
        # The reference pressure need not be smooth in time, while the whole pressure is. Where it
        # is nearly all of the pressure, as in still water, the rest is the better guess.
        if (shift := guess.reference - self.equations.reference(t, guess.circuits)).any():
            p, more = self.system.split(guess.x)[1], self.equations.reference_pressure(shift)
            if self.system.norm(more) < self.system.norm(p):
                p += more
        return guess

    def _polynomial(self, t: float, levels: Levels) -> State:
        """Return the state at t, by the polynomial through some levels."""
        weights, n_u = extrapolation([each.t for each in levels], t), self.system.n_u
        x, scalars, circuits = combine(weights, [each.x for each in levels]), NOTHING, NOTHING
        if self._names:
            scalars = combine(weights, [each.scalars for each in levels])
        if levels[-1].t == self._began and len(levels) > 1:  # That level has no pressure.
            levels = levels[:-1]
            weights = extrapolation([each.t for each in levels], t)
            x[n_u:] = combine(weights, [each.x[n_u:] for each in levels])
        if self._circuits:
            circuits = combine(weights, [each.circuits for each in levels])
        newest = levels[0].reference
        reference = newest + combine(weights, [each.reference - newest for each in levels])
        return State(t, x, reference, scalars, circuits)

    def _derivative(self, t: float, levels: Levels) -> tuple[list[float], Levels]:
        return derivative_weights(t, [level.t for level in levels]), levels

    def _explicit(self, t: float, levels: Levels, plan: Plan) -> Explicit:
        times = [level.t for level in levels]
        velocities = [level.x[: self.system.n_u] for level in levels]
        if plan.order > 2:
            w = combine(extrapolation(times[: plan.order + (not plan.crude)], t), velocities)
            return Explicit(w, self.equations.coarseness(w, t))
        coarseness = self.equations.coarseness(velocities[0], t)
        share = coarseness / 2 if plan.order == 2 else 0
        return Explicit(combine(convection_weights(t, times, share), velocities), coarseness)
