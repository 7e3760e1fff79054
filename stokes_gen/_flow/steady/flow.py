"""A flow with ``time: steady``, from its case and mesh to its one row of history."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._flow.boundaries.circuits import FLOW
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.newton import Instant, Iterate, Newton
from stokes_gen._flow.physics.responses import ROUNDS, Responses, Solve
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._flow.steady.journey import Journey
from stokes_gen._flow.steady.levels import Fine
from stokes_gen._flow.steady.pseudo_time import PseudoTime
from stokes_gen._flow.steady.walker import Progress, Station
from stokes_gen._operator.anchoring import free_motion, locked_vertex
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._solver.catalogue import create_for_newton
from stokes_gen._solver.method import Outcome, lift
from stokes_gen._solver.rounding import EXCUSE

_SCALAR_STEPS = 30

_PREDICTION, _SETTLED = 1e-6, 100
"""For outlets with circuits: how far the Stokes flow is solved, and the multiple of ``rtol`` below
which a last correction of the velocity needs no further solve."""

_VISCOSITY = "steady_viscosity"
"""The number that marks a steady flow's checkpoint: the μ/ρ at which the flow is steady."""


class _Found(NamedTuple):
    x: Vector
    scalars: Reals
    inertia: Vector
    rows: Reals | None
    outcome: Outcome


def steady_velocity(checkpoint: Checkpoint) -> Vector | None:
    """Return a checkpoint's velocity if it is that of a steady run."""
    return checkpoint.velocities["level_0"] if _VISCOSITY in checkpoint.numbers else None


