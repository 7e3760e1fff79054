"""A flow with ``time: steady``, from its case and mesh to its one row of history."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.parameters import check_fixed_mesh, differences, varied
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.passive import solve_passive
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.state import NOTHING
from stokes_gen._flow.set_up import SetUp
from stokes_gen._flow.simulation import Simulation, SolverOptions
from stokes_gen._flow.steady.search import Search
from stokes_gen._nonlinear.continuation import ContinuationPoint
from stokes_gen._nonlinear.newton import Newton, Progress, StopSearch
from stokes_gen._operator.anchoring import free_motion, locked_vertex
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.catalogue import listing
from stokes_gen._solver.outcome import Outcome

_VISCOSITY = "steady_viscosity"
"""The number that marks a steady flow's checkpoint: the μ/ρ at which the flow is steady."""


def steady_velocity(checkpoint: Checkpoint) -> Vector | None:
    """Return a checkpoint's velocity if it is that of a steady run."""
    return checkpoint.velocities["level_0"] if _VISCOSITY in checkpoint.numbers else None


class Cubic(NamedTuple):
    """The same flow with cubic elements, its state, and the adjoints of its quantities."""

    flow: Simulation
    x: Vector
    adjoints: Mapping[str, Vector]


class SteadyFlow(Simulation):
    """Construct it, perhaps ``restore`` a first guess, and ``solve``.

    Attributes:
        solution: The state that the equations have given, before any limiter.
        cubic: What the error bars took the quantities' values from, if sensitivities will need it.
    """

    solution: Vector
    cubic: Cubic | None = None
    default_rtol = 1e-10

    def __init__(
        self,
        case: Case,
        domain: Domain,
        options: SolverOptions,
        quiet: bool = False,
        like: SetUp | None = None,
    ) -> None:
        super().__init__(case, domain, options, quiet, like)
        system, data = self.system, self.equations.data
        if motion := free_motion(system, system.coefficients):
            raise InputError(
                f"{case.source}: no boundary holds the fluid back, so a steady flow is not unique: "
                f"{motion}. Add a wall or a given velocity, or run in time."
            )
        if place := locked_vertex(system, self.equations.boundary_values(0)[: system.n_u]):
            raise InputError(
                f"{case.source}: at ({', '.join(f'{x:.4g}' for x in place)}) every velocity in the "
                "cells around is given, and those values do not conserve mass. Mesh that corner so "
                "that an edge leads from it into the fluid."
            )
        self._inertia, self._scalars = 1.0, self.equations.initial_scalars()
        self._circuits = data.circuits.initial if data.circuits else NOTHING
        self._guess: tuple[float, Vector] | None = None
        self._converged = False
        self._restored: Checkpoint | None = None  # What ``varied`` hands on if this flow fails.
        if system.norm(initial := data.initial()):
            self._guess = 1, np.pad(initial, (0, system.n_p))
        elif (frame := self.equations.frame) and self.equations.convective:
            solid = frame.solid_rotation(case.rho)
            self._guess = None if solid is None else (1, solid)
        plain = not (self.equations.convective or self.linear.always_oseen or case.extensions)
        if plain or not listing(options.method).oseen:
            self.linear.stokes  # noqa: B018  It counts as set-up, and checks the method's options.

    @property
    def reynolds_share(self) -> float:
        """The share of the case's Reynolds number at which the flow that is kept is steady."""
        return self._inertia if self.equations.convective else 1.0

    def varied(self, values: Mapping[str, float]) -> "SteadyFlow":
        """Return an unsolved flow with other parameters, whose first guess is this one.

        It shares the set-up. This flow keeps its solution and its history.

        Raises:
            InputError: If a parameter is unknown or changes the mesh, or a key refuses its value.
        """
        case, shape = varied(self.case, values), self.domain.parameters
        changed = differences(self.case, case, shape)
        check_fixed_mesh(case, changed, f"parameters: {' or '.join(values)}")
        guess = self.checkpoint() if self._converged else self._restored
        flow = SteadyFlow(case, self.domain, self.options, quiet=True, like=self.set_up)
        if guess:
            flow.start_from(guess)
        return flow

    def start_from(self, guess: Checkpoint) -> None:
        """Take a flow with other parameters as the first guess, whatever its viscosity was."""
        numbers = {key: each for key, each in guess.numbers.items() if key != _VISCOSITY}
        self.restore(replace(guess, numbers=numbers))
        self._restored = guess

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take the last flow of a checkpoint, steady or in time, as the first guess."""
        equations, case = self.equations, self.case
        if circuits := equations.data.circuits:
            self._circuits = circuits.stored(checkpoint.numbers)
        reference = equations.reference_pressure(equations.reference(0, self._circuits))
        x = np.append(checkpoint.velocities["level_0"], checkpoint.pressures["level_0"] - reference)
        self._scalars = equations.initial_scalars(checkpoint.level(0))
        if equations.scalars:
            equations.scalars.bounds.include_guess(checkpoint.numbers, self._scalars)
        own = self.system.coefficients.mu / case.rho
        inertia = own / float(checkpoint.numbers.get(_VISCOSITY, own))
        if case.active or case.changeable or np.isclose(inertia, 1):
            inertia = 1
        self._guess = (inertia, x) if inertia else None

    def checkpoint(self) -> Checkpoint:
        """Return the flow, with the kinematic viscosity at which it is steady."""
        assert self.state
        (u, p), nu = self.system.split(self.state.x), self.system.coefficients.mu / self.case.rho
        whole = p + self.equations.reference_pressure(self.state.reference)
        scalars = {f"{name}/level_0": row for name, row in self._named(self.state.scalars).items()}
        numbers = {_VISCOSITY: np.array(nu / self._inertia if self._inertia else np.inf)}
        if circuits := self.equations.data.circuits:
            numbers |= circuits.saved([self.state.circuits])
        numbers |= self.equations.scalars.bounds.state() if self.equations.scalars else {}
        return Checkpoint(0.0, 0, numbers, {"level_0": u}, {"level_0": whole}, scalars=scalars)

    def solve(self, progress: Progress | None = None, same_branch: bool = False) -> Outcome:
        """Solve and measure. What was reached is kept even if the outcome says that it failed.

        The outcome's ``reason`` is a whole message. ``progress`` may stop the search, which is
        such a failure. ``same_branch`` is as for a ``Search``.
        """
        problem, case, guess = self.problem, self.case, None
        self.linear.iterations = 0  # Another flow may have used it.
        rest = problem.join(0, np.zeros(self.system.size), self._scalars, self._circuits)
        if self._guess:
            x = problem.join(0, self._guess[1], self._scalars, self._circuits)
            guess = ContinuationPoint(self._guess[0], x)
        primed = not all(each.initial.is_uniform for each in case.scalars.values() if each.initial)
        limit = self.options.max_iterations
        search = Search(self.solver, self._exact, self.rtol, limit, progress, same_branch)
        flow, outcome, self._inertia = search.run(rest, guess, primed)
        while case.active and self._widened(flow.x) and outcome.converged:
            earlier, start = outcome.iterations, ContinuationPoint(1, flow.x)
            flow, outcome, _ = search.run(rest, start, primed)
            outcome.iterations += earlier
        last = self._carry(self._passive, flow.x, outcome, progress) if self._passive else flow
        self.solution = last.x
        state = self.measurements.state(
            problem, flow, last, iterations=outcome.iterations, residual=outcome.residual
        )
        self.state = state = self.limiter.steady(state, last) if self.limiter else state
        self.measurements.take(state, cfl=0)
        self.averages.add(0.0, 0.0, lambda _: state, self.measurements.surfaces.shear)
        said = dict.fromkeys([*self.linear.notices, *outcome.notices])
        self.notices += [each for each in said if each not in self.notices]
        self._converged = outcome.converged
        return outcome

    def _widened(self, x: Vector) -> bool:
        """Let the scalars' bounds follow a state, and return whether that changes any law.

        The solve must then be repeated. That ends, since a source widens each bound at most twice.
        """
        if not (scalars := self.equations.scalars):
            return False
        values, u = self.problem.whole.scalar_rows(x), x[: self.system.n_u]
        return (
            scalars.bounds.follow(0.0, values, self.equations.relative(u, 0.0))
            and scalars.bounds.in_laws
        )

    def _carry(
        self, solver: JacobianSolver, x: Vector, outcome: Outcome, progress: Progress | None
    ) -> Evaluation:
        """Solve for scalars that do not act on the flow, and add that to its outcome."""
        scalars, newton = self.equations.scalars, Newton(solver.problem, solver, progress)
        assert scalars
        self._widened(x)
        while True:
            start = solver.problem.evaluate(x, self.equations.parameters())
            try:
                now, own = solve_passive(newton, scalars, start, self.rtol)
            except StopSearch as stop:
                now = newton.latest if isinstance(newton.latest, Evaluation) else start
                own = Outcome(False, 0, [], str(stop), newton.problem.norm(now, None).size)
                break
            if not self._widened(x := now.x):
                break
        outcome.inner_iterations["scalars"] = solver.iterations
        outcome.notices += own.notices
        outcome.residual = max(outcome.residual or 0, own.residual or 0)
        if outcome.converged and not own.converged:
            outcome.converged = False
            outcome.reason = (
                f"the scalars did not converge: residual {own.residual:.2e}, for "
                f"rtol={self.rtol:g}; {own.reason}"
            )
        return now
