"""A form's rows as owned vectors: the sweep over the cells, the faces, and the ghosts' sums."""

from collections.abc import Mapping

import numpy as np

from stokes_gen._operator.assembly.assembler import Assembler, Sweep
from stokes_gen._operator.assembly.facets import FaceForm
from stokes_gen._operator.assembly.packing import Array, Packing
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.form import Form
from stokes_gen._operator.forms.point import Field
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.kernels.library import run
from stokes_gen._operator.matrix_free.halo import side_by_side
from stokes_gen._operator.spaces import Indices, Vector
from stokes_gen._operator.system import StokesSystem

type Vectors = Mapping[Field, Vector]


class _Buffers(dict[Field, Array]):
    def __init__(self, system: StokesSystem) -> None:
        self._layout = system.layout

    def __missing__(self, field: Field) -> Array:
        return self.setdefault(field, Packing(self._layout, field).zeros(np.float64))


class Rows:
    """Evaluates forms in double precision. A result depends on the arguments alone. Collective.

    Args:
        faces: Those that terms may name.
        cells: The owned cells to integrate over; by default all.

    Attributes:
        assembler: What runs its kernels.
    """

    def __init__(
        self,
        system: StokesSystem,
        faces: Mapping[str, Face] | None = None,
        cells: Indices | None = None,
    ) -> None:
        self._system, self._faces = system, faces or {}
        self.assembler = Assembler(system, np.float64, cells)
        self._inputs, self._outputs = _Buffers(system), _Buffers(system)
        self._sweeps: dict[Form, tuple[Sweep, list[Field]]] = {}
        self._face_forms: dict[Form, list[FaceForm]] = {}

    def on_cells(self, form: Form, data: Data, direction: Vectors | None = None) -> Vectors:
        """Return the owned rows that the cells give, by their fields."""
        if form not in self._sweeps:
            fields = sorted({slot[0] for each in form.on_cells.values() for slot in each})
            self._sweeps[form] = self.assembler.rows(form, self._inputs, self._outputs), fields
        sweep, fields = self._sweeps[form]
        self._take(form, direction or {})
        sweep(data)
        return self._collect(fields)

    def on_faces(self, form: Form, data: Data, direction: Vectors | None = None) -> Vectors:
        """Return those that the faces give."""
        if not form.on_faces:
            return {}
        self._take(form, direction or {})

        def lookup(role: str, field: Field) -> Array:
            return self._inputs[field] if role == "input" else self.assembler.packed(field, data)

        for each in self.face_forms(form):
            each.add_rows(data, lookup, self._outputs.__getitem__)
        return self._collect(sorted({slot[0] for each in form.on_faces.values() for slot in each}))

    def face_forms(self, form: Form) -> list[FaceForm]:
        """Return a form's part on each face."""
        if form not in self._face_forms:
            self._face_forms[form] = [
                FaceForm(self._system, self._faces[name], each)
                for name, each in form.on_faces.items()
            ]
        return self._face_forms[form]

    def _take(self, form: Form, direction: Vectors) -> None:
        exchanges = []
        for field in sorted(form.inputs):
            packing = self.assembler.packing(field)
            packing.pack(direction[field], self._inputs[field])
            exchanges.append(packing.forward(self._inputs[field]))
        run(side_by_side(*exchanges))

    def _collect(self, fields: list[Field]) -> Vectors:
        parts = [(self.assembler.packing(each), self._outputs[each]) for each in fields]
        run(side_by_side(*(packing.reverse(packed) for packing, packed in parts)))
        rows = [packing.unpack(packed) for packing, packed in parts]
        for packing, packed in parts:
            packing.clear(packed)
        return dict(zip(fields, rows, strict=True))