class SteadyFlow(Simulation):
    """Construct it, perhaps ``restore`` a first guess, and ``solve``."""

    default_rtol = 1e-10

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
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
        self._share, self._scalars = 1.0, self.equations.initial_scalars()
        self._guess: Station | None = None
        if system.norm(initial := data.initial()):
            self._guess = Station(1, np.pad(initial, (0, system.n_p)))
        if self._coupled_newton and (flow := self._coupled_newton.flow):
            self.method = flow.method = create_for_newton(
                options.method, flow.system, options.max_iterations, **options.method_options
            )
            return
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
        if circuits := self.equations.data.circuits:
            circuits.try_out(circuits.stored(checkpoint.numbers))
        p = p - self.equations.reference_pressure(self.equations.data.loads.at(0).reference)
        self._scalars = self.equations.initial_scalars(checkpoint.level(0))
        own = self.system.coefficients.mu / self.case.rho
        share = 1 if self._coupled_newton else own / float(checkpoint.numbers.get(_VISCOSITY, own))
        self._guess = (
            Station(1 if np.isclose(share, 1) else share, np.concatenate([u, p])) if share else None
        )

    def checkpoint(self) -> Checkpoint:
        """Return the flow, with the kinematic viscosity at which it is steady."""
        assert self.state
        u, p = self.system.split(self.state.x)
        viscosity = (
            self.system.coefficients.mu / self.case.rho / self._share if self._share else np.inf
        )
        whole = p + self.equations.reference_pressure(self.state.reference)
        scalars = {f"{name}/level_0": row for name, row in self._named(self.state.scalars).items()}
        numbers = {_VISCOSITY: np.array(viscosity)}
        if circuits := self.equations.data.circuits:
            numbers |= circuits.saved([self.state.circuits])
        return Checkpoint(0.0, 0, numbers, {"level_0": u}, {"level_0": whole}, scalars=scalars)

    def solve(self, progress: Progress | None = None) -> Outcome:
        """Solve and measure. What was reached is kept even if the outcome says that it failed.

        The outcome's ``reason`` is a whole message.
        """
        equations, system, n_u = self.equations, self.system, self.system.n_u
        find = self._with_circuits if equations.data.circuits else self._find
        x, scalars, inertia, rows, outcome = find(progress)
        if system.floating:
            system.remove_mean(x[n_u:])
        if self._scalar_newton:
            scalars, rows = self._carry(self._scalar_newton, x, outcome, progress)
        assert outcome.residual is not None
        fluxes = self.measurements.fluxes
        self.state = state = replace(
            equations.state(0.0, x, scalars),
            fluxes=fluxes.measure(rows) if fluxes and rows is not None else np.zeros(0),
            inertia=inertia,
            iterations=outcome.iterations,
            residual=outcome.residual,
        )
        self.measurements.take(self.state, cfl=0)
        self.averages.add(0.0, 0.0, lambda _: state, self.measurements.surfaces.shear)
        self.notices += outcome.notices
        self._judge_resolution()
        return outcome

    def _find(self, progress: Progress | None) -> _Found:
        """Solve for the flow under the present loads."""
        equations, n_u = self.equations, self.system.n_u
        rest = np.zeros(n_u)
        inertia = -equations.volume_load(0, rest)
        if self._coupled_newton:
            last, outcome = self._coupled(self._coupled_newton, progress)
            return _Found(last.x, last.scalars, -last.load, last.rows, outcome)
        if equations.convective:
            journey = Journey(
                equations, self._solver, self.rtol, self.options.max_iterations, progress
            )
            (self._share, x), outcome = journey.solve(self._guess)
            self.notices += [each for each in self.method.notices if each not in self.notices]
            terms = self._solver.system.nonlinear
            inertia += (terms(x, self._share * equations.rho) - terms(x, 0))[:n_u]
        else:
            self._share = 0.0
            x, outcome = self._stokes(equations.right_side(0, rest, -inertia)[:n_u])
        return _Found(x, self._scalars, inertia, None, outcome)

    def _with_circuits(self, progress: Progress | None) -> _Found:
        """Find the outlets' pressures by Newton's method, from those of the Stokes flow."""
        equations, system, circuits = self.equations, self.system, self.equations.data.circuits
        assert circuits
        responses, iterations = Responses(equations, circuits), 0
        if not (self._guess and circuits.values[FLOW].any()):
            x, rest = equations.boundary_values(0).g.copy(), np.zeros(system.n_u)
            solve = self._linear_solve(x, stokes=True)
            b = equations.right_side(0, rest, equations.volume_load(0, rest))
            responses.correction(0, x + solve(equations.residual(b, x), _PREDICTION), solve)
        for attempt in range(ROUNDS):
            found = self._find(progress)
            taken = found.outcome.iterations
            found.outcome.iterations = iterations = iterations + taken
            if not found.outcome.converged:
                return found
            if equations.convective or self._coupled_newton:
                responses.forget()
            x = found.x + responses.correction(0, found.x, self._linear_solve(found.x))
            # A flow that took no iteration already met the tolerance with the last correction.
            small = responses.change <= _SETTLED * self.rtol * system.norm(x[: system.n_u])
            if small or (attempt and not taken):
                return found._replace(x=x)
            self._guess, self._scalars = Station(1, x), found.scalars
        found.outcome.converged = False
        found.outcome.reason = "the steady flow found no pressures that suit the outlets' circuits"
        return found

    def _linear_solve(self, x: Vector, stokes: bool = False) -> Solve:
        """Return what solves with the Jacobian at x, or with that of the Stokes equations."""
        if newton := self._coupled_newton:
            now = newton.evaluate(Instant(), x, self._scalars, uniform=stokes)
            return newton.responder(Instant(), now, stokes)
        if self.equations.convective:
            Fine(self.equations, self._solver).linearise(x, 0 if stokes else 1)

        def solve(r: Vector, reduction: float) -> Vector:
            step, _ = self.method.reduce(r, reduction)
            self.system.constraints.project(step)
            return step

        return solve

    def _coupled(self, newton: Newton, progress: Progress | None) -> tuple[Iterate, Outcome]:
        x = self._guess.x.copy() if self._guess else np.zeros(self.system.size)
        self.system.constraints.project(x)
        x += self.equations.boundary_values(0).g
        initials = [each.initial for each in self.case.scalars.values() if each.initial]
        primed = not all(each.is_uniform for each in initials)
        way = PseudoTime(newton, self.rtol, self.options.max_iterations, progress)
        last, outcome = way.solve(x, self._scalars, bool(self._guess), primed)
        outcome.inner_iterations = {"gmres": newton.iterations}
        if newton.jacobian:
            outcome.inner_iterations["with_scalars"] = newton.jacobian.iterations
        outcome.notices += [*self.method.notices, *newton.notices, *self._rounded(outcome)]
        return last, outcome

    def _carry(
        self, newton: Newton, x: Vector, outcome: Outcome, progress: Progress | None
    ) -> tuple[Reals, Reals]:
        """Solve for scalars that do not act on the flow, and add that to its outcome."""
        first = newton.evaluate(Instant(), x, self._scalars)
        report = progress and partial(progress, "scalars")
        last, own = newton.converge(Instant(), first, lambda _: self.rtol, _SCALAR_STEPS, report)
        outcome.inner_iterations["scalars"] = own.iterations
        outcome.notices += [*newton.notices, *self._rounded(own)]
        outcome.residual = max(outcome.residual or 0, own.residual or 0)
        if outcome.converged and not own.converged:
            outcome.converged = False
            outcome.reason = (
                f"the scalars did not converge: residual {own.residual:.2e}, for "
                f"rtol={self.rtol:g}; {own.reason}"
            )
        return last.scalars, last.rows

    def _rounded(self, outcome: Outcome) -> list[str]:
        if not (outcome.converged and outcome.residual and outcome.residual > self.rtol):
            return []
        return [
            f"{EXCUSE} {outcome.residual:.1e}, above the tolerance of {self.rtol:.1g}. It counts "
            "as converged because it is as small as rounding allows"
        ]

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
