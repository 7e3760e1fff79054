"""The bytes of VTK's XML formats: a piece (.vtu), its index (.pvtu) and a series (.pvd)."""

import sys
from collections.abc import Buffer, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stokes_gen._results.record import Array

_TYPES = {"float64": "Float64", "int32": "Int32", "int64": "Int64", "uint8": "UInt8"}
_ACTIVE = 'Vectors="velocity" Scalars="pressure"'


def piece(
    points: Array, cells: NDArray[Any], cell_type: int, fields: Mapping[str, Array], t: float | None
) -> list[Buffer]:
    """Return the parts of a .vtu file, with its arrays appended as raw binary.

    Args:
        points: (n, 3).
        cells: The points of each cell, in VTK's order.
        cell_type: VTK's number for the cells.
        fields: "velocity" and "pressure" at the points, each (n, components).
        t: The time, if there is one.
    """
    blocks: list[memoryview] = []

    def appended(name: str, array: NDArray[Any]) -> str:
        offset = sum(block.nbytes for block in blocks)
        blocks.extend([np.array([array.nbytes], np.uint64).data, array.ravel().data])
        return f'<DataArray {_describe(name, array)} format="appended" offset="{offset}"/>'

    count, width = cells.shape
    lines = [
        _opening("UnstructuredGrid"),
        f"<UnstructuredGrid>{_time(t)}",
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">',
        f"<Points>{appended('Points', points)}</Points>",
        "<Cells>",
        appended("connectivity", cells.ravel()),
        appended("offsets", width * np.arange(1, count + 1, dtype=cells.dtype)),
        appended("types", np.full(count, cell_type, np.uint8)),
        "</Cells>",
        f"<PointData {_ACTIVE}>",
        *(appended(name, values) for name, values in fields.items()),
        "</PointData></Piece></UnstructuredGrid>",
        '<AppendedData encoding="raw">_',
    ]
    return ["\n".join(lines).encode(), *blocks, b"\n</AppendedData></VTKFile>\n"]


def piece_index(sources: Iterable[str], fields: Mapping[str, Array], t: float | None) -> bytes:
    """Return a .pvtu file that joins the pieces ``sources``, which hold ``fields``."""
    lines = [
        _opening("PUnstructuredGrid"),
        f'<PUnstructuredGrid GhostLevel="0">{_time(t)}',
        '<PPoints><PDataArray type="Float64" Name="Points" NumberOfComponents="3"/></PPoints>',
        f"<PPointData {_ACTIVE}>",
        *(f"<PDataArray {_describe(name, values)}/>" for name, values in fields.items()),
        "</PPointData>",
        *(f'<Piece Source="{source}"/>' for source in sources),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines).encode()


def collection() -> tuple[bytes, bytes]:
    """Return what stands before and after the frames of a .pvd file."""
    return f"{_opening('Collection')}\n<Collection>".encode(), b"</Collection></VTKFile>\n"


def data_set(t: float, name: str) -> bytes:
    """Return the entry of a .pvd file for a frame's time and file."""
    return f'<DataSet timestep="{t!r}" part="0" file="{name}"/>'.encode()


def _opening(kind: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">'
    )


def _describe(name: str, array: NDArray[Any]) -> str:
    several = array.ndim == 2 and array.shape[1] > 1
    components = f' NumberOfComponents="{array.shape[1]}"' if several else ""
    return f'type="{_TYPES[array.dtype.name]}" Name="{name}"{components}'


def _time(t: float | None) -> str:
    """Return the array by which a frame opened on its own still knows its time."""
    if t is None:
        return ""
    return (
        '<FieldData><DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">'
        f"{float(t)!r}</DataArray></FieldData>"
    )
