"""Split prisms, pyramids and hexahedra into tetrahedra that meet face to face.

The vertices get one order for the whole mesh. Each quadrilateral is cut through its first vertex,
on which both of its cells agree, and each cell joins its own first vertex to the triangles that do
not touch it. No vertex is added.
"""

import itertools
from dataclasses import replace

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._limits import TINY
from mesh_gen._raw import Block, RawMesh
from mesh_gen._words import counted, listed, near

# The corners of each face. A triangle repeats its last one.
_FACES = {
    "pyramid": "0123 0144 1244 2344 3044",
    "prism": "0122 3455 0143 1254 2035",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
}
_WIDTHS = {"pyramid": (5, 13, 14), "prism": (6, 15, 18), "hexahedron": (8, 20, 27)}
_EDGES_OF_TETRAHEDRON = [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]  # in gmsh's order
_THIN = 0.3

_BENT = 1e-9
"""An edge that bends by less than this share of its face's size is straight but for rounding."""

_SAMPLE = 200
"""All cells of a block order their nodes alike, so this many are enough to find that order."""


def with_tetrahedra(raw: RawMesh, notices: list[str]) -> RawMesh:
    """Return the mesh with its solids and their tagged faces split. Their nodes must exist."""
    solids = [block for block in raw.blocks if block.shape in _FACES and len(block.nodes)]
    if not solids:
        return raw
    for block in solids:
        if (width := block.nodes.shape[1]) not in _WIDTHS[block.shape]:
            raise MeshError(
                f"it has {counted(len(block.nodes), block.shape)} with {width} nodes, the first "
                f"{near(raw.points[block.nodes[0]])}. Only those of order 1 or 2 can be split."
            )
    faces = [block.nodes[:, _faces(block.shape)].reshape(-1, 4) for block in solids]
    rank = vertex_order(raw.points, np.concatenate(faces))
    points, blocks = raw.points, []
    for block in raw.blocks:
        if block.shape == "quadrilateral":
            halves, whole = cut_faces(block.nodes[:, :4], rank)
            blocks.append(Block("triangle", halves, block.groups[whole]))
        elif block.shape not in _FACES:
            blocks.append(block)
    for block, own in zip(solids, faces, strict=True):
        halves, whole = cut_faces(own, rank)
        cells, parents = join(halves, whole // len(_faces(block.shape)), rank)
        if block.nodes.shape[1] > _WIDTHS[block.shape][0]:
            middles = _middles(block, raw.points, cells, parents).reshape(-1, 3)
            cells = np.hstack([cells, len(points) + np.arange(len(middles)).reshape(-1, 6)])
            points = np.concatenate([points, middles])
        blocks.append(Block("tetrahedron", cells, block.groups[parents]))
    notices.append(f"Split {listed(_census(solids))} into tetrahedra.")
    return replace(raw, points=points, blocks=blocks)


def vertex_order(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Rank the points by position, keeping together those that short edges of the faces join.

    So both sides of a thin layer are cut alike. On a curved wall, crossed cuts would fold a cell.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ahead = np.roll(faces, -1, axis=1)
    lengths = np.linalg.norm(points[faces] - points[ahead], axis=2)
    short = lengths < _THIN * lengths.max(axis=1, keepdims=True)
    links = coo_array((np.ones(short.sum()), (faces[short], ahead[short])), (len(points),) * 2)
    count, column = connected_components(links, directed=False)
    height = np.nan_to_num(points) @ np.sqrt([1, 2, 3])[: points.shape[1]]
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, column, height)
    return np.argsort(np.lexsort([height, lowest[column]]))


def cut_faces(faces: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles of faces with four corners, which may repeat, and each one's face."""
    rows = np.arange(len(faces))
    turned = faces[rows[:, None], (rank[faces].argmin(axis=1)[:, None] + np.arange(4)) % 4]
    halves = turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    proper = (halves != np.roll(halves, 1, axis=1)).all(axis=1)
    return halves[proper], np.repeat(rows, 2)[proper]


def join(facets: np.ndarray, owners: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill convex cells, given by their facets, with simplices. Return those and their cells."""
    first = np.full(owners.max(initial=0) + 1, len(rank))
    np.minimum.at(first, owners, rank[facets].min(axis=1))
    apex = np.argsort(rank)[first[owners]]
    opposite = (facets != apex[:, None]).all(axis=1)
    return np.column_stack([apex, facets])[opposite], owners[opposite]


def _faces(shape: str) -> np.ndarray:
    return np.array([list(map(int, face)) for face in _FACES[shape].split()])


def _census(solids: list[Block]) -> list[str]:
    found = []
    for shape, widths in _WIDTHS.items():
        if own := [block.nodes[:, : widths[0]] for block in solids if block.shape == shape]:
            found.append(counted(len(np.unique(np.sort(np.concatenate(own)), axis=0)), shape))
    return found


def _middles(
    block: Block, points: np.ndarray, cells: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """Return the midpoints of the edges of a second-order block's tetrahedra, shape (n, 6, 3)."""
    corners, faces = _WIDTHS[block.shape][0], _faces(block.shape).tolist()
    x = points[block.nodes]
    sides = [[tuple(sorted(pair)) for pair in zip(f, f[1:] + f[:1], strict=True)] for f in faces]
    edges = sorted({(a, b) for face in sides for a, b in face if a != b})
    quadrilaterals = [(tuple(f), s) for f, s in zip(faces, sides, strict=True) if f[2] != f[3]]
    body = tuple(range(corners))
    parts = [*edges, *(face for face, _ in quadrilaterals), body][: x.shape[1] - corners]
    shift = dict(zip(parts, _shifts(x, corners, parts), strict=True))
    for face, around in quadrilaterals:
        shift.setdefault(face, sum(shift[edge] for edge in around) / 2)
    shift.setdefault(body, sum(shift[edge] for edge in edges) / 4)

    table = np.zeros((len(x), corners, corners, 3))
    for a, b in itertools.combinations(range(corners), 2):
        part = next(part for part in shift if a in part and b in part)
        straight, centre = (x[:, a] + x[:, b]) / 2, x[:, part].mean(axis=1) + shift[part]
        # Between straight edges the centre would only bend the cut, which costs accuracy.
        bend = np.max([abs(shift[e]).max(axis=1) for e in shift if set(e) <= set(part)], axis=0)
        bent = bend > _BENT * np.ptp(x[:, part], axis=1).max(axis=1)
        table[:, a, b] = table[:, b, a] = np.where(bent[:, None], centre, straight)
    local = (cells[:, :, None] == block.nodes[parents, None, :corners]).argmax(axis=2)
    return np.stack([table[parents, local[:, a], local[:, b]] for a, b in _EDGES_OF_TETRAHEDRON], 1)


def _shifts(x: np.ndarray, corners: int, parts: list[tuple[int, ...]]) -> np.ndarray:
    """Return how far each edge's, face's or body's node is from the mean of its corners.

    Every format has its own order of these nodes, so the positions decide which is which.
    """
    from scipy.optimize import linear_sum_assignment

    means = np.stack([x[:, part].mean(axis=1) for part in parts], axis=1)
    some = slice(None, None, len(x) // _SAMPLE + 1)
    costs = ((means[some, :, None] - x[some, None, corners:]) ** 2).sum(axis=3)
    costs /= costs.max(axis=(1, 2), keepdims=True) + TINY
    own = corners + linear_sum_assignment(costs.sum(axis=0))[1]
    return (x[:, own] - means).transpose(1, 0, 2)
