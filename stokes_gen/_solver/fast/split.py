"""The three solves of a pressure-correction step, on the parts of ``method=fast``."""

from collections.abc import Callable

import numpy as np

from stokes_gen._operator.kernels.library import Steps, padded
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast import pressure
from stokes_gen._solver.fast.chebyshev import Polynomial
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.multigrid import Multigrid
from stokes_gen._solver.fast.sliced import Sliced
from stokes_gen._solver.fast.sparse import Distributed
from stokes_gen._solver.fast.velocity import VelocityCycle
from stokes_gen._solver.fgmres import FGMRES, Equations
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.rebuild import drift
from stokes_gen._solver.splitting import split_step

_INCREMENT_RTOL = 1e-3
"""For ψ and q. They are increments, and the next step corrects what this one leaves."""


class SplitSolvers:
    """The ``Parts`` of a split step; ``rtol`` is for the velocity. All calls are collective.

    Args:
        linear: That of the system, which a flow's coupled solves use too.
    """

    def __init__(self, linear: LinearLevel, rtol: float, max_iterations: int = 1000) -> None:
        self._linear, system = linear, linear.system
        self._limit = max_iterations
        self.system, self.rtol, self._tau = system, rtol, system.coefficients.tau
        kernels, self._share = system.operator(np.float32).kernels, 1.0
        self._set_up_velocity()
        M, L = (
            each(system, linear.pressure) for each in (pressure.mass_matrix, pressure.laplacian)
        )
        self._mass = self._scalar_solver(M, pressure.mass_inverse(kernels, M, Polynomial(4, 4)))
        self._poisson = self._scalar_solver(L, pressure.laplace_inverse(kernels, system, linear, L))
        self._held = np.zeros(0, int)
        if not system.floating:
            self._held = pressure.open_nodes(system, system.Q)

    def set_tau(self, tau: float) -> None:
        """Change the system's τ; only a large change builds a new hierarchy."""
        self.system.update(self.system.coefficients.changed(tau=tau))
        if tau == self._tau:
            return
        self._tau = tau
        if moved := drift(self._built_for, self.system.coefficients, self._cycle.stiffness):
            self._cycle.follow(moved)
            self._velocity.forget_steps()
        else:
            self._set_up_velocity()

    def step(self, u: Vector, r: Vector, step: Vector, increments: dict[str, Vector]) -> Outcome:
        """Fill a zero vector with the correction to a guess, given its velocity and its residual.

        The tolerance and the outcome's history are relative to the guess's momentum over τ.
        """
        system = self.system
        size = system.norm(r[: system.n_u])
        momentum = system.norm(system.sizes.entry_volumes * u) / self._tau
        self._share = size / momentum if size < momentum else 1.0
        outcome = split_step(self, r, step, increments, from_zero=True)
        outcome.history = [self._share * each for each in outcome.history]
        return outcome

    def velocity(self, b: Vector, u: Vector, monitor: Monitor | None = None) -> Outcome:
        """Solve from zero."""
        layout, solver = self.system.layout, self._velocity
        layout.pack(b, solver.b)
        outcome = solver.solve(self.rtol / (self._share or 1), self._limit, False, monitor)
        layout.unpack(solver.x, u)
        return outcome

    def poisson(self, b: Vector, psi: Vector) -> Outcome:
        """Solve with ψ = 0 on open boundaries, or if there are none, up to a constant."""
        b = b.copy()
        b[self._held] = psi[self._held] = 0
        return self._poisson(b, psi)

    def mass(self, b: Vector, q: Vector) -> Outcome:
        return self._mass(b, q)

    def _set_up_velocity(self) -> None:
        system, operator = self.system, self.system.operator(np.float32)
        self._built_for, self._cycle = (
            system.coefficients,
            VelocityCycle(system, operator, self._linear),
        )
        self._velocity = FGMRES(system.comm, self._cycle.equations())

    def _scalar_solver(
        self, matrix: Distributed, inverse: Multigrid
    ) -> Callable[[Vector, Vector], Outcome]:
        system, n = self.system, self.system.n_p
        single, double = system.operator(np.float32).kernels, system.operator().kernels
        rows, halo = matrix
        rough, exact = (Sliced(kernels, rows, 1, exact=True) for kernels in (single, double))
        weights = single.zeros(padded(halo.size))
        np.divide(1, diagonal := rows.diagonal(), out=weights[:n], where=diagonal > 0)

        def expand(v: Array, z: Array, w: Array) -> Steps:
            return inverse.apply(v, z, 1) + halo.forward(z, 1) + rough.step("", w, 1, z, (-1, v))

        def residual(b: Array, x: Array, r: Array) -> Steps:
            return halo.forward(x, 1) + exact.step("", r, -1, x, (1, b))

        solver = FGMRES(system.comm, Equations(single, weights, expand, residual))

        number = system.layout.p_number[:n]

        def solve(b: Vector, x: Vector) -> Outcome:
            solver.b[number], solver.x[number] = b, x
            outcome = solver.solve(_INCREMENT_RTOL, self._limit, guessed=True)
            x[:] = solver.x[number]
            return outcome

        return solve
