"""Turn a file's elements into simplices of one order, with their nodes in lattice order."""

from dataclasses import dataclass

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._geometry import STRAIGHT
from mesh_gen._limits import LARGEST_COORDINATE, SINGLE_PRECISION
from mesh_gen._raw import NO_GROUP, Block, RawMesh
from mesh_gen._simplex import basis, find, lattice
from mesh_gen._words import counted, extent, near, position

# Where gmsh puts each node, by shape and node count: barycentric coordinates times the order for
# simplices, and (column, row) for quadrilaterals.
_LAYOUTS = {
    ("line", 2): "10 01",
    ("line", 3): "20 02 11",
    ("line", 4): "30 03 21 12",
    ("triangle", 3): "100 010 001",
    ("triangle", 6): "200 020 002 110 011 101",
    ("triangle", 10): "300 030 003 210 120 021 012 102 201 111",
    ("tetrahedron", 4): "1000 0100 0010 0001",
    ("tetrahedron", 10): "2000 0200 0020 0002 1100 0110 1010 1001 0011 0101",
    ("tetrahedron", 20): "3000 0300 0030 0003 2100 1200 0210 0120 1020 2010 "
    "1002 2001 0012 0021 0102 0201 1110 1101 1011 0111",
    ("quadrilateral", 4): "00 10 11 01",
    ("quadrilateral", 8): "00 20 22 02 10 21 12 01 11",  # the centre is added before use
    ("quadrilateral", 9): "00 20 22 02 10 21 12 01 11",
    ("quadrilateral", 16): "00 30 33 03 10 20 31 32 23 13 02 01 11 21 22 12",
}


@dataclass(frozen=True)
class Elements:
    """The cells of a file, repeats included.

    Attributes:
        points: The file's points, with as many coordinates as the cells have dimensions.
        cells: Vertices as rows of ``points``, shape (n, d + 1).
        nodes: Each cell's own coordinates in the order of ``lattice``, shape (n, nodes, d).
        groups: Each cell's group number.
    """

    points: np.ndarray
    cells: np.ndarray
    nodes: np.ndarray
    groups: np.ndarray
    order: int


def check_nodes(raw: RawMesh) -> None:
    """Refuse a file without cells, and elements whose nodes are missing or not finite."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        found = "only lines and points" if blocks else "no elements"
        raise MeshError(f"the file has {found}. {_where_cells_are(raw)}")
    used = np.zeros(len(raw.points), dtype=bool)
    for block in blocks:
        if block.nodes.shape[1] <= block.dim:
            raise MeshError(f"a {block.shape} has only {counted(block.nodes.shape[1], 'node')}.")
        if block.nodes.min() < 0 or block.nodes.max() >= len(used):
            raise MeshError(f"a {block.shape} uses a node that the file does not define.")
        used[block.nodes] |= block.dim == dim
    if not (np.abs(raw.points[used]) < LARGEST_COORDINATE).all():
        wrong = raw.points[used][~(np.abs(raw.points[used]) < LARGEST_COORDINATE)][0]
        raise MeshError(f"a node has the coordinate {wrong}.")
    if raw.points.shape[1] < dim:
        raise MeshError("the cells are solids, but the nodes have only two coordinates.")


def simplices(raw: RawMesh, notices: list[str]) -> Elements:
    """Collect the elements of the highest dimension, splitting quadrilaterals."""
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise MeshError("none of its cells has a volume.")
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    used = np.zeros(len(raw.points), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    layouts = [_layout(block, raw.points) for block in blocks]
    points = flattened(raw, used, notices) if dim == 2 else raw.points

    order = max(int(layout.max()) for layout in layouts)
    parts = []
    for block, layout in zip(blocks, layouts, strict=True):
        split = _split_quadrilaterals if block.shape == "quadrilateral" else _reorder
        cells, nodes, groups = split(block, layout, points)
        if layout.max() < order:
            nodes = basis(int(layout.max()), lattice(dim, order)) @ nodes
        parts.append((cells, nodes, groups))
    if quadrilaterals := [b.nodes[:, :4] for b in blocks if b.shape == "quadrilateral"]:
        count = len(np.unique(np.sort(np.concatenate(quadrilaterals)), axis=0))
        notices.append(f"Split {counted(count, 'quadrilateral')} into two triangles each.")
    cells, nodes, groups = map(np.concatenate, zip(*parts, strict=True))
    return Elements(points, cells, nodes, groups, order)


def in_lattice_order(block: Block) -> np.ndarray:
    """Return the nodes of a block of complete simplices in the order of ``lattice``."""
    layout = _rows_of(_LAYOUTS[block.shape, block.nodes.shape[1]])
    return block.nodes[:, find(lattice(block.dim, int(layout.max())), layout)]


def order_of(block: Block) -> int:
    """Return the degree of a block's geometry."""
    return int(_rows_of(_LAYOUTS[block.shape, block.nodes.shape[1]]).max())


def gmsh_layout(dim: int, order: int) -> np.ndarray:
    """Return a simplex's nodes in gmsh's order, as rows of ``lattice``."""
    shape = ("line", "triangle", "tetrahedron")[dim - 1]
    return _rows_of(_LAYOUTS[shape, len(lattice(dim, order))])


