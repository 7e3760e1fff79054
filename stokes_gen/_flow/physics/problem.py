"""The one nonlinear problem. A steady flow and a time step differ only in their parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.body_forces import WEIGHT
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.material import MaterialState
from stokes_gen._flow.physics.norm import FlowNorm, Scales
from stokes_gen._flow.physics.state import NOTHING, Parameters, State
from stokes_gen._flow.physics.term_data import TermData
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.coefficients import Coefficients, Fields
from stokes_gen._operator.forms.form import residual_form
from stokes_gen._operator.forms.point import VELOCITY, Field
from stokes_gen._operator.forms.term import Data, NodalTerm, Term, switched_on
from stokes_gen._operator.jacobian import Jacobian, Unknowns
from stokes_gen._operator.oseen import Linearisation
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.terms.contact import Contact
from stokes_gen._operator.terms.mass import MASS, RATE


@dataclass(frozen=True, eq=False)
class Evaluation(Iterate):
    """An iterate, with all that its residual was made from.

    Attributes:
        data: What the terms read.
        material: The coefficients' laws, unless all are numbers.
        reaction: The momentum rows that the cells give, on all nodes.
        scalar_rows: What the scalars' equations leave. At a given value, that has diffused in.
    """

    parameters: Parameters
    data: Mapping[Any, Any]
    material: MaterialState | None
    reaction: Vector | None
    scalar_rows: Reals


class Problem:
    """F(x; parameters) = 0 for some or all of a flow's unknowns. All methods are collective.

    A state x always holds everything: velocity, pressure, the outlets' pressures and the scalars,
    as ``whole`` lays them out. Residuals and steps hold only this problem's ``unknowns``. Unlike a
    ``State``'s, its pressure lacks that of any ``hydrostatic`` weight.

    Args:
        flow: Whether the first three are unknown.
        scalars: Whether the scalars are.

    Attributes:
        forces: What gives the body force in a state.
    """

    def __init__(self, equations: Equations, flow: bool = True, scalars: bool = True) -> None:
        self.equations, self.system = equations, equations.system
        self._circuits, self._scalars = equations.data.circuits, equations.scalars
        outlets = self._circuits.count if self._circuits else 0
        free = self._scalars.free if self._scalars else NOTHING.astype(bool)
        ties = self._scalars.ties if self._scalars else []
        self.whole = Unknowns(self.system, True, outlets, free, ties)
        self.unknowns = Unknowns(self.system, flow, outlets, free if scalars else free[:0], ties)
        start = 0 if flow else self.whole.scalars.start
        self._own = slice(start, start + self.unknowns.size)
        self._scales = Scales(equations, self.whole, self.unknowns)
        self._data = TermData(equations, self.whole, self.unknowns)
        self.forces = self._data.forces
        self._eddying: tuple[Data, Coefficients] | None = None

    @cached_property
    def jacobian(self) -> Jacobian:
        """What ``linearise`` sets."""
        return Jacobian(self.unknowns, self.equations.operator, self.equations.hydrostatic)

    def join(self, t: float, x: Vector, scalars: Reals, circuits: Reals) -> Vector:
        """Return a state with the boundary values of time t, given its parts as in a ``State``."""
        pressures = self._circuits.pressures(circuits) if self._circuits else np.zeros(0)
        state = np.concatenate([x, pressures, scalars.ravel()])
        if self.unknowns.has_flow:
            self.system.with_boundary_values(state, self.equations.boundary_values(t))
        if self._scalars:
            self._scalars.impose(t, self.whole.scalar_rows(state))
        p = state[self.system.n_u : self.system.size]
        if self.equations.hydrostatic and total(self.system.comm, p @ p):  # Zero is no guess.
            p -= self.forces.pressure(t, self.whole.scalar_rows(state))
        return self._levelled(state)

    def state(self, now: Iterate, **measured: Any) -> State:
        """Return an iterate as a ``State``."""
        whole, parameters = self.whole, now.parameters
        x, circuits = now.x[whole.flow].copy(), NOTHING
        x[self.system.n_u :] += self.forces.pressure(parameters.t, whole.scalar_rows(now.x))
        if self._circuits:
            circuits = self._circuits.values(parameters.outlets, x, now.x[whole.outlets])
        scalars = whole.scalar_rows(now.x).copy() if self._scalars else NOTHING
        reference = self.equations.reference(parameters.t, circuits)
        return State(parameters.t, x, reference, scalars, circuits, **measured)

    def terms(self, parameters: Parameters) -> tuple[Term, ...]:
        """Return those of its unknowns' equations."""
        terms = self.equations.flow_terms(parameters) if self.unknowns.has_flow else ()
        if self._scalars and self.unknowns.scalar_fields:
            terms = (*terms, *self._scalars.terms(parameters.rate > 0))
        return terms

    def evaluate(
        self,
        x: Vector,
        parameters: Parameters,
        terms: tuple[Term, ...] | None = None,
        more: Mapping[Any, Any] | None = None,
    ) -> Evaluation:
        """Return the residual, which depends on the arguments alone.

        Args:
            terms: Others than its own, such as a coarse level's.
            more: The further data that those read.

        Raises:
            OutOfRangeError: If a law has no usable value in this state.
        """
        system, unknowns = self.system, self.unknowns
        data, material = self._data.at(x, parameters)
        data.update(more or {})
        terms = switched_on(terms or self.terms(parameters), data)
        form, F = residual_form(terms, system.geometry, system.degree), np.zeros(unknowns.size)
        unknowns.add(F, on_cells := self._data.rows.on_cells(form, data))
        unknowns.add(F, self._data.rows.on_faces(form, data))
        for term in terms:
            if isinstance(term, Contact):
                unknowns.add(F, term.rows(data, data[term.field.name]))
        if unknowns.has_flow:
            self._add_boundaries(F, x, parameters, data, terms)
        scalar_rows = unknowns.scalar_rows(F).copy()
        r = unknowns.free_rows(np.negative(F, out=F))
        reaction = self._whole_reaction(on_cells.get(VELOCITY), data)
        return Evaluation(x, parameters, r, data, material, reaction, scalar_rows)

    def reaction(self, now: Iterate, near: Rows) -> Vector | None:
        """Return an iterate's ``reaction``. If it has none, only some cells' rows are evaluated."""
        if isinstance(now, Evaluation):
            return now.reaction
        data, system = self._data.at(now.x, now.parameters)[0], self.system
        form = residual_form(
            switched_on(self.terms(now.parameters), data), system.geometry, system.degree
        )
        return self._whole_reaction(near.on_cells(form, data)[VELOCITY], data)

    def _whole_reaction(self, rows: Vector | None, data: Data) -> Vector | None:
        """Put the hydrostatic pressure back into the momentum rows."""
        return rows if rows is None or WEIGHT not in data else rows - self.forces.weight_rows(data)

    def linearisation(
        self, now: Evaluation, shift: float = 0.0, transposed: bool = False
    ) -> Linearisation:
        """Return what defines the exact Jacobian at an iterate, plus ``shift`` times the mass."""
        parameters, rate = now.parameters, now.parameters.rate + shift
        steady = self.coefficients(now)
        inertia = now.data[MASS] * rate
        coefficients = steady.changed(tau=1 / inertia if inertia else math.inf)
        terms = switched_on(self.terms(parameters), now.data)
        low_rank = self._data.low_rank(terms, now.data)
        at = Linearisation(
            terms, now.data, coefficients, parameters.picard, transposed, low_rank=low_rank
        )
        return at.with_data({RATE: rate}) if shift else at

    def linearise(self, now: Evaluation, at: Linearisation | None = None) -> Jacobian:
        """Return the Jacobian at an iterate: the exact one, or that of a changed linearisation."""
        parameters, unknowns, slopes = now.parameters, self.unknowns, dict[Field, Reals]()
        if (
            self._scalars
            and self.equations.buoyant
            and unknowns.has_flow
            and unknowns.scalar_fields
        ):
            slopes = self._scalars.buoyancy_slopes(parameters.t, self.whole.scalar_rows(now.x))
        law = parameters.outlets if unknowns.has_flow else None
        self.jacobian.set(at or self.linearisation(now), law.border if law else None, slopes)
        return self.jacobian

    def norm(self, now: Evaluation, earlier: FlowNorm | None = None) -> FlowNorm:
        """Return the norm of residuals at an iterate."""
        return self._scales.norm(now, now.data, self.coefficients(now), earlier)

    def coefficients(self, now: Evaluation) -> Coefficients:
        """Return the Stokes operator's at an iterate, for a steady flow."""
        eddies = self.equations.eddies
        if not (eddies and eddies.law.in_coefficients):
            return now.material.coefficients if now.material else self._steady_coefficients
        if self._eddying is None or self._eddying[0] is not now.data:
            mu = self.equations.case.mu
            fields = Fields(1 + eddies.at(self.system.points, now.data) / mu)
            self._eddying = now.data, Coefficients(mu, fields=fields)
        return self._eddying[1]

    def moved(self, x: Vector, step: Vector) -> Vector:
        """Return a state after a step."""
        moved = x.copy()
        moved[self._own] += step
        return self._levelled(moved)

    def _levelled(self, x: Vector) -> Vector:
        """Give a floating pressure the mean zero, in place."""
        if self.unknowns.has_flow and self.system.floating:
            self.system.remove_mean(x[self.system.n_u : self.system.size])
        return x

    def step_norm(self, x: Vector) -> Callable[[Vector], float]:
        """Return what measures a step: by the velocity's relative change, or a scalar's if more."""
        system, n_u = self.system, self.system.n_u * self.unknowns.has_flow
        speed = system.norm(x[:n_u]) or 1.0
        return lambda step: max(system.norm(step[:n_u]) / speed, self.scalar_change(x, step))

    def scalar_change(self, x: Vector, step: Vector) -> float:
        """Return the largest root mean square of a scalar's step, over that scalar's range."""
        if not (self._scalars and self.unknowns.scalar_fields):
            return 0.0
        system, spans = self.system, self._scalars.spans(self.whole.scalar_rows(x))[0]
        squares = total(system.comm, self.unknowns.scalar_rows(step) ** 2 @ system.sizes.u_volumes)
        return float(
            (np.sqrt(squares / system.volume)[spans > 0] / spans[spans > 0]).max(initial=0)
        )

    @cached_property
    def _steady_coefficients(self) -> Coefficients:
        return Coefficients(self.equations.case.mu)

    def _add_boundaries(
        self, F: Vector, x: Vector, parameters: Parameters, data: Data, terms: tuple[Term, ...]
    ) -> None:
        """Add the terms at the boundary's nodes, its loads, and the outlets' equations."""
        system, momentum = self.system, F[: self.system.n_u]
        if hydrostatic := self.equations.hydrostatic:
            momentum -= hydrostatic.on_openings(data[WEIGHT])
        system.add_leak(x, F)
        for term in terms:
            if isinstance(term, NodalTerm):
                term.add(data, momentum)
        if parameters.loads.surface is not None:
            momentum -= parameters.loads.surface
        if law := parameters.outlets:
            pressures = x[self.whole.outlets]
            momentum += law.border.load(pressures)
            F[self.unknowns.outlets] = law.residual(x, pressures)
