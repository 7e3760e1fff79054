"""A flow with ``time: steady``, from its case and mesh to its one row of history."""

from dataclasses import replace

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._flow.steady.journey import Journey
from stokes_gen._flow.steady.walker import Progress, Station
from stokes_gen._operator.anchoring import free_motion, locked_vertex
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.catalogue import create_for_newton, listing
from stokes_gen._solver.method import Outcome, lift

_VISCOSITY = "steady_viscosity"
"""The number that marks a steady flow's checkpoint: the μ/ρ at which the flow is steady."""


def steady_velocity(checkpoint: Checkpoint) -> Vector | None:
    """Return a checkpoint's velocity if it is that of a steady run."""
    return checkpoint.velocities["level_0"] if _VISCOSITY in checkpoint.numbers else None


class SteadyFlow(Simulation):
    """Construct it, perhaps ``restore`` a first guess, and ``solve``."""

    default_rtol = 1e-10

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        if not listing(options.method).coupled:
            raise InputError(
                f"method={options.method} is a time-stepping scheme. Choose a coupled method for "
                "a steady flow, or give time.end."
            )
        super().__init__(case, domain, options)
        system, data = self.system, self.equations.data
        if motion := free_motion(system, system.coefficients):
            raise InputError(
                f"{case.source}: no boundary holds the fluid back, so a steady flow is not unique: "
                f"{motion}. Add a wall or a given velocity, or run in time."
            )
        if place := locked_vertex(system, self.equations.boundary_values(0).g[: system.n_u]):
            raise InputError(
                f"{case.source}: at ({', '.join(f'{x:.4g}' for x in place)}) every velocity in the "
                "cells around is given, and those values do not conserve mass. Mesh that corner so "
                "that an edge leads from it into the fluid."
            )
        self._share = 1.0
        self._guess: Station | None = None
        if system.norm(initial := data.initial()):
            self._guess = Station(1, np.pad(initial, (0, system.n_p)))
        if not self.equations.convective:
            self._set_up(options.method)
            return
        jacobian = OseenSystem(
            system, newton=True, streamline=case.streamline, force=data.loads.at(0).force
        )
        self.method = self._solver = create_for_newton(
            options.method, jacobian, options.max_iterations, **options.method_options
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take the last flow of a checkpoint, steady or in time, as the first guess."""
        u, p = checkpoint.velocities["level_0"], checkpoint.pressures["level_0"]
        p = p - self.equations.reference_pressure(self.equations.data.loads.at(0).reference)
        own = self.case.mu / self.case.rho
        share = own / float(checkpoint.numbers.get(_VISCOSITY, own))
        self._guess = (
            Station(1 if np.isclose(share, 1) else share, np.concatenate([u, p])) if share else None
        )

    def checkpoint(self) -> Checkpoint:
        """Return the flow, with the kinematic viscosity at which it is steady."""
        assert self.state
        u, p = self.system.split(self.state.x)
        viscosity = self.case.mu / self.case.rho / self._share if self._share else np.inf
        whole = p + self.equations.reference_pressure(self.state.reference)
        return Checkpoint(
            0.0, 0, {_VISCOSITY: np.array(viscosity)}, {"level_0": u}, {"level_0": whole}
        )

    def solve(self, progress: Progress | None = None) -> Outcome:
        """Solve and measure. What was reached is kept even if the outcome says that it failed.

        The outcome's ``reason`` is a whole message.
        """
        equations, system, n_u = self.equations, self.system, self.system.n_u
        rest = np.zeros(n_u)
        inertia = -equations.volume_load(0, rest)
        if equations.convective:
            journey = Journey(
                equations, self._solver, self.rtol, self.options.max_iterations, progress
            )
            (self._share, x), outcome = journey.solve(self._guess)
            self.notices += self.method.notices
            terms = self._solver.system.nonlinear
            inertia += (terms(x, self._share * equations.rho) - terms(x, 0))[:n_u]
            if system.floating:
                system.remove_mean(x[n_u:])
        else:
            self._share = 0.0
            x, outcome = self._stokes(equations.right_side(0, rest, -inertia)[:n_u])
        assert outcome.residual is not None
        self.state = replace(
            equations.state(0.0, x),
            inertia=inertia,
            iterations=outcome.iterations,
            residual=outcome.residual,
        )
        self.measurements.take(self.state, cfl=0)
        self.notices += outcome.notices
        self._judge_resolution()
        return outcome

    def _stokes(self, load: Vector) -> tuple[Vector, Outcome]:
        x, outcome = self.method.solve_lifted(
            lift(self.system, load), self._guess and self._guess.x
        )
        if not outcome.converged:
            outcome.reason = (
                f"the Stokes solve did not converge: residual {outcome.residual:.2e} after "
                f"{outcome.iterations} iterations, for rtol={self.rtol:g}; {outcome.reason}"
            )
        return x, outcome
