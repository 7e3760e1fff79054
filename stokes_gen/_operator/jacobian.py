"""The derivative of all of a flow's equations in all of its unknowns."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from stokes_gen._operator.border import Border
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import FLOW, Field, scalar_field
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.hydrostatic import Hydrostatic
from stokes_gen._operator.oseen import Linearisation, OseenOperator
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.body_force import FORCE
from stokes_gen._operator.terms.contact import Contact
from stokes_gen._operator.terms.mass import RATE
from stokes_gen._operator.ties import Ties


class Unknowns:
    """The layout of a vector: velocity and pressure, the outlets' pressures, then the scalars.

    Args:
        flow: Whether it has the first three.
        outlets: How many of those pressures the flow has.
        free: Whether each scalar is unknown at each owned node; no row if it has no scalars.
        ties: Each scalar's, if there are solids.

    Attributes:
        flow: The velocity's and the pressure's entries. ``outlets`` and ``scalars`` are likewise.
        fields: Those that are unknown.
    """

    def __init__(
        self,
        system: StokesSystem,
        flow: bool,
        outlets: int,
        free: NDArray[np.bool_],
        ties: Sequence[Ties] = (),
    ) -> None:
        self.system, self.has_flow, self.free_scalars = system, flow, free
        self.ties = ties[: len(free)]
        ends = np.cumsum([0, system.size * flow, outlets * flow, free.size]).tolist()
        self.flow, self.outlets, self.scalars = map(slice, ends, ends[1:])
        self.size, self.outlet_count = ends[-1], outlets * flow
        self.scalar_fields = tuple(map(scalar_field, range(len(free))))
        self.fields = FLOW * flow + self.scalar_fields

    def scalar_rows(self, x: Vector) -> Reals:
        """Return a view of a vector's scalars, with a row for each."""
        return x[self.scalars].reshape(self.free_scalars.shape)

    def by_field(self, x: Vector) -> dict[Field, Vector]:
        """Return views of a vector's fields."""
        flow = self.system.split(x[self.flow]) * self.has_flow
        return dict(zip(self.fields, [*flow, *self.scalar_rows(x)], strict=True))

    def add(self, x: Vector, rows: Mapping[Field, Vector]) -> None:
        """Add to a vector those of some fields' values that it has."""
        for field, part in self.by_field(x).items() if rows else ():
            if field in rows:
                part += rows[field]

    def free(self, x: Vector) -> Vector:
        """Remove the constrained directions in place, and return the vector. Collective."""
        self._free_scalars(x)
        return self.system.free(x) if self.has_flow else x

    def free_rows(self, r: Vector) -> Vector:
        """Likewise make a residual one that a step can remove. Collective."""
        self._free_scalars(r)
        return self.system.free_rows(r) if self.has_flow else r

    def _free_scalars(self, x: Vector) -> None:
        x[self.scalars] *= self.free_scalars.ravel()
        for ties, row in zip(self.ties, self.scalar_rows(x), strict=False):
            row[:] = ties.mean(row)


@cache
def _derivative(
    terms: tuple[Term, ...],
    shape: tuple[Geometry, int],
    blocks: tuple[tuple[tuple[Field, ...], tuple[Field, ...]], ...],
    transposed: bool,
    mass: bool = False,
) -> Form:
    """Return some blocks of it, each given by its rows and its columns."""
    residual, form = residual_form(terms, *shape), Form(*shape, [])
    for rows, columns in blocks:
        form += residual.rows(rows).derivative(columns)
    form = form.slope(RATE) if mass else form
    return form.transposed() if transposed else form


