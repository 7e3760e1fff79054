"""The rotational pressure-correction scheme: ``method=projection`` in a flow."""

from collections import deque
from dataclasses import replace

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._flow.schemes.bdf import Bdf
from stokes_gen._flow.schemes.polynomials import combine, derivative_weights, extrapolation
from stokes_gen._flow.schemes.scheme import Levels, Plan
from stokes_gen._flow.schemes.step_solver import StepSolver
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._solver.fast.method import Fast
from stokes_gen._solver.fast.split import SplitSolvers


class PressureCorrection(Bdf):
    """BDF2 with ``split_step`` in place of the coupled solve.

    The solenoidal velocity u − ∇ψ is never formed; u is the one that meets the boundary conditions.
    So the earlier levels' ψ enter the time derivative as a lag of the pressure. The scheme needs a
    pressure to start from, so ``solver`` takes the first step, fully coupled.
    """

    def __init__(
        self, equations: Equations, solver: StepSolver, rtol: float, max_iterations: int
    ) -> None:
        super().__init__(equations, solver, 2)
        coupled = solver.stokes
        assert isinstance(coupled, Fast)
        self._parts = SplitSolvers(coupled.linear, rtol, max_iterations)
        zero = np.zeros(self.system.n_p)
        self._increments = {name: deque([zero, zero], maxlen=2) for name in ("psi", "q")}

    def save(self, checkpoint: Checkpoint) -> None:
        super().save(checkpoint)
        for name, vectors in self._increments.items():
            checkpoint.pressures.update({f"{name}_{k}": each for k, each in enumerate(vectors)})

    def restore(self, checkpoint: Checkpoint) -> State:
        """Continue from a checkpoint. After a coupled run, the increments are zero."""
        for name, vectors in self._increments.items():
            for k in range(len(vectors)):
                vectors[k] = checkpoint.pressures.get(f"{name}_{k}", vectors[k])
        return super().restore(checkpoint)

    def _step(self, t: float, levels: Levels, plan: Plan) -> State:
        equations, system, n_u = self.equations, self.system, self.system.n_u
        guess, problem = self._polynomial(t, levels), self._solver.problem
        explicit, times = self._explicit(t, levels, plan), [level.t for level in levels]
        parameters = self._stages.parameters(*self._derivative(t, levels[:2]), guess, explicit, 2)
        self._parts.set_tau(1 / (equations.rho * parameters.rate))
        # The reference pressure need not be smooth in time, so the whole pressure is carried on.
        shift = levels[0].reference - equations.data.loads.at(t).reference
        pressure = levels[0].x[n_u:] + equations.reference_pressure(shift)

        earlier = {name: list(vectors) for name, vectors in self._increments.items()}
        new = {name: combine(extrapolation(times[:2], t), earlier[name]) for name in earlier}
        lag = equations.rho * combine(derivative_weights(t, times[:2])[1:], earlier["psi"])
        guess.x[n_u:] = pressure - lag
        x, step = problem.join(t, guess.x, guess.scalars, guess.circuits), np.zeros(system.size)
        r = problem.evaluate(x, parameters).r
        outcome = self._parts.step(x[:n_u], r, step, new)
        iterations = outcome.iterations + sum(outcome.inner_iterations.values())
        if not outcome.converged:
            raise ConvergenceError(
                f"the step to t = {t:g} did not converge in {iterations} iterations; "
                + outcome.reason
            )
        for name, increment in new.items():
            self._increments[name].appendleft(increment)
        step[n_u:] += lag
        flow = Iterate(problem.moved(x, step), parameters, r)
        state = self._solver.finish(flow, outcome.history[-1], settled=len(levels) > 2)
        return replace(state, iterations=iterations)
