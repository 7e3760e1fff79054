"""One flow, from its case and mesh to its history. It touches no file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._common.errors import ConvergenceError, InputError
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.equations import Equations
from stokes_gen._flow.measurements.table import Measurements
from stokes_gen._flow.schemes import bdf2 as stepper
from stokes_gen._flow.schemes import steady
from stokes_gen._flow.schemes.clock import Clock
from stokes_gen._flow.schemes.projection import ProjectionStepper
from stokes_gen._operator.anchoring import free_motion
from stokes_gen._operator.spaces import Vector, set_owned, taylor_hood
from stokes_gen._solver import arguments
from stokes_gen._solver.catalogue import create_method
from stokes_gen._solver.method import Monitor, Outcome


@dataclass(frozen=True)
class SolverOptions:
    """How a flow is solved. An ``rtol`` of None is the default of its kind, steady or in time."""

    method: str = "fast"
    element: str = "P2P1"
    rtol: float | None = None
    max_iterations: int = 1000
    method_options: Mapping[str, Any] = field(default_factory=dict)


class Simulation:
    """What the steady and the unsteady flow share. Construction and all methods are collective.

    Attributes:
        notices: Whatever was done other than what was asked.
        x: The latest solution's owned entries, without the reference pressure.
    """

    default_rtol: float

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        arguments.check_real_scalars()
        self.case, self.options = case, options
        self.rtol = self.default_rtol if options.rtol is None else options.rtol
        arguments.check_stopping(self.rtol, options.max_iterations)
        V, Q = taylor_hood(domain.mesh, options.element)
        conditions = Conditions(case, domain, V)
        convective = case.equations == "navier_stokes"
        self.equations = Equations(V, Q, conditions, case.mu, case.rho, convective)
        self.system = self.equations.system
        self.measurements = Measurements(self.equations, case)
        self.notices = [*case.notices, *conditions.notices]
        self.x: Vector = np.zeros(self.system.size)
        self._reference_time = 0.0
        self._fields = fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")

    def fields(self) -> tuple[fem.Function, fem.Function]:
        """Return the latest velocity and pressure, in two functions that are reused."""
        u, p = self.system.split(self.x)
        set_owned(self._fields[0], u)
        set_owned(self._fields[1], p + self.equations.reference_pressure(self._reference_time))
        return self._fields

    def _set_up(self, name: str) -> None:
        options = self.options
        self.method = create_method(
            name, self.system, self.rtol, options.max_iterations, **options.method_options
        )
        self.notices += self.method.notices


class SteadyFlow(Simulation):
    """A flow with ``time: steady``."""

    default_rtol = steady.DEFAULT_RTOL

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        if options.method == "projection":
            raise InputError(
                "method=projection is a time-stepping scheme. Choose a coupled method for a steady "
                "flow, or give time.end."
            )
        super().__init__(case, domain, options)
        if motion := free_motion(self.system):
            raise InputError(
                f"{case.source}: no boundary holds the fluid back, so a steady flow is not unique: "
                f"{motion}. Add a wall or a given velocity, or run in time."
            )
        self._set_up(options.method)

    def solve(self, monitor: Monitor | None = None) -> Outcome:
        """Solve and measure. What was reached is kept even if the outcome says that it failed."""
        state, outcome = steady.solve(self.equations, self.method, self.rtol, monitor)
        self.x = state.x
        self.measurements.take(state, cfl=0)
        self.notices += outcome.notices
        return outcome


class UnsteadyFlow(Simulation):
    """A flow in time. Call ``start`` or ``restore``, then ``advance`` or ``finish``."""

    default_rtol = stepper.DEFAULT_RTOL

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        super().__init__(case, domain, options)
        assert case.time is not None
        self.clock = Clock(case.time.end, case.time.step, case.time.cfl, case.time.max_step)
        split = options.method == "projection"
        self.system.tau = stepper.instant(self.clock.next_time(), case.rho)
        self._set_up("fast" if split else options.method)
        kind = ProjectionStepper if split else stepper.Stepper
        self.stepper = kind(self.equations, self.method, self.rtol, self.notices)

    def start(self) -> None:
        """Begin at t = 0 with the case's initial velocity."""
        self.stepper.start(0.0, self.clock.next_time())
        self.x = self.stepper.levels[0].x
        self.clock.begin(self.measurements.rate(self.x))

    def advance(self) -> int:
        """Take and measure one step, and return its iterations.

        Raises:
            ConvergenceError: If the solve fails or the flow blows up. The step is then not kept.
        """
        clock, t = self.clock, self.clock.next_time()
        try:
            state = self.stepper.step(t)
        except ConvergenceError as error:
            raise ConvergenceError(f"{error} (the CFL number was {clock.cfl:.3g})") from None
        clock.record(t, self.measurements.rate(state.x), self.equations.convective)
        self.stepper.accept(state)
        self.x, self._reference_time = state.x, t
        self.measurements.take(state, clock.cfl)
        return state.iterations

    def finish(self) -> None:
        """Advance to the end."""
        while not self.clock.finished:
            self.advance()

    def checkpoint(self) -> Checkpoint:
        """Return all that a later run needs to go on as this one would."""
        clock, memory = self.clock, self.stepper.memory()
        return Checkpoint(
            time=clock.t,
            step=clock.steps,
            numbers=memory.numbers | {"clock": clock.memory()},
            velocities=memory.velocities,
            pressures=memory.pressures,
            history=self.measurements.columns(),
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Continue from a checkpoint."""
        parts = checkpoint.numbers, checkpoint.velocities, checkpoint.pressures
        self.clock.restore(checkpoint.time, checkpoint.step, checkpoint.numbers["clock"])
        self.stepper.restore(stepper.Memory(*map(dict, parts)))
        self.x, self._reference_time = self.stepper.levels[0].x, checkpoint.time
        self.notices += self.measurements.restore(checkpoint.history)
