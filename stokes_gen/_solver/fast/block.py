"""The block-triangular preconditioner: p = C r_p, then u = Ã⁻¹(r_u + Bᵀp)."""

import numpy as np
from numpy.typing import DTypeLike

from stokes_gen._operator.kernels.library import Steps, run
from stokes_gen._operator.matrix_free.operator import STORE, Array, Update
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import pressure
from stokes_gen._solver.fast.krylov import Equations, Refinement
from stokes_gen._solver.fast.velocity import VelocityCycle

TAU_RANGE = 2.0
"""The hierarchies serve while τ stays within this factor of the one that they were built for."""

_MOBILITY_RTOL, _MOBILITY_ITERATIONS = 1e-2, 4
"""The mobility is only a coefficient of the preconditioner, so a rough one serves."""


class BlockPreconditioner:
    """K⁻¹ roughly, with C = cμ M_Q⁻¹ + L_w⁻¹. Construction is collective.

    L_w is the pressure Laplacian weighted by the mobility w, the velocity that a unit force
    drives. Away from walls w = τ, which makes C Cahouet and Chabard's; in a narrow channel w is
    Poiseuille's profile, which keeps C accurate for steady flow too.
    """

    def __init__(self, system: StokesSystem, dtype: DTypeLike) -> None:
        self._system, self._operator = system, system.operator(dtype)
        kernels = self._operator.kernels
        self.tau = system.tau
        self.velocity = VelocityCycle(system, self._operator)

        mobility = self._mobility()
        total, cells = system.comm.allreduce(np.array([mobility.sum(), mobility.size]))
        self._mean_mobility = total / cells
        M, L = (
            pressure.mass_matrix(system, system.layout.Q),
            pressure.darcy_matrix(system, mobility),
        )
        self._diagonals = M.getDiagonal().array.copy(), L.getDiagonal().array.copy()
        self._tuning = tuning = self.velocity.tuning
        self._mass = pressure.mass_inverse(kernels, M, tuning.mass)
        self._viscosity = system.mu * (2 if system.stress == "symmetric" else 1)
        self._darcy = pressure.laplace_inverse(kernels, system, L, tuning.darcy)
        self.follow_tau()

    def follow_tau(self) -> None:
        """Adapt to the system's τ, if it is near ``tau``: all matrices stay, and factors change."""
        system, (M, L) = self._system, self._diagonals
        self._darcy_factor = 1 + self._mean_mobility * (1 / system.tau - 1 / self.tau)
        # Too large a correction does more harm than too small a one.
        self.velocity.coarse_factor = min(1 / self._darcy_factor, 1)
        self.velocity.reweigh()
        weights = self.velocity.weights[system.layout.offset :]
        weights[: M.size] = self._viscosity / M + self._darcy_factor / L

    def apply(self, v: Array, z: Array) -> Steps:
        """Return the steps for z ≈ K⁻¹v."""
        v_p, z_p = (each[self._system.layout.offset :] for each in (v, z))
        tuning = self._tuning
        return [
            *self._mass.apply(v_p, z_p, tuning.mass_factor * self._viscosity),
            *self._darcy.apply(v_p, z_p, tuning.darcy_factor * self._darcy_factor, (1, z_p)),
            *self.velocity.apply(v, z, pushed=True),
        ]

    def equations(self) -> Equations:
        """Return K x = b with this preconditioner."""
        operator, layout, weights = self._operator, self._system.layout, self.velocity.weights

        def expand(v: Array, z: Array, w: Array) -> Steps:
            # The velocity cycle's load is v + Bᵀp, so the product can do without Bᵀ.
            shifted = Update(STORE, weights, self.velocity.load, w, a=-1, b=1)
            return [
                *self.apply(v, z),
                *operator.product("A, B", z, shifted),
                *operator.finish(shifted._replace(rhs=v), layout.offset, layout.size),
            ]

        residual = self._system.operator().residual("K", weights)
        return Equations(operator.kernels, weights, expand, residual)

    def _mobility(self) -> Array:
        """Return the mean of the diagonal of A⁻¹M_V I on each owned cell."""
        system, layout, d = self._system, self._system.layout, self._system.dim
        equations = self.velocity.equations()
        solver, nodal = Refinement(system.comm, equations), np.zeros(layout.u_halo.size)
        # One oblique force does for all directions, unless a slip face could be normal to it.
        forces = np.eye(d) if system.constraints.slips else np.ones((1, d))
        for force in forces:
            load = system.mass(np.tile(force, system.n_u // d))
            system.constraints.project(load)
            layout.pack(load, solver.b)
            solver.solve(_MOBILITY_RTOL, _MOBILITY_ITERATIONS, guessed=False)
            nodal += solver.x.reshape(-1, layout.width)[: nodal.size, :d] @ (force / d)
        run(layout.u_halo.forward(nodal, 1))
        count = layout.straight.cells.size + layout.curved.cells.size
        nodes = layout.u_number[system.V.dofmap.list[:count]]
        shares = layout.reference.velocity_integrals
        mobility = nodal[nodes] @ (shares / shares.sum())
        # No cell is less mobile than its own nodes make it, whatever the solves' errors.
        M, E = self.velocity.diagonals
        least = np.zeros(nodal.size)
        least[: len(M)] = 1 / (1 / system.tau + system.mu * E[:, 0] / M[:, 0])
        run(layout.u_halo.forward(least, 1))
        return np.maximum(mobility, 0.25 * least[nodes].min(axis=1))
