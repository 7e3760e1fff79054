"""``method=projection``: one step of pressure correction, the paper's yardstick of cost."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.checked import Checked, multiply, wrap
from stokes_gen._solver.method import Monitor, Outcome
from stokes_gen._solver.petsc import inverse
from stokes_gen._solver.published import choice, schur
from stokes_gen._solver.published.choice import DEFAULT_VELOCITY_PC, Choice
from stokes_gen._solver.published.conventions import Conventions
from stokes_gen._solver.published.method import Published


class Projection(Published):
    """The rotational pressure correction, from the guess's pressure P₀:

        A U = F + Bᵀ P₀,   L_Q φ = (G − B U)/τ,   M_Q q = G − B U,   P = P₀ + φ + μ q.

    Each of the three is CG to the tolerance with two V-cycles. U is not divergence-free, and the
    pair does not solve the coupled system. The outer iterations are those of the velocity.
    """  # noqa: D415

    coupled = False

    def __init__(
        self,
        system: StokesSystem,
        rtol: float,
        max_iterations: int,
        *,
        velocity_pc: Choice = DEFAULT_VELOCITY_PC,
        amg: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        boundary_rows: str = Conventions.boundary_rows,
        coarsening: str = Conventions.coarsening,
    ) -> None:
        self.velocity_pc = choice.resolve("velocity_pc", velocity_pc)
        conventions = Conventions(boundary_rows, coarsening)
        super().__init__(system, rtol, max_iterations, 0.0, amg, petsc_options, conventions)
        self.notice(
            "projection is one split step, not a solution of the coupled system, whose residual "
            "therefore stays large"
        )

    def build(self) -> None:
        """Make the velocity's solver, which has no options prefix, and the pressure's two."""
        blocks = self.blocks
        self._divergence = blocks.B
        velocity = PETSc.KSP().create(self.system.comm)
        velocity.setOperators(blocks.A)
        self.set_velocity_solver(velocity, self.velocity_pc)
        velocity.setUp()
        self._velocity, self._ksp = Checked(velocity), velocity

        # Each pressure solve: its name, matrix and preconditioner, and its weight in P.
        parts = [("mass", blocks.M_Q, blocks.multigrid("pressure_mass", blocks.M_Q), blocks.mu)]
        if math.isfinite(blocks.tau):
            cycles = schur.laplacian_inverse(blocks, "2vc")
            parts.append(("poisson", schur.poisson_matrix(blocks), cycles, 1 / blocks.tau))
        self._pressures = [
            (name, Checked(inverse.krylov(name, "cg", matrix, cycles, self.rtol)), weight)
            for name, matrix, cycles, weight in parts
        ]

    def solve(self, b: Vector, x: Vector, monitor: Monitor | None = None) -> Outcome:
        """Take one split step from x."""
        system, B, limits = self.system, self._divergence, (self.rtol, self.max_iterations)
        (F, G), (U, P) = system.split(b), system.split(x)
        start, load = time.perf_counter(), np.zeros_like(F)
        B.multTranspose(wrap(P, B), wrap(load, B))
        correction = partial(self.correct, self._ksp)
        outcome = self._velocity.solve(load + F, U, *limits, monitor, correction=correction)
        outcome.residual = None  # that of the coupled system is what a result reports
        outcome.phases["velocity"] = time.perf_counter() - start

        defect = G - multiply(B, U)
        if system.floating:
            defect -= system.comm.allreduce(defect.sum()) / system.volume * system.pressure_weights
        for name, solver, weight in self._pressures:
            start, increment = time.perf_counter(), np.zeros_like(P)
            part = solver.solve(defect, increment, *limits)
            P += weight * increment
            outcome.phases[name] = time.perf_counter() - start
            outcome.inner_iterations[name] = part.iterations
            outcome.notices += part.notices
            if outcome.converged and not part.converged:
                outcome.converged, outcome.reason = False, f"in the {name} solve, {part.reason}"
        outcome.phases = {k: system.comm.allreduce(t, MPI.MAX) for k, t in outcome.phases.items()}
        return self.account(outcome)
