"""Exodus II files, which are NetCDF or HDF5. meshio does not read their side sets."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded
from mesh_gen._raw import Block, RawMesh, face_of, from_vtk
from mesh_gen._rows import rank_rows
from mesh_gen._words import printable

_SHAPES = {
    "TRI": "triangle",
    "QUA": "quadrilateral",
    "SHE": "quadrilateral",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "prism",
    "PYR": "pyramid",
    **dict.fromkeys(("SPH", "CIR"), "point"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line"),
}
# The corners of the sides 1, 2, ...
_SIDES = {
    "line": "01 10",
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
type _SideSets = dict[int, tuple[np.ndarray, np.ndarray]]  # elements and sides, counted from 0


def read_exodus(data: bytes) -> RawMesh:
    """Read the element blocks as regions, and the side sets as boundaries, under their own ids."""
    variables = _variables(data)
    arrays = {name: values for name, (values, _) in variables.items()}
    axes = arrays.get("coord", [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays])
    raw = RawMesh(np.array(axes, dtype=float).T, [], format="Exodus II")
    cells, named_shells, labels = [], [], []
    for index, number, name in _sets(arrays, "eb", "connect"):
        nodes, kind = variables[f"connect{index}"]
        kind = (decoded(kind) if isinstance(kind, bytes) else str(kind)).strip().upper()
        shape = _shape(kind, nodes.shape[-1], len(axes))
        cells.append(from_vtk(shape, nodes - 1, np.full(len(nodes), number)))
        named_shells.append(cells[-1].dim == 2 and "SHELL" in kind)
        labels.append((number, name))
    dim = max((block.dim for block in cells), default=0)
    side_sets = {}
    for index, number, name in _sets(arrays, "ss", "elem_ss"):
        side_sets[number] = arrays[f"elem_ss{index}"] - 1, arrays[f"side_ss{index}"] - 1
        raw.names[dim - 1, number] = name

    # A shell's first two sides are its faces. A triangle in space is a shell, a QUAD never.
    declared = np.array(named_shells, dtype=bool)
    shells = declared | np.array([b.shape == "triangle" and len(axes) == 3 for b in cells], bool)
    if dim == 2 and (shells != declared).any() and _fits_better(cells, side_sets, declared, shells):
        shells = declared
        raw.notices.append(
            "Counted the triangles' edges from 1, which puts the side sets on the boundary. With "
            "three coordinates, Exodus counts them from 3."
        )
    raw.blocks += [block for block in _sides(cells, side_sets, shells) if block.dim == dim - 1]

    # Blocks of facets are boundaries too, but their ids are apart from those of the side sets.
    taken = {*dict(labels), *side_sets}
    for block, (number, name) in zip(cells, labels, strict=True):
        if block.dim == dim - 1 and number in side_sets:
            taken.add(free := max(taken) + 1)
            raw.notices.append(f"Block {number} is boundary {free}, since a side set has its id.")
            block, number = replace(block, groups=np.full(len(block.nodes), free)), free
        raw.blocks.append(block)
        raw.names[block.dim, number] = name
    return raw


def _shape(kind: str, width: int, axes: int) -> str:
    if kind.startswith("SHELL") and width in (2, 3, 6, 7):
        return "line" if width == 2 or (width, axes) == (3, 2) else "triangle"
    if kind[:3] not in _SHAPES:
        raise MeshError(f"Exodus's element type '{printable(kind[:20])}' is not read.")
    return _SHAPES[kind[:3]]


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


def _sides(cells: list[Block], side_sets: _SideSets, shells: np.ndarray) -> Iterator[Block]:
    for number, (elements, sides) in side_sets.items():
        start, found = 0, 0
        for block, shell in zip(cells, shells, strict=True):
            own = (elements >= start) & (elements < start + len(block.nodes))
            table = _SIDES.get(block.shape, "").split()
            faces = ["0123"[: len(table)]] * 2 if shell else []
            for side, corners in enumerate(faces + table):
                if len(rows := elements[own & (sides == side)] - start):
                    found += len(rows)
                    yield face_of(block.nodes[rows], corners, number)
            found += int(own.sum()) if block.dim == 0 else 0
            start += len(block.nodes)
        if found < len(elements):
            raise MeshError(f"side set {number} names an element or a side that does not exist.")


def _fits_better(
    cells: list[Block], side_sets: _SideSets, these: np.ndarray, others: np.ndarray
) -> bool:
    """Tell whether these shells put most sides on a plane mesh's outline, and more than the others.

    A program may write three coordinates, and yet count a triangle's edges from 1.
    """
    edges = [
        face_of(block.nodes, corners, 0).nodes
        for block in cells
        if block.dim == 2
        for corners in _SIDES[block.shape].split()
    ]
    count = sum(map(len, edges))

    def on_outline(shells: np.ndarray) -> int:
        try:
            given = [block.nodes for block in _sides(cells, side_sets, shells) if block.dim == 1]
        except MeshError:
            return 0
        numbers = rank_rows(np.sort(np.concatenate(edges + given)).clip(0))[0]
        outline = np.flatnonzero(np.bincount(numbers[:count]) == 1)
        return int(np.isin(numbers[count:], outline).sum())

    total = sum(len(sides) for _, sides in side_sets.values())
    return on_outline(these) > max(on_outline(others), total / 2)
