"""The rotational pressure-correction scheme: ``method=projection`` in a flow."""

from collections import deque
from collections.abc import Callable

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.schemes.bdf2 import Level, Memory, Stepper, derivative_weights
from stokes_gen._flow.schemes.guess import combine, extrapolation
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast.split import SplitSolvers
from stokes_gen._solver.method import Method, Outcome

_INCREMENT_RTOL = 1e-3
"""For ψ and q. They are increments, and the next step corrects what this one leaves."""


class ProjectionStepper(Stepper):
    """BDF2 split as by Timmermans, Minev and Van De Vosse (1996), with the same convection.

        A u = F + Bᵀ(pⁿ − ρ Σ aₖ ψₖ),   L_Q ψ = −B u,   M_Q q = B u,   p = pⁿ + ψ/τ − μ q

    The aₖ are the weights of the earlier levels in the time derivative. The solenoidal velocity
    u − ∇ψ is never formed; u is the one that meets the boundary conditions. The scheme needs a
    pressure to start from, so ``method`` takes the first step, fully coupled.
    """

    def __init__(
        self, equations: Equations, method: Method, rtol: float, notices: list[str]
    ) -> None:
        super().__init__(equations, method, rtol, notices)
        self._solvers = SplitSolvers(self.system, rtol)
        zero = np.zeros(self.system.n_p)
        self._increments = {name: deque([zero, zero], maxlen=2) for name in ("psi", "q")}

    def memory(self) -> Memory:
        """Return what ``restore`` needs."""
        memory = super().memory()
        for name, vectors in self._increments.items():
            memory.pressures |= {f"{name}_{k}": vector for k, vector in enumerate(vectors)}
        return memory

    def restore(self, memory: Memory) -> None:
        """Continue from another stepper's memory. After a coupled run, the increments are zero."""
        super().restore(memory)
        for name, vectors in self._increments.items():
            for k in range(len(vectors)):
                vectors[k] = memory.pressures.get(f"{name}_{k}", vectors[k])

    def _step(self, t: float, levels: list[Level]) -> State:
        system, solvers, n_u = self.system, self._solvers, self.system.n_u
        # The reference pressure need not be smooth in time, so the whole pressure is carried on.
        p = levels[0].x[n_u:] + self.equations.reference_pressure(levels[0].t)
        p -= self.equations.reference_pressure(t)
        tau, b, load = self._terms(t, levels)
        if tau != self._tau:
            self._tau = tau
            solvers.set_tau(tau)
        lifted = self.equations.boundary_values(t)
        times = [level.t for level in levels]
        psis, qs = (list(self._increments[name]) for name in ("psi", "q"))

        older = combine(derivative_weights(t, times[:2])[1:], psis)
        F = b[:n_u] + system.gradient(p - self.equations.rho * older) + lifted.b[:n_u]
        u = combine(extrapolation(times, t), [level.x[:n_u] for level in levels])
        system.constraints.project(F)
        system.constraints.project(u)
        outcomes = [self._solve_part(t, solvers.velocity, F, u, self.rtol)]
        u += lifted.g[:n_u]

        divergence = system.divergence(u)
        if system.floating:
            divergence -= lifted.net_flux / system.volume * system.pressure_weights
        psi, q = (combine(extrapolation(times[:2], t), vectors) for vectors in (psis, qs))
        outcomes.append(self._solve_part(t, solvers.poisson, -divergence, psi, _INCREMENT_RTOL))
        outcomes.append(self._solve_part(t, solvers.pressure_mass, divergence, q, _INCREMENT_RTOL))
        self._increments["psi"].appendleft(psi)
        self._increments["q"].appendleft(q)

        x = np.concatenate([u, p + psi / tau - system.mu * q])
        if system.floating:
            system.remove_mean(x[n_u:])
        momentum, iterations = system.mass(u), sum(outcome.iterations for outcome in outcomes)
        return State(t, x, momentum, momentum / tau - load, iterations, outcomes[0].history[-1])

    def _solve_part(
        self,
        t: float,
        solve: Callable[[Vector, Vector], Outcome],
        b: Vector,
        x: Vector,
        rtol: float,
    ) -> Outcome:
        self._solvers.rtol = rtol
        outcome = solve(b, x)
        if not outcome.converged:
            raise ConvergenceError(
                f"the {solve.__name__.replace('_', ' ')} solve of the step to t = {t:g} did not "
                f"converge in {outcome.iterations} iterations; {outcome.reason}"
            )
        return outcome
