"""VTK's legacy files (.vtk), text and binary, of all versions and all kinds of data set."""

import itertools
import math
import re
from urllib.parse import unquote

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized, wide_encoding
from mesh_gen._formats.vtk import grid
from mesh_gen._formats.vtk.grid import Cells, Grid, assemble
from mesh_gen._words import printable

# In the order in which the cell arrays list them. An unstructured grid states each cell's type.
_LISTS = {"CELLS": 0, "VERTICES": grid.POLY_VERTEX, "LINES": grid.POLY_LINE}
_LISTS |= {"POLYGONS": grid.POLYGON, "TRIANGLE_STRIPS": grid.STRIP}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)
_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": kind.replace("i", "u") for name, kind in _TYPES.items()}
_TYPES |= {"float": "f4", "double": "f8", "vtkidtype": "i4"}
_HEAD = re.compile(rb"[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s", re.I)
_LINE = re.compile(rb"([^\n]*)\n?")
_FILLED_LINE = re.compile(rb"\s*([^\n]*)\n?")

_MOST_IMPLIED_POINTS = 10**8
"""A regular grid stores no points, so the file's size does not bound their number."""


def read_legacy(data: bytes) -> Grid:
    """Read the cells and their arrays. A structured grid becomes quadrilaterals or hexahedra."""
    file = _File(data)
    while words := file.words():
        file.section(words[0].upper(), words[1:])
    return file.as_grid()


