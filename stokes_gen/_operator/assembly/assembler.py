"""Runs the kernels of forms over the cells, and keeps the data in the shape that they read."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import basix
import numpy as np
from numpy.typing import DTypeLike

from stokes_gen._operator.assembly.packing import Array, Packing, PartialPacking
from stokes_gen._operator.forms.expression import Expression
from stokes_gen._operator.forms.form import POINTS, Form
from stokes_gen._operator.forms.point import Field, basis_table
from stokes_gen._operator.forms.source import VALUES, Blocks, Source, source_of
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.kernels.library import Kernels, aligned, run
from stokes_gen._operator.kernels.tables import Rule, second_derivatives
from stokes_gen._operator.matrix_free.batches import batched, by_lane
from stokes_gen._operator.matrix_free.geometry import CellSet
from stokes_gen._operator.matrix_free.layout import Layout
from stokes_gen._operator.spaces import Indices, touched
from stokes_gen._operator.system import StokesSystem

type Sweep = Callable[[Data], None]
"""Adds to the arrays that it was bound to, given the data. It fetches the data's ghosts, but
exchanges nothing else. Collective."""

_ROUGH = -1
"""Stands for the layout's shorter rule, as ``POINTS`` does for its own."""


class _Batches:
    """Straight or curved cells, with their data."""

    def __init__(self, system: StokesSystem, kernels: Kernels, cells: CellSet, struct: Any) -> None:
        self._system, self._kernels, self._cells = system, kernels, cells.cells
        self.struct, self.curved = struct, len(cells.determinant) > 1
        self._arrays: dict[tuple[str, Any], Array] = {}
        self._bends: dict[int, Array] = {}

    def array(self, role: str, key: Any) -> Array:
        """Return the storage for some data at the points, or on the cells."""
        if (role, key) not in self._arrays:
            points = self._system.layout.rule.weights.size if role != "cell" else 1
            shape = self.struct.batches, points, self._kernels.lanes
            self._arrays[role, key] = self._kernels.zeros(shape)
        return self._arrays[role, key]

    def fill(self, role: str, key: Any, values: Array) -> None:
        """Take that data from its values on all owned cells."""
        lanes = self.array(role, key).swapaxes(0, 1)
        lanes[:] = np.atleast_2d(values).take(self.numbering, axis=1)

    def store(self, values: Array) -> None:
        """Put what a kernel has left at the points into an array for all owned cells."""
        lanes = self.array("values", VALUES).swapaxes(0, 1)
        values[:, self._cells] = lanes.reshape(len(lanes), -1)[:, : self._cells.size]

    @cached_property
    def numbering(self) -> Array:
        """The cell in each lane of each batch."""
        return by_lane(self._cells[None], self._kernels.lanes, np.int32)[:, 0]

    @cached_property
    def rough(self) -> Any:
        """The curved cells' struct, with their geometry on the layout's shorter rule."""
        layout = self._system.layout
        if self._cells is layout.curved.cells:
            return self._system.operator(self._kernels.dtype).rough_curved
        return batched(self._kernels, layout, layout.rough[1].among(self._cells))

    def bends(self, rule: int) -> Array | None:
        """Return the second derivatives of the map from the reference cell, at a rule's points."""
        if self.curved and rule not in self._bends:
            self._bends[rule] = self._second_derivatives(_rule(self._system.layout, rule))
        return self._bends.get(rule)

    def _second_derivatives(self, rule: Rule) -> Array:
        mesh, d = self._system.mesh, self._system.cell_dim
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        table = second_derivatives(element, rule.points)
        x = mesh.geometry.x[mesh.geometry.dofmaps[0][self._cells], :d]
        values = np.einsum("qkn,cni->qikc", table, x - x[:, :1]).reshape(-1, self._cells.size)
        return by_lane(values, self._kernels.lanes, self._kernels.dtype)


