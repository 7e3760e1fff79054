"""VTK's XML files: unstructured grids (.vtu) and polygons (.vtp)."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized, wide_encoding
from mesh_gen._formats.vtk.grid import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, Cells, Grid, assemble
from mesh_gen._words import printable

# In the order in which the cell arrays list them. An unstructured grid states each cell's type.
_LISTS = {"Cells": 0, "Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_xml(data: bytes) -> Grid:
    """Read all the pieces, as one grid."""
    file = _File(data)
    if (kind := file.root.get("type", "")) not in ("UnstructuredGrid", "PolyData"):
        raise MeshError(
            f"it holds VTK's '{printable(kind[:40])}'; apply ParaView's Append Datasets, and save "
            "the result as .vtu."
        )
    pieces = [
        file.piece(piece, kind == "PolyData")
        for piece in file.root.iter("Piece")
        if int(piece.get("NumberOfPoints", 1))
    ]
    if not pieces:
        raise MeshError("it has no points.")
    return pieces[0] if len(pieces) == 1 else _joined(pieces)


def _joined(pieces: list[Grid]) -> Grid:
    """Each piece has its own copies of the points on its border, which become one again."""
    copies = np.concatenate([piece.points for piece in pieces]) + 0.0
    points, first, rows = np.unique(copies, axis=0, return_index=True, return_inverse=True)
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    lists: list[Cells] = [
        (piece.types, piece.sizes, rows.ravel()[start + piece.nodes])
        for piece, start in zip(pieces, starts, strict=False)
    ]

    def common(arrays: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        names = [name for name in arrays[0] if all(name in each for each in arrays)]
        return {name: np.concatenate([each[name] for each in arrays]) for name in names}

    return replace(
        assemble(points, lists, pieces[0].polydata),
        cell_data=common([piece.cell_data for piece in pieces]),
        point_data={k: v[first] for k, v in common([piece.point_data for piece in pieces]).items()},
    )


class _File:
    """The XML, and the data that follow it, which need not be text."""

    def __init__(self, data: bytes) -> None:
        data = normalized(data) if wide_encoding(data) else data
        self.appended, self.encoded = memoryview(b""), True
        if opening := re.search(rb"<AppendedData[^>]*>\s*_", data):
            if (end := data.rfind(b"</AppendedData>")) < 0:
                raise MeshError("the file is truncated.")
            self.appended = memoryview(data)[opening.end() : end]
            self.encoded = b"base64" in opening[0]
            data = data[: opening.start()] + b"</VTKFile>"
        if b"<!ENTITY" in data:
            raise MeshError("it declares XML entities, which no VTK file does.")
        self.root = ElementTree.fromstring(decoded(normalized(data)).strip())
        self.compressor = self.root.get("compressor")
        big = self.root.get("byte_order") == "BigEndian"
        self.order: Literal["<", ">"] = ">" if big else "<"
        self.header = self._type(self.root.get("header_type", "UInt32"))

    def piece(self, piece: Element, polydata: bool) -> Grid:
        point_data = self._arrays(piece, "PointData", "GlobalNodeID")
        if (array := piece.find("Points/DataArray")) is not None:
            points = self._values(array).reshape(-1, int(array.get("NumberOfComponents", 3)))
        else:  # A face of SimVascular's needs only its points' numbers.
            points = np.full((len(point_data.get("GlobalNodeID", ())), 3), np.nan)
        lists: list[Cells] = []
        for tag, kind in _LISTS.items():
            arrays = self._arrays(piece, tag, "connectivity|offsets|types")
            if len(ends := arrays.get("offsets", np.empty(0))):
                sizes = np.diff(ends.astype(np.int64), prepend=0)
                lists.append((kind or arrays["types"], sizes, arrays["connectivity"]))
        grid = assemble(points, lists, polydata)
        announced = sum(int(piece.get(f"NumberOf{tag}", 0)) for tag in _LISTS)
        if announced > len(grid.types) or int(piece.get("NumberOfPoints", 0)) > len(points):
            raise MeshError("it holds fewer cells or points than it announces; it is damaged.")
        grid.cell_data = self._arrays(piece, "CellData", ".*")
        grid.point_data = point_data
        return grid

    def _arrays(self, piece: Element, tag: str, names: str) -> dict[str, np.ndarray]:
        """Return the arrays of single numbers whose names match."""
        return {
            array.get("Name", ""): self._values(array)
            for array in piece.iterfind(f"{tag}/DataArray")
            if re.fullmatch(names, array.get("Name", ""))
            and re.match("U?Int|Float", array.get("type", ""))
            and int(array.get("NumberOfComponents") or 1) == 1
        }

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(self.order)

    def _values(self, array: Element) -> np.ndarray:
        words = " ".join([array.text or "", *(child.tail or "" for child in array)]).split()
        if (form := array.get("format", "ascii")) == "ascii":
            return np.array(words, dtype=float)
        if form == "appended":
            values = self._bytes(self.appended[int(array.attrib["offset"]) :], self.encoded)
        else:
            values = self._bytes(memoryview("".join(words).encode()), True) if words else b""
        return np.frombuffer(values, self._type(array.attrib["type"]))

    def _bytes(self, source: memoryview, encoded: bool) -> bytes:
        """Return one array's data, which follows its size or the sizes of its compressed blocks."""
        header = self.header

        def length(size: int) -> int:
            return -(-size // 3) * 4 if encoded else size

        def take(start: int, size: int) -> bytes:
            part = bytes(source[start : start + length(size)])
            if len(part := base64.b64decode(part) if encoded else part) < size:
                raise MeshError("an array is shorter than it announces; the file is damaged.")
            return part[:size]

        first = int(np.frombuffer(take(0, header.itemsize), header)[0])
        if not self.compressor:
            if encoded and source[length(header.itemsize) - 1] == ord("="):  # encoded apart
                return take(length(header.itemsize), first)
            return take(0, header.itemsize + first)[header.itemsize :]
        if self.compressor not in _DECOMPRESSORS:
            raise MeshError(
                f"its compression, {printable(self.compressor[:40])}, is not read; save it again "
                "with ZLib, LZMA or none."
            )
        size = (3 + first) * header.itemsize
        _, block, _, *sizes = np.frombuffer(take(0, size), header).tolist()
        packed, parts, at = take(length(size), sum(sizes)), [], 0
        for each in sizes:
            decompressor = _DECOMPRESSORS[self.compressor]()
            parts.append(decompressor.decompress(packed[at : at + each], block or 1))
            at += each
        return b"".join(parts)
