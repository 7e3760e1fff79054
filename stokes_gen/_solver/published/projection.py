"""``method=projection``: one step of pressure correction, the paper's yardstick of cost."""

import math
from functools import partial

import numpy as np
from petsc4py import PETSc

from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.correction import refine_with
from stokes_gen._solver.outcome import Monitor, Outcome
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.petsc.arrays import Watched
from stokes_gen._solver.petsc.profiled import time_parts
from stokes_gen._solver.published import schur
from stokes_gen._solver.published.method import Published
from stokes_gen._solver.splitting import split_step


class Projection(Published):
    """The ``Parts`` of a split step, each CG to the tolerance with two V-cycles."""

    def build(self) -> None:
        """Make the velocity's solver, which has no options prefix, and the pressure's two."""
        blocks = self.blocks
        self._ksp = PETSc.KSP().create(self.system.comm)
        self._ksp.setOperators(blocks.A)
        self.set_velocity_solver(self._ksp)
        time_parts(self._ksp, "velocity_product", "velocity_pc")
        self._velocity = Watched(self._ksp, "velocity_krylov")

        cycles = blocks.multigrid("pressure_mass", blocks.M_Q)
        self._mass = Watched(inverse.krylov("mass", "cg", blocks.M_Q, cycles, self.rtol), "mass")
        if math.isfinite(blocks.tau):
            L, cycles = schur.poisson_matrix(blocks), schur.laplacian_inverse(blocks, "2vc")
            self._poisson = Watched(
                inverse.krylov("poisson", "cg", L, cycles, self.rtol), "poisson"
            )
        self.notice(
            "projection is one split step, not a solution of the coupled system, whose residual "
            "therefore stays large"
        )

    def velocity(self, b: Vector, u: Vector, monitor: Monitor | None) -> Outcome:
        correct = partial(self._velocity, solve=partial(self.correct, self._ksp))
        return refine_with(self, b, u, self._velocity.residual, correct, monitor)

    def poisson(self, b: Vector, psi: Vector) -> Outcome:
        return refine_with(self, b, psi, self._poisson.residual, self._poisson)

    def mass(self, b: Vector, q: Vector) -> Outcome:
        return refine_with(self, b, q, self._mass.residual, self._mass)

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Take one split step from x. The outer iterations are those of the velocity."""
        increments = {name: np.zeros(self.system.n_p) for name in ("psi", "q")}
        return self.account(split_step(self, b, x, increments, monitor))
