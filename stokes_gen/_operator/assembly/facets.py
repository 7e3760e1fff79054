"""Evaluates forms on a face, in NumPy: a face is so small that a kernel would not pay."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from stokes_gen._operator.assembly.packing import Array, Packing
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.expression import Expression, evaluate, nodes_of
from stokes_gen._operator.forms.form import Outputs, Slot, coefficients
from stokes_gen._operator.forms.point import Field, basis_table
from stokes_gen._operator.forms.term import Data, Entries
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.system import StokesSystem

type Lookup = Callable[[str, Field], Array]
"""Returns a field's packed values, given its role, "nodal" or "input". It may be collective."""


class FaceForm:
    """The outputs of a form on one face. Its methods are as collective as their ``Lookup``."""

    def __init__(self, system: StokesSystem, face: Face, outputs: Outputs) -> None:
        self._system, self._face, self._outputs = system, face, outputs
        self._bases: dict[Field, tuple[Reals, Array, Array]] = {}
        self._nodes = nodes_of(outputs.values())

    def values(self, data: Data, lookup: Lookup) -> dict[Slot, Reals]:
        """Return them at the points."""
        values = self._evaluate(self._nodes, data, lookup)
        return {slot: values[each] for slot, each in self._outputs.items()}

    def add_rows(self, data: Data, lookup: Lookup, result: Callable[[Field], Array]) -> None:
        """Add them to the packed arrays that ``result`` gives."""
        for (field, i, row), values in self.values(data, lookup).items():
            table, _, places = self._basis(field)
            loads = np.einsum("fq,fqm->fm", values, table[:, :, row])
            np.add.at(result(field), places[..., i], loads)

    def entries(self, data: Data, lookup: Lookup) -> list[Entries]:
        """Return a derivative's matrix, with a block for each pair of fields."""
        values = self._evaluate(nodes_of(self._coefficients.values()), data, lookup)
        blocks: dict[tuple[Field, Field], Reals] = {}
        for ((row, i, a), (column, j, b)), each in self._coefficients.items():
            (test, rows, _), (trial, columns, _) = self._basis(row), self._basis(column)
            block = blocks.setdefault((row, column), np.zeros((*rows.shape, *columns.shape[1:])))
            weighted = values[each][..., None] * trial[:, :, b]
            block[:, :, i, :, j] += test[:, :, a].swapaxes(1, 2) @ weighted
        found = []
        for (row, column), block in blocks.items():
            places = self._basis(row)[1][..., None, None], self._basis(column)[1][:, None, None]
            rows, columns = (each.ravel() for each in np.broadcast_arrays(*places))
            found.append(Entries(row, column, rows, columns, block.ravel()))
        return found

    @cached_property
    def matrix_inputs(self) -> list[Any]:
        """The keys of the data that a derivative's matrix depends on."""
        labels = [n.label for n in nodes_of(self._coefficients.values()) if n.operation == "symbol"]
        keys = [each[1] for each in labels if each[0] in ("number", "point", "cell")]
        return keys + [each[1].name for each in labels if each[0] == "nodal"]

    @cached_property
    def _coefficients(self) -> dict[Any, Expression]:
        return coefficients(self._outputs)

    def _basis(self, field: Field) -> tuple[Reals, Array, Array]:
        """Return its table at the points, and its values' local numbers and packed places."""
        if field not in self._bases:
            system, count = self._system, field.components(self._system.dim)
            space = system.Q if field.kind == "pressure" else system.V
            table = self._face.tabulate(lambda x: basis_table(space.element.basix_element, x))
            local = space.dofmap.list[self._face.cells][..., None] * count + np.arange(count)
            self._bases[field] = table, local, Packing(system.layout, field).places(local)
        return self._bases[field]

    def _evaluate(
        self, nodes: list[Expression], data: Data, lookup: Lookup
    ) -> dict[Expression, Any]:
        face, jets = self._face, dict[tuple[str, Field], Reals]()

        def value_of(label: tuple[Any, ...]) -> Any:
            match label:
                case ("number" | "point", key):
                    return data[key]
                case ("cell", key):
                    return data[key][face.cells, None]
                case ("geometry", a, j):
                    return face.inverse_jacobians[..., a, j]
                case ("normal", i):
                    return face.normals[..., i]
                case ("inverse radius",):
                    return face.inverse_radius
                case ("wavenumber",):
                    return np.multiply(face.geometry.wavenumber, value_of(("inverse radius",)))
                case ("measure",):
                    return face.weights
            role, field, i, row = label
            if (role, field) not in jets:
                table, _, places = self._basis(field)
                local = lookup(role, field)[places]
                # Differences keep the digits of a temperature in kelvins.
                jets[role, field] = table @ (local - local[:, :1])[:, None]
                jets[role, field][:, :, 0] += local[:, :1]
            return jets[role, field][:, :, row, i]

        return evaluate(nodes, value_of)
