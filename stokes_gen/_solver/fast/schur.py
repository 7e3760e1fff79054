"""The Schur part: C = cμ M_Q⁻¹ + L_w⁻¹, a polynomial and one multigrid cycle.

L_w is the pressure Laplacian weighted by the mobility w, the velocity that a unit force drives.
Away from walls w = τ, which makes C Cahouet and Chabard's. In a narrow channel w is Poiseuille's
profile, which keeps C accurate for steady flow too.
"""

from functools import partial, reduce

import numpy as np

from stokes_gen._operator.kernels.library import Kernels, Steps, run
from stokes_gen._operator.matrix_free.halo import side_by_side
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.spaces import sum_at_nodes
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fast import pressure
from stokes_gen._solver.fast.linear import LinearLevel
from stokes_gen._solver.fast.tuning import Tuning
from stokes_gen._solver.fast.velocity import VelocityCycle
from stokes_gen._solver.fgmres import FGMRES
from stokes_gen._solver.profile import timed_beside
from stokes_gen._solver.rebuild import Drift

_MOBILITY_RTOL, _MOBILITY_ITERATIONS = 1e-2, {False: 2, True: 4}
"""The mobility is only a coefficient of the preconditioner, so a rough one serves. Its iterations
are by whether there are fields of coefficients."""

_OWN_SHARE = 0.25
"""Of its least mobile node's own mobility, a cell has at least about this share."""


class MobilitySchur:
    """A ``SchurPart``, given the mobility of each owned cell. Construction is collective."""

    def __init__(
        self, system: StokesSystem, kernels: Kernels, linear: LinearLevel, w: Array, tuning: Tuning
    ) -> None:
        w = w * ~system.pieces.solid_cells if system.pieces else w
        total, cells = system.comm.allreduce(np.array([w.sum(), np.count_nonzero(w)]))
        self._mean_mobility, self._tuning = total / cells, tuning
        M = pressure.mass_matrix(system, linear.pressure)
        self._mass = pressure.mass_inverse(kernels, M, tuning.mass)
        del M  # One matrix at a time keeps the peak of memory low.
        L = pressure.darcy_matrix(system, linear.pressure, w)
        self._darcy = pressure.laplace_inverse(kernels, system, linear, L, tuning.darcy)
        self._diagonals = [each.levels[0].root ** 2 for each in (self._mass, self._darcy)]
        self._diagonals[1][self._diagonals[1] == 0] = np.inf  # in solids
        self._system = system
        self.follow(Drift())

    def follow(self, drift: Drift) -> float:
        slowing = 1 + self._mean_mobility * drift.inertia
        viscosity = self._system.coefficients.mu * (2 if self._system.symmetric_stress else 1)
        self._factors = viscosity, drift.scale * slowing
        return float(slowing)

    def diagonal(self) -> Array:
        return self._factors[0] / self._diagonals[0] + self._factors[1] / self._diagonals[1]

    def apply(self, v: Array, z: Array) -> Steps:
        steps = side_by_side(
            timed_beside("pressure_mass", self._mass.prepare(v)),
            timed_beside("pressure_laplacian", self._darcy.prepare(v)),
        )
        steps += self._mass.deliver(z, self._tuning.mass_factor * self._factors[0])
        return steps + self._darcy.deliver(z, self._tuning.darcy_factor * self._factors[1], (1, z))


def mobility(system: StokesSystem, velocity: VelocityCycle) -> Array:
    """Return the mean of the diagonal of A⁻¹M_V I on each owned cell. Collective."""
    layout, fields = system.layout, system.coefficients.fields
    equations = velocity.equations()
    solver, nodal = FGMRES(system.comm, equations), np.zeros(layout.u_halo.size)
    # One oblique force does for all directions, unless a slip face could be normal to it.
    d = system.cell_dim  # No pressure drives a swirl.
    forces = np.eye(d) if system.constraints.slips else np.ones((1, d))
    for force in forces:
        load = partial(velocity.unit_load, system.geometry.padded(force))
        x = solver.estimate(load, _MOBILITY_RTOL, _MOBILITY_ITERATIONS[bool(fields)])
        u = x.reshape(-1, layout.width)[: nodal.size, :d]
        # A stiff body may swing against the force, and is mobile all the same.
        along = np.linalg.norm(u, axis=1) * np.linalg.norm(force) if fields else u @ force
        nodal += along / d
    del solver, equations, x, u, along
    run(layout.u_halo.forward(nodal, 1))
    nodes = system.V.dofmap.list[: layout.aspects.size].T
    nodal, shares = nodal.take(layout.u_number), layout.reference.velocity_integrals
    means = sum(
        each * nodal.take(at) for each, at in zip(shares / shares.sum(), nodes, strict=True)
    )
    # No cell is less mobile than its own nodes make it, whatever the solves' errors.
    least, diagonals = np.zeros(nodal.size), system.diagonals
    diagonal = np.add(*diagonals.parts(system.coefficients, slice(1)))
    np.divide(diagonals.moments.squares[:, 0], diagonal[:, 0], out=least[: len(diagonal)])
    run(layout.u_halo.forward(least, 1))
    if fields:
        means /= 1 + np.abs(means) * _confinement(system)
    return np.maximum(
        means, _OWN_SHARE * reduce(np.minimum, map(least.take(layout.u_number).take, nodes))
    )


def _confinement(system: StokesSystem) -> Array:
    """Return μ/ℓ² on each owned cell, where ℓ is the length over which μ changes by e².

    Stiffer fluid nearby holds a flow back as a wall at that distance would. A body force does not
    show it, because the stiff fluid then moves too.
    """
    mu = system.coefficients.mu * system.cell_coefficients()[0]
    vertices = system.V.dofmap.list[: mu.size, : system.cell_dim + 1]
    logarithms = np.column_stack([np.ones(mu.size), np.log(mu)])[:, None]
    counts, sums = sum_at_nodes(system.V, vertices, logarithms)[vertices].transpose(2, 0, 1)
    slopes = np.einsum("ck,cki->ci", sums / counts, system.sizes.gradients)
    return np.asarray(mu * (slopes**2).sum(axis=1) / 4)
