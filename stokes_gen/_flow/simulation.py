"""One flow, from its case and mesh to its history. It touches no file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.equations import Equations, State
from stokes_gen._flow.measurements.table import Measurements
from stokes_gen._operator.spaces import set_owned, taylor_hood
from stokes_gen._solver import arguments
from stokes_gen._solver.catalogue import create_method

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

    def fields(self, state: State | None = None) -> tuple[fem.Function, fem.Function]:
        """Return a state's or the latest velocity and pressure, in two reused functions."""
        if state := state or self.state:
            u, p = self.system.split(state.x)
            set_owned(self._fields[0], u)
            set_owned(self._fields[1], p + self.equations.reference_pressure(state.reference))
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
