"""The way to a steady flow with Spalart and Allmaras's model.

Far from the solution the exact Jacobian misleads: ñ makes itself at the rate of the vorticity, and
changes by orders of magnitude within a few cells. So block Gauss–Seidel comes first, with stable
linearisations of the flow and of ñ. Newton's method for both together then needs about five steps.
"""

import gc
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.turbulent import developed, friction_speed
from stokes_gen._flow.case.averaged import free_level
from stokes_gen._flow.measurements.reynolds import Reynolds
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.physics.state import Parameters
from stokes_gen._nonlinear.newton import KRYLOV_STEPS, Newton, Progress
from stokes_gen._nonlinear.pseudo_time import ByLineSearch
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.outcome import Outcome, failed

_THICKEST = 0.06
"""The first guess has a boundary layer of at most this share of the walls' extent. One that is too
thick is soon swept away, whereas one that is too thin separates."""

_OF_FLOW, _OF_SCALARS = 0.6, 0.7
"""A sweep makes these shares of its changes. Whole ones would swing: the flow's at a stagnation
point, and ñ's because more of it lessens the shear that makes it."""

_FALL, _RISE, _SMALL = 0.8, 3.0, 30.0
"""A sweep takes at most the first share of ñ away, and adds at most the second multiple of its
size. That size is ñ plus the third multiple of ν."""

_REDUCTION = 0.03
"""That of a sweep's linear solves."""

_SWEEP_STEP, _INERTIA = 1e4, 0.2
"""In a sweep ñ takes a step of the first multiple of L/U. Where the fluid is sheared it also has an
inertia of the second multiple of Ω, which outweighs its production, cb1 Ω."""

_NEWTON_STEP, _EDDY_TIME = 300.0, 20.0
"""In units of L/U, the first step of the whole problem in pseudo-time, and its ``EDDY_TIME``."""

_NEAR, _FLOW_COUNTS = 0.03, 5
"""The sweeps end when one changes ñ by the first share, and the velocity so many times less."""

_SWEEPS, _NEWTON_STEPS, _ATTEMPTS = 30, 40, 4
"""The most of each in one attempt, and the most attempts. Each is more cautious than the last."""