class Assembler:
    """Evaluates forms in one precision. All methods are collective.

    It converts an array of the data again only if that is another object than the last time.

    Args:
        cells: The owned cells to integrate over; by default all.
    """

    def __init__(
        self, system: StokesSystem, dtype: DTypeLike = np.float64, cells: Indices | None = None
    ) -> None:
        operator, layout = system.operator(dtype), system.layout
        self._system, self.kernels = system, operator.kernels
        if cells is None:
            sets = [(operator.straight_cells, operator.straight), (layout.curved, operator.curved)]
        else:
            some = (each.among(cells) for each in (layout.straight, layout.curved))
            sets = [(each, batched(self.kernels, layout, each)) for each in some]
        self._sets = [_Batches(system, self.kernels, *each) for each in sets if each[0].cells.size]
        self._used = None
        if cells is not None:
            self._used = [touched(V, V.dofmap.list[cells]) for V in (system.V, system.Q)]
        self._packings: dict[Field, Packing] = {}
        self._packed: dict[Field, Array] = {}
        self._loaded: dict[tuple[str, Any], Any] = {}
        self._tables: dict[int, Any] = {}
        self._evaluations: dict[Expression, Sweep] = {}
        self._data: Data | None = None
        self._ready: set[object] = set()

    def packing(self, field: Field) -> Packing:
        """Return what packs as much of a field as its cells read or write."""
        if field not in self._packings:
            layout, used = self._system.layout, self._used
            self._packings[field] = (
                PartialPacking(layout, field, used[field.kind == "pressure"])
                if used
                else Packing(layout, field)
            )
        return self._packings[field]

    def packed(self, field: Field, data: Data) -> Array:
        """Return a field of the data as a packed array."""
        self._turn_to(data)
        self._load("nodal", field, data)
        return self._storage(field)

    def rows(
        self,
        form: Form,
        inputs: Mapping[Field, Array],
        outputs: Mapping[Field, Array],
        degree: int | None = None,
    ) -> Sweep:
        """Return the sweep that adds a form's part on the cells to some packed arrays.

        Args:
            inputs: The direction, if the form is a derivative.
            degree: A lower one of quadrature, which gives a cheaper operator. Curved cells then use
                the layout's shorter rule.
        """
        source = source_of(form.on_one_rule if degree else form)
        return self._bind(form, source, {"input": inputs, "test": outputs}, degree)

    def matrix(
        self, form: Form, blocks: Blocks, places: Array, values: Array, degree: int | None = None
    ) -> Sweep:
        """Return the sweep that adds a derivative's part on the cells to a matrix's values.

        Args:
            places: The block of each cell's pairs of nodes; shape (cells, rows, columns).
        """
        more = {"places": np.ascontiguousarray(places, np.int32), "matrix": values}
        return self._bind(form, source_of(form.on_one_rule, blocks), {}, degree, **more)

    def values(self, expression: Expression, data: Data) -> Array:
        """Return an expression at the coefficients' points; shape (points, owned cells)."""
        system = self._system
        if expression not in self._evaluations:
            form = Form(system.geometry, system.degree, [(POINTS, {(VALUES, 0, 0): expression})])
            self._evaluations[expression] = self._bind(form, source_of(form), {}, None)
        self._evaluations[expression](data)
        values = np.zeros(system.points.weights.shape)
        for batches in self._sets:
            batches.store(values)
        return values

    def _bind(
        self,
        form: Form,
        source: Source,
        operands: Mapping[str, Mapping[Field, Array]],
        degree: int | None,
        **more: Array,
    ) -> Sweep:
        if not form.on_cells:
            return lambda data: None
        kernels, numbers = self.kernels.printed(source.text), np.zeros(len(source.numbers))
        given = [(role, key) for role, key in source.arrays if role not in (*operands, "values")]
        calls, token = [], object()
        for batches in self._sets:
            arrays = [
                operands[role][key]
                if role in operands
                else self._storage(key)
                if role == "nodal"
                else batches.array(role, key)
                for role, key in source.arrays
            ]
            own = _ROUGH if degree and batches.curved and POINTS not in source.rules else POINTS
            rules = [own if batches.curved else rule and (degree or rule) for rule in source.rules]
            struct = kernels.struct(
                "Sweep",
                cells=batches.rough if own == _ROUGH else batches.struct,
                rules=[self._table(rule) for rule in rules],
                numbers=numbers,
                arrays=kernels.pointers(arrays),
                bends=batches.bends(own) if source.bends else None,
                numbering=np.ascontiguousarray(batches.numbering) if more else None,
                **more,
            )
            calls.append(kernels.bind("sweep_form", struct))

        def sweep(data: Data) -> None:
            self._turn_to(data)
            if token not in self._ready:
                self._ready.add(token)
                numbers[:] = [data[name] for name in source.numbers]
                for role, key in given:
                    self._load(role, key, data)
            for call in calls:
                call()

        return sweep

    def _turn_to(self, data: Data) -> None:
        if data is not self._data:
            self._data, self._ready = data, set()

    def _storage(self, field: Field) -> Array:
        if field not in self._packed:
            self._packed[field] = self.packing(field).zeros(self.kernels.dtype)
        return self._packed[field]

    def _load(self, role: str, key: Any, data: Data) -> None:
        values = data[key.name if role == "nodal" else key]
        if self._loaded.get((role, key)) is values:
            return
        self._loaded[role, key] = values
        if role == "nodal":
            packing, packed = self.packing(key), self._storage(key)
            packing.pack(values, packed)
            run(packing.forward(packed))
            return
        if role == "cell" and values.ndim > 1:
            values = self._system.points.means(values)
        for batches in self._sets:
            batches.fill(role, key, values)

    def _table(self, degree: int) -> Any:
        """Return the ``Quadrature`` of api.h."""
        if degree not in self._tables:
            layout, dtype = self._system.layout, self.kernels.dtype
            reference, rule = layout.reference, _rule(layout, degree)
            linear = basix.create_element(basix.ElementFamily.P, reference.velocity.cell_type, 1)
            elements = {"u": reference.velocity, "p": reference.pressure, "linear": linear}
            self._tables[degree] = self.kernels.struct(
                "Quadrature",
                points=rule.weights.size,
                weights=aligned(rule.weights, dtype),
                **{
                    f"{name}_table": aligned(basis_table(each, rule.points), dtype)
                    for name, each in elements.items()
                },
            )
        return self._tables[degree]


def _rule(layout: Layout, degree: int) -> Rule:
    if degree == _ROUGH:
        return layout.rough[0]
    return layout.rule if degree == POINTS else layout.reference.rule(degree)