class _File:
    """A position in the file, and what the sections before it have given."""

    def __init__(self, data: bytes) -> None:
        head = None if wide_encoding(data) else _HEAD.match(data)
        self.binary = bool(head and head[1].upper() == b"BINARY")
        self.data = data if self.binary else normalized(data).lstrip()
        if not (head := _HEAD.match(self.data)):
            raise MeshError(
                "it is truncated, or no VTK file: its third line is not ASCII or BINARY."
            )
        self.at, self.polydata = head.end(), False
        self.geometry: dict[str, np.ndarray] = {}
        self.lists: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.cell_data: dict[str, np.ndarray] = {}
        self.owner, self.count = "", 0  # of the arrays that follow

    def section(self, key: str, words: list[str]) -> None:
        if key == "DATASET":
            self.polydata = words[0].upper() == "POLYDATA"
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.geometry[key.replace("ASPECT_RATIO", "SPACING")] = np.array(words, dtype=float)
        elif key == "POINTS" or (key.endswith("_COORDINATES") and key[0] in "XYZ"):
            self.geometry[key] = self._array(int(words[0]), words[1], 3 if key == "POINTS" else 1)
        elif key == "CELL_TYPES":
            self.geometry[key] = self._array(int(words[0]), "int")
        elif key in _LISTS:
            self.lists[key] = self._cells(int(words[0]), int(words[1]))
        elif key in ("CELL_DATA", "POINT_DATA"):
            self.owner, self.count = key, int(words[0])
        elif key == "FIELD":
            for _ in range(int(words[1])):
                if (array := self.words()) != ["NULL_ARRAY"]:
                    name, components, count, kind = array
                    self._keep(name, self._array(int(count), kind, int(components)))
        else:
            self._attribute(key, words)

    def words(self) -> list[str]:
        """Return those of the next line that has any."""
        return decoded(self._line(_FILLED_LINE)).split()

    def as_grid(self) -> Grid:
        lists: list[Cells] = []
        if "DIMENSIONS" in self.geometry:
            points, cells = _structured(self.geometry)
            lists.append(cells)
        elif "POINTS" in self.geometry:
            points = self.geometry["POINTS"].reshape(-1, 3)
        else:
            raise MeshError("it has no POINTS; it is truncated, or holds no mesh.")
        types = self.geometry.get("CELL_TYPES", np.empty(0))
        lists += [
            (kind or types, *self.lists[key]) for key, kind in _LISTS.items() if key in self.lists
        ]
        whole = assemble(points, lists, self.polydata)
        whole.cell_data = self.cell_data
        return whole

    def _attribute(self, key: str, words: list[str]) -> None:
        colour = "unsigned_char" if self.binary else "float"
        if key == "SCALARS":
            if self._next_is(b"LOOKUP_TABLE"):
                self.words()
            self._keep(words[0], self._array(self.count, words[1], int([*words, "1"][2])))
        elif key in _COMPONENTS:
            self._array(self.count, words[1], _COMPONENTS[key])
        elif key == "TEXTURE_COORDINATES":
            self._array(self.count, words[2], int(words[1]))
        elif key == "COLOR_SCALARS":
            self._array(self.count, colour, int(words[1]))
        elif key == "LOOKUP_TABLE":
            self._array(int(words[1]), colour, 4)
        else:
            raise MeshError(f"'{printable(key[:30])}' is no keyword; it is truncated or damaged.")

    def _keep(self, name: str, values: np.ndarray) -> None:
        if self.owner == "CELL_DATA":
            self.cell_data[unquote(name)] = values

    def _cells(self, count: int, total: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' sizes and nodes. Before version 5, each size precedes its nodes."""
        if self._next_is(b"OFFSETS"):
            offsets = self._array(count, self.words()[1]).astype(np.int64)
            return np.diff(offsets), self._array(total, self.words()[1])
        values = self._array(total, "int").astype(np.int64)
        sizes, starts, at = values.tolist(), [], 0
        while at < total and sizes[at] >= 0:
            starts.append(at)
            at += sizes[at] + 1
        return values[starts], np.delete(values, starts)

    def _line(self, pattern: re.Pattern[bytes] = _LINE) -> bytes:
        line = pattern.match(self.data, self.at)
        assert line
        self.at = line.end()
        return line[1].strip()

    def _next_is(self, keyword: bytes) -> bool:
        return bool(re.compile(rb"\s*" + keyword, re.I).match(self.data, self.at))

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise MeshError("an array is shorter than it announces; the file is truncated.")
        self.at += size
        return self.data[self.at - size : self.at]

    def _array(self, count: int, kind: str, components: int = 1) -> np.ndarray:
        """Read an array, and pass over its metadata. One of text or of bits is returned empty."""
        count, kind, values = count * components, kind.lower(), np.empty(0)
        if kind in ("string", "utf8_string", "variant"):
            for _ in range(count):
                self._skip_text(self.binary and kind != "variant")
        elif not self.binary:
            words = self.data[self.at :].split(maxsplit=min(count, len(self.data)))
            if not 0 <= count <= len(words):
                raise MeshError("an array is shorter than it announces; the file is truncated.")
            self.at = len(self.data) - sum(map(len, words[count:]))
            values = np.array(words[:count], dtype=float)
        elif kind == "bit":
            self._take(-(-count // 8))
        else:
            stored = np.dtype(_TYPES.get(kind, kind.removeprefix("vtktype"))).newbyteorder(">")
            values = np.frombuffer(self._take(count * stored.itemsize), stored)
        if self._next_is(b"METADATA"):
            self.words()
            while line := self._line():
                for _ in range(min(components, len(self.data)) * (line == b"COMPONENT_NAMES")):
                    self._line()
        return values

    def _skip_text(self, counted: bool) -> None:
        """Binary text follows its length, whose first two bits tell how many bytes that takes."""
        if not counted:
            self._take(self.data.find(b"\n", self.at) + 1 - self.at)
            return
        first = self._take(1)[0]
        rest = self._take((7, 3, 1, 0)[first >> 6])
        self._take(int.from_bytes(bytes([first & 0x3F]) + rest))


def _structured(geometry: dict[str, np.ndarray]) -> tuple[np.ndarray, Cells]:
    """Return the points and the cells of a grid in which x runs fastest."""
    counts = [int(count) for count in geometry["DIMENSIONS"]]
    if math.prod(counts) > _MOST_IMPLIED_POINTS:
        raise MeshError(f"it announces a grid of {math.prod(counts):,} points, which is too many.")
    if "POINTS" in geometry:
        points = geometry["POINTS"].reshape(math.prod(counts), 3)
    else:
        origin, spacing = geometry.get("ORIGIN", np.zeros(3)), geometry.get("SPACING", np.ones(3))
        axes = [
            geometry.get(f"{name}_COORDINATES", origin[k] + spacing[k] * np.arange(counts[k]))
            for k, name in enumerate("XYZ")
        ]
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    numbers = np.arange(len(points)).reshape(counts[::-1]).squeeze()
    corners = itertools.product((slice(-1), slice(1, None)), repeat=numbers.ndim)
    nodes = np.column_stack([numbers[corner].ravel() for corner in corners])
    kind = {2: grid.PIXEL, 3: grid.VOXEL}.get(numbers.ndim, grid.POLY_LINE)
    return points, (kind, np.full(len(nodes), nodes.shape[1]), nodes.ravel())
