"""What a file holds, before any check: the common output of all the readers."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mesh_gen._errors import MeshError

NO_GROUP = -(2**62)

BASE_SECTION = b"$MeshWithoutLayers\n", b"\n$EndMeshWithoutLayers\n"
"""What stands before and after ``RawMesh.base``, at the end of a file."""

DIMENSIONS = {
    "point": 0,
    "line": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "polygon": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}

# Where VTK keeps each of gmsh's nodes, for the elements on which they differ.
_FROM_VTK = {
    ("tetrahedron", 10): [*range(8), 9, 8],
    ("tetrahedron", 20): [*range(10), 11, 10, 15, 14, 13, 12, 19, 16, 18, 17],
    ("quadrilateral", 16): [*range(8), 9, 8, 11, 10, 12, 13, 15, 14],
}

# Elements with further nodes on their faces or inside: their node counts, and how many are used.
_ENRICHED = {
    "triangle": {4: 3, 7: 6},
    "quadrilateral": {5: 4},
    "tetrahedron": {5: 4, 8: 4, 11: 10, 14: 10, 15: 10},
    "hexahedron": {9: 8, 21: 20, 24: 20},
    "prism": {16: 15, 20: 15, 21: 15},
    "pyramid": {18: 13, 19: 13},
}


@dataclass(frozen=True)
class Block:
    """Elements of one type. An element in several groups appears once for each.

    Attributes:
        shape: A key of ``DIMENSIONS``.
        nodes: Rows of ``RawMesh.points``, in gmsh's order. Shape (elements, nodes).
        groups: Each element's group number, or ``NO_GROUP``.
    """

    shape: str
    nodes: np.ndarray
    groups: np.ndarray

    @property
    def dim(self) -> int:
        return DIMENSIONS[self.shape]


@dataclass
class RawMesh:
    """Points, shape (n, 2 or 3), elements, and the groups' names by (dimension, number).

    Attributes:
        generated: Whether gmsh made the cells from a geometry, and so could make others.
        base: The section of a gmsh file that holds the mesh as it was before it got layers.
    """

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    format: str = ""
    notices: list[str] = field(default_factory=list)
    generated: bool = False
    base: bytes = b""


class RawSurface(NamedTuple):
    """Loose triangles, shape (n, 3, 3), the number of each one's face, and the faces' names."""

    corners: np.ndarray
    faces: np.ndarray
    names: dict[int, str]


def by_row(
    numbers: np.ndarray, points: np.ndarray, blocks: list[Block]
) -> tuple[np.ndarray, list[Block]]:
    """Turn blocks that name nodes by the file's own numbers into blocks that index the points."""
    known, first, copy_of = np.unique(numbers, return_index=True, return_inverse=True)
    if len(known) < len(numbers) and (moved := (points != points[first][copy_of]).any(1)).any():
        raise MeshError(f"node {numbers[moved][0]} is defined twice, at different places.")
    indexed = []
    for block in blocks:
        rows = np.searchsorted(known, block.nodes).clip(max=len(known) - 1)
        if (missing := known[rows] != block.nodes).any():
            raise MeshError(
                f"a {block.shape} uses node {block.nodes[missing][0]}, which the file does not "
                "define."
            )
        indexed.append(replace(block, nodes=rows))
    return points[first], indexed


def from_vtk(shape: str, nodes: np.ndarray, groups: np.ndarray | None = None) -> Block:
    """Make a block of elements whose nodes are in VTK's order, which most formats share."""
    if nodes.ndim != 2 or nodes.dtype.kind not in "iu":
        raise MeshError(f"the nodes of its {shape} elements are not a table of whole numbers.")
    if shape == "polygon":
        shape = {3: "triangle", 4: "quadrilateral"}.get(nodes.shape[1], shape)
    nodes = nodes[:, : _ENRICHED.get(shape, {}).get(nodes.shape[1])]
    nodes = nodes[:, _FROM_VTK.get((shape, nodes.shape[1]), slice(None))].astype(np.int64)
    return Block(shape, nodes, np.full(len(nodes), NO_GROUP) if groups is None else groups)


def face_of(nodes: np.ndarray, corners: str, group: int) -> Block:
    """Make a block of one face of some elements, given by the digits of its corners."""
    shape = {2: "line", 3: "triangle", 4: "quadrilateral"}[len(corners)]
    return Block(shape, nodes[:, list(map(int, corners))], np.full(len(nodes), group))
