"""One flow, from its case and mesh to its history. It touches no file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._common.kept import Kept
from stokes_gen._flow import combinations
from stokes_gen._flow.boundaries.assignment import Assignment, with_thin_walls
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.geometry import check_dimension
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.measurements.averages import Averages
from stokes_gen._flow.measurements.lines import Samples
from stokes_gen._flow.measurements.quantities import check_boundaries
from stokes_gen._flow.measurements.reynolds import Reynolds
from stokes_gen._flow.measurements.table import Measurements
from stokes_gen._flow.physics.eddies import EDDY_VISCOSITY
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.jacobian_solver import JacobianSolver
from stokes_gen._flow.physics.limiter import Limiter
from stokes_gen._flow.physics.mouths import develop_mouths
from stokes_gen._flow.physics.problem import Problem
from stokes_gen._flow.physics.state import State
from stokes_gen._flow.set_up import SetUp
from stokes_gen._flow.view import RELATIVE, Functions, View
from stokes_gen._operator.spaces import Reals, Vector, seam_of, taylor_hood
from stokes_gen._results.fields.framing import bounds
from stokes_gen._solver import arguments
from stokes_gen._solver.catalogue import listing
from stokes_gen._solver.flow_solver import FlowSolver
from stokes_gen._solver.profile import block

_INNER_RTOL = 0.1
"""A published method only preconditions a steady flow's steps, so its solves may be rough."""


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

    Args:
        quiet: Whether another flow of the same run has already logged what is to be expected.
        like: The ``set_up`` of the same case with other parameters. The system's coefficients
            become this flow's, until the other one is linearised again.

    Attributes:
        domain: The one that it was given, cut open along any thin walls.
        notices: Whatever was done other than what was asked.
        state: The latest solution; None before the first.
        carried: The names of the scalars, of a viscosity that varies, and of an eddy viscosity.
        limiter: Keeps the scalars within their bounds, if there are any.
        problem: The flow's, with the scalars that act on it. Others are solved after it.
        solver: Solves with that problem's Jacobian.
        linear: Solves with the block for velocity and pressure, by the method that is named.
        set_up: What a flow with other parameters can share.
    """

    default_rtol: float
    checked: ClassVar[bool] = True
    """Whether its solutions are checked. A flow that is only evaluated needs none of that."""

    def __init__(
        self,
        case: Case,
        domain: Domain,
        options: SolverOptions,
        quiet: bool = False,
        like: SetUp | None = None,
    ) -> None:
        noticed = combinations.check(case, options.method)
        arguments.check_real_scalars()
        self.case, self.options = case, options
        self.rtol = self.default_rtol if options.rtol is None else options.rtol
        arguments.check_stopping(self.rtol, options.max_iterations)
        check_dimension(case, domain.mesh.geometry.dim)
        whole, domain = domain, with_thin_walls(case, domain)
        self.domain = domain
        with block("spaces"):
            like = like or _spaces(case, domain, options.element)
            assignment, V, Q = like.assignment, like.V, like.Q
            if seam_of(assignment.mesh):
                combinations.check_sector(case, options.method)
        with block("boundaries"):
            conditions = Conditions(case, domain, V, assignment, like.kept)
        coupled = listing(options.method).coupled
        with block("equations"):
            shared = like.solver_for(conditions)
            operator = shared.operator if shared else None
            self.equations = equations = Equations(
                V, Q, conditions, case, domain, coupled, operator
            )
        if case.averaged:
            develop_mouths(equations, *Reynolds(equations).expected()[:2])
        self.system = equations.system
        self.notices = [*case.notices, *noticed, *conditions.notices, *equations.notices]
        self.notices += [each for each in domain.notices if each not in whole.notices]
        if equations.scalars:
            inner = {n: facets for n, facets in conditions.boundaries.items() if whole.inside(n)}
            thin = {n: np.setdiff1d(facets, assignment.interfaces) for n, facets in inner.items()}
            self.notices += equations.scalars.notices(thin)
        with block("measurements"):
            self.measurements = Measurements(equations, case, self.notices, quiet, self.checked)
        self.limiter = Limiter(equations.scalars) if equations.scalars else None
        self.state: State | None = None
        self.averages = Averages(equations, case)
        self._lines = {
            name: Samples(self.system, line, f"{case.source}: lines.{name}")
            for name, line in case.lines.items()
        }
        self.carried = names = [*case.scalars, *["viscosity"] * bool(case.viscosity)]
        names += [EDDY_VISCOSITY] * bool(equations.eddies)
        self._view = View(
            equations, domain.mesh, options.element, names, self.averages, self.measurements.y_plus
        )

        self.linear = shared or FlowSolver(
            equations.operator,
            options.method if coupled else "fast",
            self.rtol if case.time or not equations.convective else _INNER_RTOL,
            options.max_iterations,
            options.method_options,
            in_time=case.time is not None,
            changeable=case.changeable,
        )
        self.set_up = replace(like, solver=self.linear, kept=like.kept if shared else Kept())
        self.problem, self._exact = (
            Problem(equations, scalars=case.active),
            options.method == "direct",
        )
        self.solver, self._passive = JacobianSolver(self.problem, self.linear, self._exact), None
        if case.scalars and not case.active:
            self._passive = JacobianSolver(Problem(equations, flow=False), self.linear, self._exact)

    def functions(self, state: State | None = None) -> Functions:
        """Return a state's or the latest fields, in functions that are reused."""
        if state := state or self.state:
            self._view.show(state)
        return self._view.functions

    def fields(self) -> tuple[fem.Function, fem.Function]:
        """Return the latest velocity and pressure, likewise."""
        return self.functions()[:2]

    def lines(self) -> dict[str, dict[str, Reals]]:
        """Return the latest fields along each of the case's lines."""
        if not self._lines:
            return {}
        u, p, others = self.functions()
        sampled = *self.carried, *self.averages.inside, RELATIVE
        inside = [name for name in others if name in sampled]
        functions = {"velocity": u, "pressure": p} | {name: others[name] for name in inside}
        found = {name: each.take(functions) for name, each in self._lines.items()}
        if scalars := self.equations.scalars:
            for columns in found.values():
                columns |= self._named(scalars.shown(np.array([columns[n] for n in scalars.names])))
        return found

    def _named(self, values: Reals) -> dict[str, Vector]:
        return dict(zip(self.case.scalars, values, strict=True))


def _spaces(case: Case, domain: Domain, element: str) -> SetUp:
    assignment = Assignment(case, domain)
    check_boundaries(case, assignment)
    _check_view(case, domain, assignment)
    return SetUp(assignment, *taylor_hood(assignment.mesh, element))


def _check_view(case: Case, domain: Domain, assignment: Assignment) -> None:
    """Refuse now what would otherwise fail only after the solve."""
    for name in case.view.around:
        assignment.facets(name, "view.frame")
    if case.view.box or case.view.cut:
        geometry = domain.mesh.geometry
        case.view.check(case.source, bounds(domain.mesh.comm, geometry.x[:, : geometry.dim]))
