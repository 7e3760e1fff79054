"""The one nonlinear problem. A steady flow and a time step differ only in their parameters."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.laws import Reading
from stokes_gen._flow.physics.material import MaterialState
from stokes_gen._flow.physics.norm import FlowNorm, Scales
from stokes_gen._flow.physics.state import NOTHING, Parameters, State
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.forms.form import residual_form
from stokes_gen._operator.forms.point import PRESSURE, VELOCITY, Field
from stokes_gen._operator.forms.term import Data, NodalTerm, Term, switched_on
from stokes_gen._operator.jacobian import Jacobian, Unknowns
from stokes_gen._operator.oseen import Linearisation
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.terms.body_force import FORCE, WHOLE_FORCE
from stokes_gen._operator.terms.contact import Contact
from stokes_gen._operator.terms.convection import CONVECTING, DENSITY, SKEW
from stokes_gen._operator.terms.mass import MASS, RATE, RHO, rate_field
from stokes_gen._operator.terms.viscous import VISCOSITY

_WEIGHT = "weight"
"""In the data: the numbers of the hydrostatic pressure, which the pressure and the force lack."""

_STILL = 1e-6
"""A mesh that does not follow a fluid's layers stirs them at about this share of that speed."""


class _Data(dict[Any, Any]):
    """The terms' data. Laws and their derivatives are evaluated when they are asked for."""

    def __init__(self, readings: list[Reading]) -> None:
        self._readings = {name: each for each in readings for name in each.site.laws}

    def __missing__(self, key: Any) -> Any:
        return self._readings[key[0]][key]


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
    """

    def __init__(self, equations: Equations, flow: bool = True, scalars: bool = True) -> None:
        self.equations, self.system = equations, equations.system
        self._circuits, self._scalars = equations.data.circuits, equations.scalars
        outlets = self._circuits.count if self._circuits else 0
        free = self._scalars.free if self._scalars else NOTHING.astype(bool)
        self.whole = Unknowns(self.system, True, outlets, free)
        self.unknowns = Unknowns(self.system, flow, outlets, free if scalars else free[:0])
        start = 0 if flow else self.whole.scalars.start
        self._own = slice(start, start + self.unknowns.size)
        self._scales = Scales(equations, self.whole, self.unknowns)

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.system, self.equations.faces)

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
            p -= self._hydrostatic_pressure(t, state)
        return self._levelled(state)

    def state(self, now: Iterate, **measured: Any) -> State:
        """Return an iterate as a ``State``."""
        whole, parameters = self.whole, now.parameters
        x, circuits = now.x[whole.flow].copy(), NOTHING
        if self.equations.hydrostatic:
            x[self.system.n_u :] += self._hydrostatic_pressure(parameters.t, now.x)
        if self._circuits:
            circuits = self._circuits.values(parameters.outlets, x, now.x[whole.outlets])
        scalars = whole.scalar_rows(now.x).copy() if self._scalars else NOTHING
        reference = self.equations.reference(parameters.t, circuits)
        return State(parameters.t, x, reference, scalars, circuits, **measured)

    def force(self, t: float, x: Vector) -> Vector:
        """Return the body force in a state, less the part that the reference pressure bears."""
        force = self._force(t, self.equations.data.loads.at(t).force, self.whole.scalar_rows(x))
        return np.zeros(self.system.n_u) if force is None else force

    def stillness(self, state: State) -> float:
        """Return a speed that is nothing beside that at which stable layers right themselves."""
        equations, system = self.equations, self.system
        if not (equations.hydrostatic and equations.buoyant):
            return 0.0
        force = self._force(state.t, equations.data.loads.at(state.t).force, state.scalars)
        if force is None or not equations.hydrostatic.is_stable(force):
            return 0.0
        head, length = system.speed(force) * system.length, system.length
        return _STILL * min(math.sqrt(head / equations.rho), head * length / system.coefficients.mu)

    def _hydrostatic_pressure(self, t: float, x: Vector) -> Vector:
        hydrostatic = self.equations.hydrostatic
        assert hydrostatic
        return hydrostatic.pressure(hydrostatic.fit(self.force(t, x)))

    def _force(self, t: float, given: Vector | None, scalars: Reals) -> Vector | None:
        if self._scalars and self.equations.buoyant:
            return self._scalars.buoyancy(t, scalars) + (0 if given is None else given)
        return given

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
        data, material = self._data(x, parameters)
        data.update(more or {})
        terms = switched_on(terms or self.terms(parameters), data)
        form, F = residual_form(terms, system.dim, system.degree), np.zeros(unknowns.size)
        unknowns.add(F, on_cells := self._rows.on_cells(form, data))
        unknowns.add(F, self._rows.on_faces(form, data))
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
        data, system = self._data(now.x, now.parameters)[0], self.system
        form = residual_form(
            switched_on(self.terms(now.parameters), data), system.dim, system.degree
        )
        return self._whole_reaction(near.on_cells(form, data)[VELOCITY], data)

    def _whole_reaction(self, rows: Vector | None, data: Data) -> Vector | None:
        """Put the hydrostatic pressure back into the momentum rows."""
        return rows if rows is None or _WEIGHT not in data else rows - self.weight_rows(data)

    def weight_rows(self, data: Data) -> Vector:
        """Return the rows of the weight that the data's force lacks, for a solenoidal velocity."""
        hydrostatic = self.equations.hydrostatic
        return (
            hydrostatic.on_boundaries(data[_WEIGHT]) if hydrostatic else np.zeros(self.system.n_u)
        )

    def linearisation(
        self, now: Evaluation, shift: float = 0.0, transposed: bool = False
    ) -> Linearisation:
        """Return what defines the exact Jacobian at an iterate, plus ``shift`` times the mass."""
        parameters, rate = now.parameters, now.parameters.rate + shift
        steady = now.material.coefficients if now.material else self._steady_coefficients
        inertia = now.data[MASS] * rate
        coefficients = steady.changed(tau=1 / inertia if inertia else math.inf)
        terms, u = switched_on(self.terms(parameters), now.data), now.x[: self.system.n_u]
        moving = self.unknowns.has_flow and parameters.convecting is None
        rows, summed = partial(self._momentum_rows, now.data), self.equations.summed * moving
        low_rank = tuple(e for each in summed for e in each.low_rank(u, terms, now.data, rows))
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
        steady = now.material.coefficients if now.material else self._steady_coefficients
        return self._scales.norm(now, now.data, steady, earlier)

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

    def _data(self, x: Vector, parameters: Parameters) -> tuple[_Data, MaterialState | None]:
        equations, scalars, t, rate = self.equations, self._scalars, parameters.t, parameters.rate
        (u, p), values = self.system.split(x[self.whole.flow]), self.whole.scalar_rows(x)
        sizes, material = scalars.sizes(values) if scalars else None, None
        readings, given = list[Reading](), {VELOCITY.name: u, PRESSURE.name: p, RATE: rate}
        # Without inertia, a steady flow follows its loads at once, in pseudo-time too.
        given[MASS] = equations.rho * bool(rate or equations.convective)
        if self.unknowns.has_flow:
            given |= self._flow_data(u, values, parameters)
            if equations.material:
                material = equations.material.read(t, u, values, sizes, parameters.uniform_shear)
                readings += filter(None, (material.cells, material.outflow))
        if scalars and sizes:
            given |= {field.name: row for field, row in zip(scalars.fields, values, strict=True)}
            if self.unknowns.scalar_fields:
                reading, on_faces = scalars.read(t, u, values, sizes)
                readings, given = [*readings, reading], given | on_faces
                rates = rate * values + parameters.past_scalars
                given |= {rate_field(f).name: e for f, e in zip(scalars.fields, rates, strict=True)}
        data = _Data(readings)
        data.update(given)
        if self.unknowns.has_flow:
            self._add_summed(
                data, u if parameters.convecting is None else parameters.convecting, parameters
            )
        return data, material

    def _add_summed(self, data: _Data, w: Vector, parameters: Parameters) -> None:
        """Add the data that depend on sums over the whole force, or over the velocity w."""
        data[WHOLE_FORCE] = data[FORCE.name]
        if hydrostatic := self.equations.hydrostatic:
            data[_WEIGHT] = hydrostatic.fit(data[FORCE.name])
            data[FORCE.name] = data[FORCE.name] - hydrostatic.force(data[_WEIGHT])
        terms, rows = self.equations.flow_terms(parameters), partial(self._momentum_rows, data)
        for each in self.equations.summed:
            data.update(each.data(w, terms, data, rows))

    def _momentum_rows(self, data: Data, terms: Iterable[Term], more: Mapping[Any, Any]) -> Vector:
        form = residual_form(terms, self.system.dim, self.system.degree)
        return self._rows.on_cells(form, ChainMap(more, data))[VELOCITY]  # type: ignore[arg-type]

    def _flow_data(self, u: Vector, scalars: Reals, parameters: Parameters) -> dict[Any, Any]:
        equations, rate, past = self.equations, parameters.rate, parameters.past_velocity
        return {
            VISCOSITY: equations.case.mu,
            RHO: equations.rho,
            DENSITY: parameters.inertia * equations.rho,
            SKEW: parameters.skew,
            CONVECTING.name: parameters.convecting,
            FORCE.name: self._force(parameters.t, parameters.loads.force, scalars),
            rate_field(VELOCITY).name: np.add(rates := rate * u, past, out=rates),
        }

    def _add_boundaries(
        self, F: Vector, x: Vector, parameters: Parameters, data: _Data, terms: tuple[Term, ...]
    ) -> None:
        """Add the terms at the boundary's nodes, its loads, and the outlets' equations."""
        system, momentum = self.system, F[: self.system.n_u]
        if hydrostatic := self.equations.hydrostatic:
            momentum -= hydrostatic.on_openings(data[_WEIGHT])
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