class Jacobian:
    """J, or its transpose, on the free directions and without a matrix. All is collective.

    Args:
        hydrostatic: What takes the weight out of the body force, if anything does.

    Attributes:
        flow: Its block for velocity and pressure, which preconditioners see. Jacobians of the same
            flow may share it. It is only valid if those are among the unknowns.
        at: The linearisation that ``set`` has given it.
        border: That of the outlets, or None.
    """

    def __init__(
        self, unknowns: Unknowns, flow: OseenOperator, hydrostatic: Hydrostatic | None = None
    ) -> None:
        # A force that varies around the axis has no mean at any height.
        self._hydrostatic = None if flow.system.geometry.wavenumber else hydrostatic
        self.unknowns, self.flow, self.system, self.rows = unknowns, flow, flow.system, flow.rows
        self._shape = self.system.geometry, self.system.degree

    def set(
        self, at: Linearisation, border: Border | None, force_slopes: Mapping[Field, Reals]
    ) -> None:
        """Become the derivative at a state.

        Args:
            force_slopes: The body force's derivative at the owned nodes, by the scalar.
        """
        self.at, self._slopes = at, force_slopes
        self.border = border.transposed() if border and at.transposed else border
        if self.unknowns.has_flow:
            self.flow.set(at)

    def apply(self, x: Vector) -> Vector:
        """Return its product with a free vector."""
        unknowns, n_u, y = self.unknowns, self.system.n_u, np.zeros(x.size)
        direction = unknowns.by_field(x)
        if self._slopes and not self.at.transposed:
            direction[FORCE] = self._force(direction)
            if self._hydrostatic:
                weight = self._hydrostatic.fit(direction[FORCE])
                direction[FORCE] -= self._hydrostatic.force(weight)
                y[:n_u] -= self._hydrostatic.on_openings(weight)
        if unknowns.has_flow:
            y[unknowns.flow] += self.signed(self.flow.apply(self.signed(x[unknowns.flow])))
        if border := self.border:
            y[:n_u] += border.load(x[unknowns.outlets])
            y[unknowns.outlets] = x[unknowns.outlets] + border.rows @ border.flows(x)
        if scalars := unknowns.scalar_fields:
            columns = scalars + (FORCE,) * bool(self._slopes)
            blocks = (unknowns.fields, columns), (scalars, FLOW * unknowns.has_flow)
            form = _derivative(self.at.stated, self._shape, blocks, self.at.transposed)
            if (force := self._add(form, direction, y).get(FORCE)) is not None:
                self._add_through_force(force, x, y)
            for term in self.at.terms:
                if isinstance(term, Contact):
                    unknowns.add(y, term.rows(self.at.data, direction[term.field]))
        return unknowns.free(y)

    def imaginary(self, x: Vector, mass: bool = False) -> Vector:
        """Return the product with the imaginary part of J or M, for a wavenumber and a real x.

        ``apply`` and ``mass`` then give the real parts, which are all unless the state swirls.
        """
        unknowns, y = self.unknowns, np.zeros(x.size)
        direction = unknowns.by_field(x)
        if self._slopes:
            direction[FORCE] = self._force(direction)
        block = unknowns.fields, tuple(direction)
        form = _derivative(self.at.stated, self._shape, (block,), False, mass)
        self._add(form.imaginary, direction, y)
        for rows, blocks, _ in [] if mass else self.flow.imaginary_nodal:
            np.add.at(y, rows, np.einsum("nij,nj->ni", blocks, x[rows]))
        return unknowns.free(y)

    def _force(self, direction: Mapping[Field, Vector]) -> Vector:
        return np.ravel(sum(each * direction[f][:, None] for f, each in self._slopes.items()))

    def _add_through_force(self, force: Vector, x: Vector, y: Vector) -> None:
        """Add the transpose's part that leads from the force's rows to the scalars'."""
        system = self.system
        if self._hydrostatic:
            force = force - self._hydrostatic.transposed(force, x[: system.n_u])
        rows = force.reshape(-1, system.dim)
        self.unknowns.add(y, {f: (each * rows).sum(axis=1) for f, each in self._slopes.items()})

    def signed(self, x: Vector) -> Vector:
        """Return a flow's vector with the pressure's sign that ``flow`` takes and gives."""
        if not self.at.transposed:
            return x
        u, p = self.system.split(x)
        return np.concatenate([u, -p])

    def carried(self, x: Vector) -> Vector:
        """Return the product with one block: the scalars' equations in the flow's unknowns."""
        at, y = self.at, np.zeros(x.size)
        block = self.unknowns.scalar_fields, FLOW * self.unknowns.has_flow
        self._add(
            _derivative(at.stated, self._shape, (block,), at.transposed),
            self.unknowns.by_field(x),
            y,
        )
        return self.unknowns.free(y)

    def mass(self, x: Vector) -> Vector:
        """Return M x, where a step of Δt in pseudo-time adds M/Δt to J."""
        at, fields, y = self.at, self.unknowns.fields, np.zeros(x.size)
        self._add(
            _derivative(at.stated, self._shape, ((fields, fields),), at.transposed, True),
            self.unknowns.by_field(x),
            y,
        )
        return self.unknowns.free(y)

    def own_block(self, field: Field) -> Form:
        """Return the form of a scalar's equation in that scalar."""
        block = (field,), (field,)
        return _derivative(self.at.stated, self._shape, (block,), self.at.transposed)

    def block(self, fields: tuple[Field, ...]) -> Form:
        """Return that of some fields' equations in those fields. It is never transposed."""
        return _derivative(self.at.stated, self._shape, ((fields, fields),), False)

    def _add(
        self, form: Form, direction: Mapping[Field, Vector], y: Vector
    ) -> Mapping[Field, Vector]:
        """Add a form's product to a vector, and return the rows that the cells gave."""
        self.unknowns.add(y, rows := self.rows.on_cells(form, self.at.data, direction))
        self.unknowns.add(y, self.rows.on_faces(form, self.at.data, direction))
        return rows
