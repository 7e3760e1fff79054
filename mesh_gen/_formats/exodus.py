"""Exodus II files, which are NetCDF or HDF5. meshio does not read their side sets."""

import io
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded
from mesh_gen._raw import Block, RawMesh, face_of, from_vtk
from mesh_gen._words import printable

_SHAPES = {
    "TRI": "triangle",
    "QUA": "quadrilateral",
    "SHE": "quadrilateral",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "prism",
    "PYR": "pyramid",
    "SPH": "point",
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
}
# The corners of the sides 1, 2, ...
_SIDES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}
_MESH_VARIABLES = ("coord", "connect", "eb_", "ss_", "elem_ss", "side_ss")
_MOST_COMPRESSION = 200

type _Variables = dict[str, tuple[np.ndarray, Any]]  # the values, and an element block's type


def read_exodus(data: bytes) -> RawMesh:
    """Read the element blocks as regions, and the side sets as boundaries, under their own ids."""
    variables = _variables(data)
    arrays = {name: values for name, (values, _) in variables.items()}
    axes = arrays.get("coord", [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays])
    raw = RawMesh(np.array(axes, dtype=float).T, [], format="Exodus II")
    for index, number, name in _sets(arrays, "eb", "connect"):
        nodes, kind = variables[f"connect{index}"]
        kind = decoded(kind) if isinstance(kind, bytes) else str(kind)
        if (shape := _SHAPES.get(kind[:3].upper())) is None:
            raise MeshError(f"Exodus's element type '{printable(kind[:20])}' is not read.")
        raw.blocks.append(from_vtk(shape, nodes - 1, np.full(len(nodes), number)))
        raw.names[raw.blocks[-1].dim, number] = name
    cells = list(raw.blocks)
    for index, number, name in _sets(arrays, "ss", "elem_ss"):
        elements, sides = arrays[f"elem_ss{index}"] - 1, arrays[f"side_ss{index}"] - 1
        for block in _sides(cells, elements, sides, number, spatial=len(axes) == 3):
            raw.blocks.append(block)
            raw.names[block.dim, number] = name
    return raw


def _variables(data: bytes) -> _Variables:
    if data.startswith(b"CDF\x05"):
        raise MeshError("NetCDF's 64-bit data format is not read; run `nccopy -k nc4 FILE NEW`.")
    if data.startswith(b"CDF"):
        with netcdf_file(io.BytesIO(data), mmap=False) as file:
            return {
                name: (np.array(each.data), getattr(each, "elem_type", ""))
                for name, each in file.variables.items()
                if name.startswith(_MESH_VARIABLES)
            }
    with h5py.File(io.BytesIO(data), "r") as file:
        names = [name for name in file if name.startswith(_MESH_VARIABLES)]
        if any(not isinstance(file.get(name, getlink=True), h5py.HardLink) for name in names):
            raise MeshError("its arrays are links, which are not followed.")
        if sum(file[name].nbytes for name in names) > _MOST_COMPRESSION * len(data):
            raise MeshError("it announces far more data than it can hold; the file is damaged.")
        return {name: (file[name][()], _element_type(file[name])) for name in names}


def _element_type(table: h5py.Dataset) -> Any:
    """Exodus writes text of fixed length. HDF5 can crash on damaged text of the other kind."""
    if "elem_type" not in table.attrs or table.attrs.get_id("elem_type").dtype.kind != "S":
        return ""
    return table.attrs["elem_type"]


def _sets(arrays: dict[str, np.ndarray], kind: str, table: str) -> Iterator[tuple[int, int, str]]:
    """Yield the index, the id and the name of each block or side set that is not empty."""
    names = arrays.get(f"{kind}_names", np.zeros(0))
    for index, number in enumerate(arrays.get(f"{kind}_prop1", []), 1):
        if f"{table}{index}" in arrays:
            letters = names[index - 1].tobytes() if index <= len(names) else b""
            yield index, int(number), decoded(letters.split(b"\0")[0])


def _sides(
    cells: list[Block], elements: np.ndarray, sides: np.ndarray, number: int, spatial: bool
) -> Iterator[Block]:
    start, found = 0, 0
    for block in cells:
        own = (elements >= start) & (elements < start + len(block.nodes))
        table = _SIDES.get(block.shape, "").split()
        # A plane element in space is a shell, whose first two sides are its faces.
        skipped = 2 * (spatial and block.dim == 2 and sides[own].min(initial=2) >= 2)
        for side, corners in enumerate(table, skipped):
            if len(rows := elements[own & (sides == side)] - start):
                found += len(rows)
                yield face_of(block.nodes[rows], corners, number)
        start += len(block.nodes)
    if found < len(elements):
        raise MeshError(f"side set {number} names an element or a side that does not exist.")
