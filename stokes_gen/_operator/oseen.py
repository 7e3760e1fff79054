"""The Oseen operator: the derivative of the flow's equations in velocity and pressure."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from stokes_gen._common.ranks import total
from stokes_gen._operator.assembly.assembler import Assembler
from stokes_gen._operator.assembly.packing import Array, Packing, flow_parts
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.form import Form, residual_form
from stokes_gen._operator.forms.point import FLOW, PRESSURE, VELOCITY, Law, Point
from stokes_gen._operator.forms.term import Data, Entries, NodalTerm, RankOne, Term
from stokes_gen._operator.geometry import Geometry
from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.fields import SparseRows
from stokes_gen._operator.matrix_free.operator import Update
from stokes_gen._operator.spaces import Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.convection import CONVECTING, DENSITY, Convection
from stokes_gen._operator.terms.divergence import Divergence
from stokes_gen._operator.terms.drag import DRAG, Drag
from stokes_gen._operator.terms.eddy import EddyStress
from stokes_gen._operator.terms.frame import relative_nodes, spin_rates
from stokes_gen._operator.terms.mass import MASS, RATE, Inertia
from stokes_gen._operator.terms.viscous import VISCOSITY, Viscous

_ROSSBY, _EKMAN = 0.3, 1e-3
"""Below both, a flow in a turning frame hardly changes along the axis."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Some terms, and the state at which they are differentiated.

    Attributes:
        coefficients: Those of the Stokes terms in that state.
        picard: Whether the convecting velocity is held fixed.
        transposed: Whether the derivative's transpose is meant.
        stiffening: The most by which a law's derivative multiplies the viscous term.
        low_rank: The derivative through those of the data that depend on the whole velocity.
    """

    terms: tuple[Term, ...]
    data: Data
    coefficients: Coefficients
    picard: bool = False
    transposed: bool = False
    stiffening: float = 1.0
    low_rank: tuple[RankOne, ...] = ()

    def with_data(self, more: dict[Any, Any]) -> "Linearisation":
        """Return it with some data added or replaced."""
        return replace(self, data=ChainMap(more, self.data))  # type: ignore[arg-type]

    @cached_property
    def stated(self) -> tuple[Term, ...]:
        """The terms that have an integrand."""
        return tuple(each for each in self.terms if each.has_integrand)


class _Forms(NamedTuple):
    whole: Form
    beyond_stokes: Form
    unsmoothed: Form


@cache
def _derivatives(
    terms: tuple[Term, ...], geometry: Geometry, k: int, picard: bool, flip: bool
) -> _Forms:
    def derivative(chosen: Any, laws_only: bool = False) -> Form:
        form = residual_form(chosen, geometry, k).rows(FLOW).derivative(FLOW, picard, laws_only)
        return form.transposed(saddle=True) if flip else form

    return _Forms(
        derivative(terms),
        derivative(t for t in terms if not t.stokes)
        + derivative((t for t in terms if t.stokes), laws_only=True),
        derivative(t for t in terms if not (t.stokes or t.smoothed)).reactions(),
    )


class OseenOperator:
    """K = [[A, −Bᵀ], [B, 0]] plus whatever further terms add, without a matrix. All is collective.

    If transposed, it is Kᵀ with the signs of the pressure's rows and columns changed, which has the
    same shape as K. The Stokes system gives it its spaces, constraints and numbering.

    Args:
        faces: Those that the terms may name.

    Attributes:
        at: The linearisation that ``set`` has given it.
        form: Its own, without the nodal terms and the leak of ``terms.leak``.
        switches: The keys of the data on the cells by which some of its terms are switched on.
        nodal: The derivatives of the nodal terms.
        imaginary_nodal: With a wavenumber, it is the real part of K, and these are what they lack.
        is_stokes: Whether it is no more than the Stokes system's K.
    """

    def __init__(self, system: StokesSystem, faces: Mapping[str, Face] | None = None) -> None:
        self.system, self.rows = system, Rows(system, faces)
        self._assemblers: dict[np.dtype, Assembler] = {np.dtype(np.float64): self.rows.assembler}
        self._products: dict[str, Steps] = {}
        self._sparse: dict[Any, list[SparseRows]] = {}
        self._known_faces: dict[Any, tuple[list[Any], list[Entries]]] = {}

    def set(self, at: Linearisation) -> None:
        """Become the derivative at a state. Steps that ``product`` has returned stay valid."""
        system = self.system
        system.update(at.coefficients)
        self.at, self.coefficients = at, at.coefficients
        self._forms = _derivatives(
            at.stated, system.geometry, system.degree, at.picard, at.transposed
        )
        self.form = self._forms.whole
        self.switches = tuple(each.switch for each in at.stated if each.switch)
        found = (t.derivative(at.data, at.picard) for t in at.terms if isinstance(t, NodalTerm))
        self.nodal = [e.transposed() if at.transposed else e for e in found if e is not None]
        if system.geometry.wavenumber:
            parts = [each.complex_parts() for each in self.nodal]
            self.nodal, self.imaginary_nodal = ([each[k] for each in parts] for k in range(2))
        self._low_rank = [each.transposed() if at.transposed else each for each in at.low_rank]
        self._low_rank += [each for nodal in self.nodal for each in nodal.low_rank]
        self._packed: dict[np.dtype, Array] = {}
        more = self._forms.beyond_stokes.parts or self.nodal or self._low_rank
        self.is_stokes = not (more or (at.transposed and system.outflow))
        self._variant = self.form, len(self.nodal)
        for name in ("momentum", "geostrophic", "crossing_rates", "boundary_entries"):
            vars(self).pop(name, None)
        for (variant, _), matrices in self._sparse.items():
            if variant == self._variant:
                self._fill(matrices)

    @cached_property
    def momentum(self) -> Vector | None:
        """ρw at the owned nodes, if it convects by a velocity w, or has terms that follow one."""
        for term in self.at.terms:
            if isinstance(term, Convection) and (term.carried == VELOCITY or self.switches):
                w = relative_nodes(self.at.data[term.convecting.name], self.at.data)
                return np.asarray(self.at.data[DENSITY] * w)
        return None

    @property
    def spin_rates(self) -> Vector | None:
        """ρ|Ω| on each owned cell, if a frame turns the unknown velocity."""
        convections = (each for each in self.at.terms if isinstance(each, Convection))
        turns = any(each.turning and each.carried == VELOCITY for each in convections)
        return spin_rates(self.at.data) if turns else None

    @cached_property
    def geostrophic(self) -> bool:
        """Whether the Coriolis force outweighs all others on the scale of the domain."""
        system, own, spins = self.system, self.coefficients, self.spin_rates
        if spins is None or self.momentum is None:
            return False
        spin = total(system.comm, spins @ system.sizes.volumes)[0] / system.volume
        convection = system.speed(self.momentum) / system.length / _ROSSBY
        return bool(spin > max(convection, own.mu / system.length**2 / _EKMAN, 1 / own.tau))

    @cached_property
    def crossing_rates(self) -> Vector:
        """For each owned cell, ρ times the rate at which w crosses its nodes."""
        sizes, V = self.system.sizes, self.system.V
        if self.momentum is None:
            return np.zeros(sizes.volumes.size)
        nodal = with_ghosts(V, np.sqrt(sizes.squared_rates(self.momentum)))[:, 0]
        return np.asarray(nodal[V.dofmap.list[: sizes.volumes.size]].mean(axis=1))

    def reactions(self) -> Vector | None:
        """Return a rate at each owned node that bounds the terms that are not ``smoothed``."""
        system, form = self.system, self._forms.unsmoothed
        if not form.parts:
            return None
        # The pressure's basis tests them, so that means over a cell's nodes are local means.
        rows = self.rows.on_cells(form, self.at.data)[PRESSURE]
        local = with_ghosts(system.Q, rows / system.sizes.p_volumes)[:, 0]
        by_cell = local[system.Q.dofmap.list[: system.sizes.volumes.size]].mean(axis=1)
        return system.sizes.means(system.V, by_cell)[:, 0]

    def stiffening(self) -> Vector:
        """Return by how much its viscous terms exceed the Stokes operator's at each owned node."""
        system, at = self.system, self.at
        factors = np.full(system.sizes.u_volumes.size, at.stiffening)
        for term in at.terms:
            if type(term) is EddyStress and not term.stokes:
                value = term.viscosity.value(Point(system.geometry, system.degree))
                eddy = self.rows.assembler.values(value, at.data).max(axis=0)
                mu = at.coefficients.mu * system.cell_coefficients(at.coefficients)[0]
                factors += system.sizes.means(system.V, eddy / mu)[:, 0]
        return factors

    @cached_property
    def boundary_entries(self) -> list[Entries]:
        """The matrices of the terms on faces, and of the nodal terms' blocks."""
        found, data, packed = [], self.at.data, self.rows.assembler.packed
        for face in self.rows.face_forms(self.form):
            inputs, known = [data[key] for key in face.matrix_inputs], self._known_faces.get(face)
            if not (known and all(a is b for a, b in zip(inputs, known[0], strict=True))):
                entries = face.entries(data, lambda _, field: packed(field, data))
                known = self._known_faces[face] = inputs, entries
            found += known[1]
        return found + [each.entries() for each in self.nodal]

    def assembler(self, dtype: DTypeLike) -> Assembler:
        """Return what runs its forms in one precision."""
        if (key := np.dtype(dtype)) not in self._assemblers:
            self._assemblers[key] = Assembler(self.system, key)
        return self._assemblers[key]

    def product(self, x: Array, update: Update | None = None, rough: bool = False) -> Steps:
        """Return the steps of K x in x's precision; see ``Operator.product``.

        Args:
            rough: Asks for the cheaper operator that preconditioners use, with fewer points.
        """
        layout, stokes = self.system.layout, self.system.operator(x.dtype)
        bound: dict[Any, Steps] = {}

        def add() -> None:
            if self._variant not in bound:
                bound[self._variant] = self._local_steps(x, rough)
            run(bound[self._variant])

        steps = [*layout.forward(x), Step("Oseen", add), *layout.reverse(stokes.y)]
        return steps + (stokes.finish(update, 0, layout.size) if update else [])

    def apply(self, x: Vector) -> Vector:
        """Return K x on all rows, for a vector of the system."""
        if self.is_stokes:
            return self.system.apply(x)
        return self.system.multiply(self._products, "K", self.product, x)

    def residual(self, b: Vector, x: Vector) -> Vector:
        """Return Π(b − K x)."""
        return self.system.free(b - self.apply(x))

    def rough_degree(self) -> int:
        """Return the degree of the cheaper operator's quadrature: that of the viscous term."""
        return 2 * self.system.degree - 2

    def _local_steps(self, x: Array, rough: bool) -> Steps:
        """Return those between the exchanges. Fields of coefficients have their own tuned sweep."""
        layout, stokes = self.system.layout, self.system.operator(x.dtype)
        inputs, outputs = flow_parts(layout, x), flow_parts(layout, stokes.y)
        # An eddy viscosity's few points are faster in their own sweep, beside the tuned one.
        eddies = any(isinstance(each, EddyStress) and not each.stokes for each in self.at.terms)
        light = set(self._forms.beyond_stokes.on_cells) == {self.rough_degree()}
        apart = stokes.varying or (eddies and light)
        form = self._forms.beyond_stokes if apart else self.form
        degree = self.rough_degree() if rough else None
        sweep = self.assembler(x.dtype).rows(form, inputs, outputs, degree)
        steps = [Step("cells", lambda: sweep(self.at.data)), *stokes.leak("K", x)]
        steps += stokes.stokes_terms("K", x) if apart else []

        if (key := (self._variant, x.dtype)) not in self._sparse:
            self._sparse[key] = [
                SparseRows(
                    stokes.kernels,
                    Packing(layout, each.row_field).places(each.rows),
                    Packing(layout, each.column_field).places(each.columns),
                )
                for each in self.boundary_entries
            ]
            self._fill(self._sparse[key])
        for matrix, each in zip(self._sparse[key], self.boundary_entries, strict=True):
            steps.append(matrix.step(inputs[each.column_field], outputs[each.row_field]))
        return [*steps, Step("low rank", partial(self._add_low_rank, x, stokes.y))]

    def _fill(self, matrices: list[SparseRows]) -> None:
        for matrix, each in zip(matrices, self.boundary_entries, strict=True):
            matrix.fill(each.values)

    def _add_low_rank(self, x: Array, y: Array) -> None:
        if not self._low_rank:
            return
        layout = self.system.layout
        if x.dtype not in self._packed:
            self._packed[x.dtype] = np.zeros((2, len(self._low_rank), layout.offset), x.dtype)
            for k, (left, right) in enumerate(self._low_rank):
                size = self.system.norm(right) or 1.0  # Single precision has a short range.
                layout.pack(left * size, self._packed[x.dtype][0, k])
                layout.pack(right / size, self._packed[x.dtype][1, k])
        left, right = self._packed[x.dtype]
        sums = total(self.system.comm, right @ x[: layout.offset])
        y[: layout.offset] += sums.astype(x.dtype) @ left


def with_wind(system: StokesSystem, coefficients: Coefficients, wind: Vector) -> Linearisation:
    """Return a Stokes system's own terms, with the convection by a given velocity."""
    mu, fields = coefficients.mu, coefficients.fields
    viscous = Viscous(Law(VISCOSITY, uniform=not fields), system.symmetric_stress)
    terms: list[Term] = [Inertia(), viscous, Divergence(), Convection(CONVECTING)]
    data: dict[Any, Any] = {MASS: 1.0, RATE: 1 / coefficients.tau, DENSITY: 1.0, VISCOSITY: mu}
    data[CONVECTING.name] = wind
    if fields:
        data[VISCOSITY,] = mu * fields.viscosity
    if fields and fields.resistance is not None:
        terms.append(Drag(Law(DRAG)))
        data[DRAG,] = fields.resistance
    return Linearisation(tuple(terms), data, coefficients)