class Averaged:
    """All methods are collective.

    Args:
        solver: That of the flow with all its scalars.
        rtol: The residual to reach.
        limit: The most sweeps and Newton steps together.

    Attributes:
        notices: Whatever it did other than its first choice.
        sweeps: Those so far.
    """

    def __init__(
        self,
        solver: JacobianSolver,
        exact: bool,
        rtol: float,
        limit: int,
        progress: Progress | None,
    ) -> None:
        self._problem, self._rtol, self._limit = solver.problem, rtol, limit
        self._equations = equations = solver.problem.equations
        self._system, self._progress = equations.system, progress
        self._newton = Newton(solver.problem, solver, progress)
        self._linear, self._exact = solver.flow, exact
        self._nu, self._drives = equations.case.mu / equations.rho, Reynolds(equations)
        speed, self._length, _ = self._drives.expected()
        self._speed = speed or self._nu / self._length
        self._time = time = self._length / self._speed
        self._parameters = equations.parameters(eddy_time=_EDDY_TIME * time)
        self._picard = replace(
            self._parameters, picard=True, eddy_time=_INERTIA * _SWEEP_STEP * time
        )
        self.notices: list[str] = []
        self.sweeps, self._swept = 0, np.zeros(0)

    @property
    def steps(self) -> int:
        """The sweeps and Newton's steps."""
        return self.sweeps + self._newton.steps

    @property
    def latest(self) -> Vector:
        """The state that it has come to."""
        return self._newton.latest.x if self._newton.latest else self._swept

    def solve(self, x: Vector, guessed: bool) -> tuple[Evaluation, Outcome]:
        """Return the solution, or the attempt that came nearest, given rest or a first guess."""
        self._swept, attempts = x, list[tuple[Evaluation, Outcome]]()
        if guessed and self._has_eddies(x):
            attempts.append(self._finish(impatient=True))
        else:
            self._seed()
        if not guessed:
            self._move_flow(1.0, 1 / self._time)
        now, outcome = self._attempts(attempts)
        return replace(now, parameters=self._equations.parameters()), outcome

    def take_step(self, x: Vector, parameters: Parameters) -> tuple[Evaluation, Outcome]:
        """Return the same for a step in time, which is so long that it has the same trouble."""
        inertia = _INERTIA / (parameters.rate + 1 / (_SWEEP_STEP * self._time))
        self._parameters, self._swept = parameters, x
        self._picard = replace(parameters, picard=True, eddy_time=inertia)
        return self._attempts([])

    def _attempts(self, attempts: list[tuple[Evaluation, Outcome]]) -> tuple[Evaluation, Outcome]:
        for k in range(_ATTEMPTS):
            if attempts and (attempts[-1][1].converged or self.steps >= self._limit):
                break
            if k == 1:
                self.notices.append("Newton's steps stalled, so more cautious sweeps came first")
            self._approach(_NEAR / 3**k, 2 / (2 + k))
            attempts.append(self._finish())
        return min(attempts, key=lambda each: (not each[1].converged, _size(each[1])))

    @cached_property
    def _flow(self) -> JacobianSolver:
        return JacobianSolver(Problem(self._equations, scalars=False), self._linear, self._exact)

    @cached_property
    def _scalars(self) -> JacobianSolver:
        return JacobianSolver(Problem(self._equations, flow=False), self._linear, self._exact)

    def _eddies(self, x: Vector) -> Vector:
        return np.asarray(self._problem.whole.scalar_rows(x)[-1])

    def _has_eddies(self, x: Vector) -> bool:
        """Return whether ñ is any other than the level that a guess without it is given."""
        free = self._eddies(x)[self._problem.whole.free_scalars[-1]]
        return bool(self._system.comm.allreduce(np.sum(free != free_level(self._equations.case))))

    def _seed(self) -> None:
        """Give the state the ñ of a developed flow along all walls."""
        data, free = self._equations.data, self._problem.whole.free_scalars[-1]
        assert data.distance
        distance, self._swept = data.distance.nodal[: free.size], self._swept.copy()
        thickness = largest(self._system.comm, distance.max(initial=0))
        if not (self._equations.case.periodic and data.walls):
            thickness = min(thickness, _THICKEST * self._drives.extent)
        speed = friction_speed(self._speed, self._length, self._nu)
        self._eddies(self._swept)[free] = developed(distance[free], thickness, speed)

    def _finish(self, impatient: bool = False) -> tuple[Evaluation, Outcome]:
        for name in ("_flow", "_scalars"):
            vars(self).pop(name, None)
        gc.collect()  # Their factors are large, and their parts refer to each other.
        strategy = ByLineSearch(_NEWTON_STEP * self._time)
        strategy.patience //= 4 if impatient else 1
        start, steps = (
            self._problem.evaluate(self._swept, self._parameters),
            self._limit - self.steps,
        )
        return self._newton.solve(start, strategy, self._rtol, min(_NEWTON_STEPS, steps))

    def _approach(self, near: float, pace: float) -> None:
        """Sweep until the changes are small, at a share of the usual pace."""
        self._newton.latest = None
        for _ in range(min(_SWEEPS, self._limit - self.steps)):
            change = _FLOW_COUNTS * self._move_flow(pace * _OF_FLOW)
            if max(change, self._move_scalars(pace)) < near * pace:
                break

    def _move_flow(self, share: float, shift: float = 0.0) -> float:
        """Take a share of Picard's step, and return the velocity's mean relative change."""
        n_u, comm, step = self._system.n_u, self._system.comm, self._step(self._flow, shift)
        speed, most = (largest(comm, abs(e[:n_u]).max(initial=0)) for e in (self._swept, step))
        step[:n_u] *= share if shift else min(share, max(speed, self._speed) / (most or 1))
        self._swept, self.sweeps = self._flow.problem.moved(self._swept, step), self.sweeps + 1
        return self._mean(step[:n_u]) / (self._mean(self._swept[:n_u]) or 1)

    def _move_scalars(self, pace: float) -> float:
        """Take a limited step, which keeps ñ positive, and return its mean relative change."""
        problem, n = self._scalars.problem, self._eddies(self._swept)
        step = pace * _OF_SCALARS * self._step(self._scalars, 1 / (pace * _SWEEP_STEP * self._time))
        own, size = problem.unknowns.scalar_rows(step)[-1], abs(n) + _SMALL * self._nu
        np.clip(own, -_FALL * np.maximum(n, 0), _RISE * size, out=own)
        self._swept = problem.moved(self._swept, step)
        return self._mean(own / size)

    def _step(self, solver: JacobianSolver, shift: float) -> Vector:
        now = solver.problem.evaluate(self._swept, self._picard)
        norm = solver.problem.norm(now)
        if self._progress and solver is self._flow:
            self._progress("block Gauss–Seidel", norm.size)
        solver.linearise(now, shift)
        step, outcome = solver.solve(now.r, norm, _REDUCTION, KRYLOV_STEPS)
        return np.zeros(step.size) if failed(outcome) else step

    def _mean(self, values: Vector) -> float:
        """Return the root mean square over the nodes, which crowd where the flow matters."""
        squares, count = total(self._system.comm, [float(values @ values), values.size])
        return math.sqrt(squares / count)


def _size(outcome: Outcome) -> float:
    return outcome.history[-1] if math.isfinite(outcome.history[-1]) else math.inf
