"""What a VTK file holds, in either of its two syntaxes."""

from dataclasses import dataclass, field

import numpy as np

from mesh_gen._errors import MeshError

POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL = 2, 4, 6, 7, 8, 11

type Cells = tuple[np.ndarray | int, np.ndarray, np.ndarray]
"""VTK's type of each cell or of all, each one's node count, and all their nodes in one row."""


@dataclass
class Grid:
    """Points, shape (n, 3), cells as in ``Cells``, and the arrays with one number for each."""

    points: np.ndarray
    types: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray
    polydata: bool
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)


def assemble(points: np.ndarray, lists: list[Cells], polydata: bool) -> Grid:
    """Join lists of cells, after checking that their arrays agree."""
    columns = [[np.empty(0, dtype=np.int64)] for _ in range(3)]
    for types, sizes, nodes in lists:
        if (
            (sizes < 0).any()
            or sizes.sum() != len(nodes)
            or np.shape(types) not in ((), sizes.shape)
        ):
            raise MeshError("the arrays of its cells differ in length; it is truncated or damaged.")
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(points):
            raise MeshError("a cell uses a node that the file does not define.")
        for column, values in zip(columns, (np.full(len(sizes), types), sizes, nodes), strict=True):
            column.append(values.astype(np.int64))
    types, sizes, nodes = map(np.concatenate, columns)
    with np.errstate(invalid="ignore"):
        return Grid(points.astype(float), types, sizes, nodes, polydata)
