"""Ã⁻¹: a coarse correction in P1, then Chebyshev smoothing on the true A."""

import numpy as np

from stokes_gen._operator.kernels.library import Steps, run
from stokes_gen._operator.matrix_free.diagonal import velocity_diagonals
from stokes_gen._operator.matrix_free.operator import (
    RELAX,
    START,
    STORE,
    Array,
    Operator,
    Update,
    projection,
)
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import chebyshev, tuning
from stokes_gen._solver.fast.coarse_velocity import coarse_cycle
from stokes_gen._solver.fast.krylov import Equations


class VelocityCycle:
    """One multigrid cycle for Π A Π. Construction is collective.

    Attributes:
        weights: A vector of the layout, with 1 / diag A on the free velocities and zero on fixed
            ones, ghosts and padding. The owner fills in the pressures.
        diagonals: Those of M_V and of the viscous matrix, by node.
        tuning: The polynomials and factors that suit the system.
        coarse_factor: Multiplies the coarse correction, whose matrices keep the first τ.
    """

    def __init__(self, system: StokesSystem, operator: Operator) -> None:
        self._system, self._operator = system, operator
        layout, comm, constraints = system.layout, system.comm, system.constraints
        self.diagonals = velocity_diagonals(layout, system.stress == "symmetric")
        M, E = self.diagonals
        slipping = layout.u_number[constraints.slip.nodes]
        # One weight for all components of a slipping node, so that it commutes with Π.
        E[slipping, : system.dim] = E[slipping, : system.dim].mean(axis=1, keepdims=True)
        self._free = layout.pack(~constraints.fixed.ravel())[: M.size]
        self.weights = operator.kernels.zeros(layout.size)
        self.reweigh()
        self.coarse_factor = 1.0

        ratios = system.mu * system.tau * (E[:, 0] / M[:, 0])
        self.tuning = tuning.choose(system, ratios)
        viscous = self.tuning.viscous
        self._coarse = coarse_cycle(system, operator.kernels) if viscous else None
        self._lines = None
        if viscous and comm.allreduce(layout.close_pairs.size):
            from stokes_gen._solver.fast.lines import Lines  # SciPy's solvers are slow to import

            self._lines = Lines(system, operator)
        partly = constraints.partly_free
        self._project = projection(
            operator.kernels, layout.u_number[partly], constraints.projectors(partly)
        )
        self.load = operator.kernels.zeros(layout.size)
        self._free_step = not (viscous and layout.stretched)
        self._omegas = self.tuning.velocity.weights(self._largest_eigenvalue())

    def reweigh(self) -> None:
        """Bring ``weights`` up to the system's τ."""
        M, E = self.diagonals
        self.weights[: M.size] = self._free / (M / self._system.tau + self._system.mu * E).ravel()

    def apply(self, v: Array, z: Array, *, pushed: bool = False) -> Steps:
        """Return the steps that put Ã⁻¹r into the velocities of z.

        Here r = v, or if ``pushed``, v + Bᵀp with the pressure of z. It is left in ``load``.
        """
        operator, r, omegas = self._operator, self.load, self._omegas
        update = Update(STORE, self.weights, v, r)
        if self._free_step:  # a Jacobi step from zero needs no product
            update, omegas = update._replace(kind=START, omega=omegas[0], guess=z), omegas[1:]
        if pushed:
            steps = operator.product("-B^T", z, update)
        else:
            steps = operator.finish(update, 0, self._system.layout.offset)
        if self._coarse:
            started = [(1.0, z)] if self._free_step else []
            steps += self._coarse.apply(r, z, self.coarse_factor, *started) + self._project(z)
        for omega in omegas:
            steps += self._relax(omega, r, z, z)
        return steps

    def equations(self) -> Equations:
        """Return Π A u = b with this preconditioner."""
        operator, weights = self._operator, self.weights[: self._system.layout.offset]

        def expand(v: Array, z: Array, w: Array) -> Steps:
            shifted = Update(STORE, weights, v, w, a=-1, b=1)
            return self.apply(v, z) + operator.product("A", z, shifted)

        residual = self._system.operator().residual("A", weights)
        return Equations(operator.kernels, weights, expand, residual)

    def _relax(self, omega: float, r: Array, x: Array, out: Array) -> Steps:
        """Return the steps for out += ω D⁻¹(r − A x), with D the diagonal or the lines' blocks."""
        lines = self._lines.relax(omega, r, out) if self._lines else None
        update = Update(RELAX, self.weights, r, out, omega=omega)
        return self._operator.product("A", x, update, lines)

    def _largest_eigenvalue(self) -> float:
        size = self._system.layout.offset
        x, out, zero = (self._operator.kernels.zeros(size) for _ in range(3))
        steps = self._operator.slip(x) + self._relax(-1, zero, x, out)

        def apply(v: Array) -> Array:
            x[:], out[:] = v, 0
            run(steps)
            return out.copy()

        weights = self.weights[:size]
        diagonal = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        return chebyshev.spectrum(self._system.comm, apply, diagonal)[1]
