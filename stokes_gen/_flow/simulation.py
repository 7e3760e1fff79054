"""One flow, from its case and mesh to its history. It touches no file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.measurements.table import Measurements
from stokes_gen._flow.schemes import bdf2
from stokes_gen._flow.schemes.clock import Clock
from stokes_gen._flow.schemes.projection import PressureCorrection
from stokes_gen._flow.schemes.scheme import Scheme
from stokes_gen._operator.spaces import Vector, set_owned, taylor_hood
from stokes_gen._solver import arguments
from stokes_gen._solver.catalogue import create_method, listing

_UNRESOLVED = 30
"""The cell Reynolds number above which a run gets a notice; see docs/flows.md."""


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
        state: The latest solution; None before the first.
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
        self.state: State | None = None
        self._fields = fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")

    def fields(self) -> tuple[fem.Function, fem.Function]:
        """Return the latest velocity and pressure, in two functions that are reused."""
        if self.state:
            u, p = self.system.split(self.state.x)
            set_owned(self._fields[0], u)
            set_owned(self._fields[1], p + self.equations.reference_pressure(self.state.reference))
        return self._fields

    def _judge_resolution(self) -> None:
        """Add a notice if the cells are too large for the latest flow."""
        if not self.equations.convective:
            return
        number, place = self.system.sizes.coarsest_cell(
            self.fields()[0], self.case.rho / self.case.mu
        )
        if number > _UNRESOLVED:
            at = ", ".join(f"{x:.3g}" for x in place)
            self.notices.append(
                f"the cell Reynolds number is {number:.0f} near ({at}). Above {_UNRESOLVED} the "
                "cells do not resolve the flow, and the answer may be wrong: try a finer mesh"
            )

    def _set_up(self, name: str) -> None:
        options = self.options
        self.method = create_method(
            name, self.system, self.rtol, options.max_iterations, **options.method_options
        )
        self.notices += self.method.notices


class UnsteadyFlow(Simulation):
    """A flow in time. Call ``start`` or ``restore``, then ``advance`` or ``finish``."""

    default_rtol = bdf2.DEFAULT_RTOL

    def __init__(self, case: Case, domain: Domain, options: SolverOptions) -> None:
        super().__init__(case, domain, options)
        assert case.time is not None
        self.clock = Clock(case.time.end, case.time.step, case.time.cfl, case.time.max_step)
        coupled, tau = (
            listing(options.method).coupled,
            bdf2.instant(self.clock.next_time(), case.rho),
        )
        self.system.update(self.system.coefficients.changed(tau=tau))
        self._set_up(options.method if coupled else "fast")
        kind = bdf2.Bdf2 if coupled else PressureCorrection
        self.scheme: Scheme = kind(self.equations, self.method, self.rtol, self.notices)

    def start(self, velocity: Vector | None = None) -> None:
        """Begin at t = 0 with the case's initial velocity, or with another."""
        initial = self.equations.data.initial() if velocity is None else velocity
        self.state = self.scheme.start(self.clock.next_time(), initial)
        self.clock.begin(self.measurements.rate(self.state.x))

    def advance(self) -> int:
        """Take and measure one step, and return its iterations.

        Raises:
            ConvergenceError: If the solve fails or the flow blows up. The step is then not kept.
        """
        clock, t = self.clock, self.clock.next_time()
        try:
            state = self.scheme.step(t)
        except ConvergenceError as error:
            raise ConvergenceError(f"{error} (the CFL number was {clock.cfl:.3g})") from None
        clock.record(t, self.measurements.rate(state.x), self.equations.convective)
        self.scheme.accept(state)
        self.equations.data.accept(t, state.x[: self.system.n_u])
        self.state = state
        self.measurements.take(state, clock.cfl)
        if clock.finished:
            self._judge_resolution()
        return state.iterations

    def finish(self) -> None:
        """Advance to the end."""
        while not self.clock.finished:
            self.advance()

    def checkpoint(self) -> Checkpoint:
        """Return all that a later run needs to go on as this one would."""
        numbers = {"clock": self.clock.memory(), **self.equations.data.state()}
        history = self.measurements.columns()
        checkpoint = Checkpoint(self.clock.t, self.clock.steps, numbers, history=history)
        self.scheme.save(checkpoint)
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:
        """Continue from a checkpoint."""
        self.clock.restore(checkpoint.time, checkpoint.step, checkpoint.numbers["clock"])
        self.equations.data.restore(checkpoint.numbers)
        self.state = self.scheme.restore(checkpoint)
        self.notices += self.measurements.restore(checkpoint.history)