def as_block(cells: np.ndarray, nodes: np.ndarray, order: int) -> tuple[np.ndarray, Block]:
    """Return the points and the block from which ``simplices`` would make these cells."""
    count, width, dim = nodes.shape
    shape = "triangle" if dim == 2 else "tetrahedron"
    x = nodes[:, find(gmsh_layout(dim, order), lattice(dim, order))]
    vertices = np.zeros((cells.max() + 1, dim))
    vertices[cells] = x[:, : dim + 1]
    others = len(vertices) + np.arange(count * (width - dim - 1)).reshape(count, -1)
    points = np.concatenate([vertices, x[:, dim + 1 :].reshape(-1, dim)])
    return points, Block(shape, np.hstack([cells, others]), np.full(count, NO_GROUP))


def _rows_of(layout: str) -> np.ndarray:
    return np.array([list(map(int, node)) for node in layout.split()])


def _where_cells_are(raw: RawMesh) -> str:
    if not raw.format.startswith("gmsh"):
        return "If it holds only the boundary, give the file with the cells."
    return (
        "Mesh the inside too. Once there are physical groups gmsh saves nothing else, so add a "
        "Physical Surface or Volume, or set Mesh.SaveAll = 1."
    )


def _layout(block: Block, points: np.ndarray) -> np.ndarray:
    count, width = block.nodes.shape
    if (block.shape, width) in _LAYOUTS:
        return _rows_of(_LAYOUTS[block.shape, width])
    found = f"{counted(count, block.shape)} with {width} nodes"
    place = f"the first {near(points[block.nodes[0]])}"
    if any(shape == block.shape for shape, _ in _LAYOUTS):
        raise MeshError(f"it has {found}, {place}. Use complete elements of order 1, 2 or 3.")
    raise MeshError(
        f"it has {found}, {place}. Polygons and polyhedra are not read: export the mesh before "
        "its conversion to them."
    )


def flattened(raw: RawMesh, used: np.ndarray, notices: list[str]) -> np.ndarray:
    """Return two coordinates for a plane mesh that is stored with three."""
    points = raw.points
    if points.shape[1] == 2:
        return points
    x = points[used]
    spread = np.ptp(x, axis=0)
    tolerance = SINGLE_PRECISION * spread.max()
    for axis in (2, 1, 0):
        if spread[axis] <= tolerance:
            kept = [other for other in range(3) if other != axis]
            if axis != 2:
                first, second = ("xyz"[other] for other in kept)
                notices.append(
                    f"The mesh lies in a plane of constant {'xyz'[axis]}: its {first} and "
                    f"{second} are x and y from here on."
                )
            return points[:, kept]
    centred = x - x.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    if np.ptp(centred @ normal) > tolerance:
        raise MeshError(
            f"this is a surface in space, in {extent(x)}, with no tetrahedra inside. "
            + _where_cells_are(raw)
        )
    normal *= np.sign(normal[np.abs(normal) > SINGLE_PRECISION][-1])
    first_axis = np.eye(3)[0] - normal[0] * normal
    first_axis /= np.linalg.norm(first_axis)
    axes = np.array([first_axis, np.cross(normal, first_axis)])
    notices.append(
        f"The mesh lies in a tilted plane: x runs along {position(axes[0])} and y along "
        f"{position(axes[1])} from here on."
    )
    return np.where(used[:, None], points, 0) @ axes.T


type _Part = tuple[np.ndarray, np.ndarray, np.ndarray]


def _reorder(block: Block, layout: np.ndarray, points: np.ndarray) -> _Part:
    nodes = in_lattice_order(block)
    return nodes[:, : block.dim + 1], points[nodes], block.groups


def _split_quadrilaterals(block: Block, layout: np.ndarray, points: np.ndarray) -> _Part:
    """Cut through the largest angle's corner, which also suits a quadrilateral that is concave.

    The nodes of both triangles are among the quadrilateral's, so curved sides are kept exactly.
    """
    x = points[block.nodes]
    if x.shape[1] == 8:
        centre = x[:, 4:].sum(axis=1) / 2 - x[:, :4].sum(axis=1) / 4
        x = np.concatenate([x, centre[:, None]], axis=1)
    corners = x[:, :4, 0] + 1j * x[:, :4, 1]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    turns = ahead.conj() * behind
    angles = np.angle(turns) * np.sign(turns.imag.sum(axis=1, keepdims=True)) % (2 * np.pi)
    # Among equal angles, as in a rectangle, position decides: the numbering must not.
    widest = angles > angles.max(axis=1, keepdims=True) - SINGLE_PRECISION
    height = corners.real + np.sqrt(2) * corners.imag
    start = np.where(widest, height, np.inf).argmin(axis=1) % 2

    halves = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
    order = int(layout.max())
    picks = find(lattice(2, order) @ (layout[halves] // order), layout)[start]
    rows = np.arange(len(x))[:, None, None]
    cells = block.nodes[rows, halves[start]].reshape(-1, 3)
    nodes = x[rows, picks]
    # Even between straight sides those nodes bend the cut, which would cost accuracy.
    straight = _straight_sided(x, layout)
    nodes[straight] = basis(1, lattice(2, order)) @ nodes[straight, :, :3]
    return cells, nodes.reshape(len(cells), -1, 2), np.repeat(block.groups, 2)


def _straight_sided(x: np.ndarray, layout: np.ndarray) -> np.ndarray:
    """Tell which quadrilaterals have the nodes of their sides where the corners would put them."""
    order = int(layout.max())
    s, t = layout[: 4 * order].T / order
    bilinear = np.column_stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t]) @ x[:, :4]
    shortest = np.linalg.norm(x[:, :4] - x[:, [1, 2, 3, 0]], axis=2).min(axis=1)
    return np.abs(x[:, : 4 * order] - bilinear).max(axis=(1, 2)) <= STRAIGHT * shortest
