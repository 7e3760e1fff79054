"""What a file holds, before any check: the common output of all the readers."""

from dataclasses import dataclass, field

import numpy as np

NO_GROUP = -(2**62)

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
    """Points, shape (n, 2 or 3), elements, and the groups' names by (dimension, number)."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    format: str = ""
    notices: list[str] = field(default_factory=list)
