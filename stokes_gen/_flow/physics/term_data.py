"""Gathers all that a problem's terms read in one state."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from stokes_gen._flow.physics.body_forces import BodyForces
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.laws import Reading
from stokes_gen._flow.physics.material import MaterialState
from stokes_gen._flow.physics.state import Parameters
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.forms.form import residual_form
from stokes_gen._operator.forms.point import PRESSURE, VELOCITY
from stokes_gen._operator.forms.term import Data, RankOne, Term
from stokes_gen._operator.jacobian import Unknowns
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.terms.convection import CONVECTING, DENSITY, SKEW
from stokes_gen._operator.terms.mass import MASS, RATE, RHO, rate_field
from stokes_gen._operator.terms.spalart_allmaras import EDDY_TIME
from stokes_gen._operator.terms.viscous import VISCOSITY


class _Data(dict[Any, Any]):
    """The terms' data. Laws and their derivatives are evaluated when they are asked for."""

    def __init__(self, readings: list[Reading]) -> None:
        self._readings = {name: each for each in readings for name in each.site.laws}

    def __missing__(self, key: Any) -> Any:
        return self._readings[key[0]][key]


class TermData:
    """All methods are collective.

    Args:
        whole: The layout of a state.
        unknowns: Those whose equations are wanted.

    Attributes:
        forces: What gives the body force.
    """

    def __init__(self, equations: Equations, whole: Unknowns, unknowns: Unknowns) -> None:
        self._equations, self._system, self._whole = equations, equations.system, whole
        self._unknowns, self.forces = unknowns, BodyForces(equations)

    @cached_property
    def rows(self) -> Rows:
        """What evaluates forms with these data."""
        faces = self._equations.faces
        return self._equations.data.kept("rows", lambda: Rows(self._system, faces), [*faces])

    def at(self, x: Vector, parameters: Parameters) -> tuple[dict[Any, Any], MaterialState | None]:
        """Return the data in a state, and the material unless all coefficients are numbers."""
        equations, t, rate = self._equations, parameters.t, parameters.rate
        scalars = equations.scalars
        (u, p), values = self._system.split(x[self._whole.flow]), self._whole.scalar_rows(x)
        sizes, material = scalars.sizes(values) if scalars else None, None
        readings, given = list[Reading](), {VELOCITY.name: u, PRESSURE.name: p, RATE: rate}
        # Without inertia, a steady flow follows its loads at once, in pseudo-time too.
        given[MASS] = equations.rho * bool(rate or equations.convective)
        given |= equations.frame.data(t) if equations.frame else {}
        if self._unknowns.has_flow:
            given |= self._flow_data(u, values, parameters)
            if equations.material:
                material = equations.material.read(t, u, values, sizes, parameters.uniform_shear)
                readings += filter(None, (material.cells, material.outflow))
        if equations.eddies:
            resolved = u if parameters.resolved is None else parameters.resolved
            given |= equations.eddies.data(resolved, values) | {EDDY_TIME: parameters.eddy_time}
        if scalars and sizes:
            given |= {field.name: row for field, row in zip(scalars.fields, values, strict=True)}
            if self._unknowns.scalar_fields:
                reading, on_faces = scalars.read(t, equations.relative(u, t), values, sizes)
                readings, given = [*readings, reading], given | on_faces
                rates = rate * values + parameters.past_scalars
                given |= {rate_field(f).name: e for f, e in zip(scalars.fields, rates, strict=True)}
        data = _Data(readings)
        data.update(given)
        if self._unknowns.has_flow:
            w = u if parameters.convecting is None else parameters.convecting
            terms, rows = equations.flow_terms(parameters), partial(self._momentum_rows, data)
            for each in equations.summed:
                data.update(each.data(w, terms, data, rows))
        return data, material

    def low_rank(self, terms: tuple[Term, ...], data: Data) -> tuple[RankOne, ...]:
        """Return the derivative through the data that depend on the whole velocity."""
        if not self._unknowns.has_flow or data[CONVECTING.name] is not None:
            return ()
        if self._system.geometry.wavenumber:  # Such a direction changes no sum around the axis.
            return ()
        parts = data[VELOCITY.name], terms, data, partial(self._momentum_rows, data)
        return tuple(part for each in self._equations.summed for part in each.low_rank(*parts))

    def _momentum_rows(self, data: Data, terms: Iterable[Term], more: Mapping[Any, Any]) -> Vector:
        form = residual_form(terms, self._system.geometry, self._system.degree)
        return self.rows.on_cells(form, ChainMap(more, data))[VELOCITY]  # type: ignore[arg-type]

    def _flow_data(self, u: Vector, scalars: Reals, parameters: Parameters) -> dict[Any, Any]:
        equations, rate, past = self._equations, parameters.rate, parameters.past_velocity
        frame, share = equations.frame, parameters.inertia
        return {
            **(frame.inertial_data(parameters.t, equations.rho, share) if frame else {}),
            VISCOSITY: equations.case.mu,
            RHO: equations.rho,
            DENSITY: share * equations.rho,
            SKEW: parameters.skew,
            CONVECTING.name: parameters.convecting,
            **self.forces.data(parameters.t, parameters.loads.force, scalars),
            rate_field(VELOCITY).name: np.add(rates := rate * u, past, out=rates),
        }
