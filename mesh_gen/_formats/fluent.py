"""Fluent's mesh and case files, text and binary.

They list faces, each with its two cells, and no cell's nodes. meshio does not build the cells.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._limits import LARGEST_COORDINATE
from mesh_gen._raw import Block, RawMesh
from mesh_gen._solids import cut_faces, join, vertex_order
from mesh_gen._words import counted

_SECTION = re.compile(rb"\(\s*([23]0|)(\d\d)\s*\(((?:\s*[0-9a-fA-F]{1,15}\b){4,6})\s*\)\s*(\()?")
_ZONE = re.compile(rb'\(\s*(?:39|45)\s*\(\s*([0-9a-fA-F]{1,9})\s+([^\s()]+)\s+("[^"]*"|[^\s()]+)')
_COMMENT = re.compile(rb'\(\s*0\s*"[^"\n]*"\s*\)')
_BINARY_END = b"End of Binary Section"
_NODES, _CELLS, _FACES, _TREES = 10, 12, 13, (58, 59)
_INTERIOR = 2
# The commonest kinds of face zone: their words where zones are named, and their numbers elsewhere.
_KINDS = {b"interior": 2, b"wall": 3, b"pressure-inlet": 4, b"pressure-outlet": 5, b"symmetry": 7}
_KINDS |= {b"velocity-inlet": 10, b"mass-flow-inlet": 20, b"outflow": 36}


@dataclass
class _Contents:
    """What the sections have given, with nodes and cells counted from 0."""

    totals: dict[int, int] = field(default_factory=dict)
    kinds: dict[int, int] = field(default_factory=dict)  # of the zones of cells and faces
    points: list[tuple[int, np.ndarray]] = field(default_factory=list)
    cell_zones: list[tuple[int, int, int]] = field(default_factory=list)
    # Rows of four nodes, of which the last may repeat, two cells, the zone and its kind.
    faces: list[np.ndarray] = field(default_factory=list)


def read_fluent(data: bytes) -> RawMesh:
    """Read the cell zones as regions, and the face zones that are not interior as boundaries."""
    if _BINARY_END not in data:
        data = _COMMENT.sub(b"()", normalized(data))
    contents, at = _Contents(), 0
    while section := _SECTION.search(data, at):
        at, width = section.end(), {b"": 0, b"20": 4, b"30": 8}[section[1]]
        end = at if not section[4] else data.find(_BINARY_END if width else b")", at)
        if end < 0:
            raise MeshError("the file is truncated: its last section does not end.")
        header = [int(word, 16) for word in section[3].split()]
        _read(contents, int(section[2]), header, data[at:end], width)
        at = end
    if not data.rstrip().endswith(b")"):
        raise MeshError("the file is truncated: its last section does not end.")
    raw = _mesh(contents)
    for number, name in _names(_ZONE.findall(data), contents.kinds).items():
        raw.names |= {(block.dim, number): name for block in raw.blocks}
    return raw


def _names(zones: list[tuple[bytes, bytes, bytes]], kinds: dict[int, int]) -> dict[int, str]:
    """Fluent numbers the named zones in decimal, and Cubit in hexadecimal. The better fit wins."""

    def fit(base: int) -> tuple[int, int]:
        found = [(kinds.get(int(number, base)), _KINDS.get(word)) for number, word, _ in zones]
        known = [kind == named for kind, named in found if kind is not None]
        return len(known), sum(known)

    zones = [zone for zone in zones if zone[1][:1].isalpha()]  # and no list among a case's settings
    base = max((10, 16), key=fit) if all(zone[0].isdigit() for zone in zones) else 16
    return {int(number, base): decoded(name).strip('"') for number, _, name in zones}


def _read(contents: _Contents, kind: int, header: list[int], body: bytes, width: int) -> None:
    """Take in one section. ``width`` is that of a binary real number, or 0 for text."""
    zone, first, last = header[:3]
    count = last - first + 1
    if kind in _TREES:
        raise MeshError("it has hanging nodes from adaption; export the mesh before adapting it.")
    if zone and kind in (_CELLS, _FACES):
        contents.kinds[zone] = header[3]
    if zone and (count == 0 or last == 0):
        return  # foamMeshToFluent writes a zone for a patch without faces too.
    if zone == 0:
        contents.totals[kind] = last
    elif kind == _CELLS:
        contents.cell_zones.append((zone, first - 1, last))
    elif kind == _NODES and body:
        values = _binary(body, f"<f{width}") if width else np.array(body.split(), dtype=float)
        dim = header[4] if len(header) > 4 else min(max(len(values) // count, 2), 3)
        contents.points.append((first, _table(values, count, dim, "nodes")))
    elif kind == _FACES and body:
        words = _binary(body, "<i4") if width else [int(word, 16) for word in body.split()]
        faces = _faces(np.asarray(words, dtype=np.int64), count, [*header, 0][4]) - 1
        contents.faces.append(np.column_stack([faces, np.tile([zone, header[3]], (count, 1))]))


def _binary(body: bytes, kind: str) -> np.ndarray:
    return np.frombuffer(body, kind, len(body) // np.dtype(kind).itemsize)


def _table(values: np.ndarray, count: int, width: int, what: str) -> np.ndarray:
    if not 0 < count * width <= len(values):
        raise MeshError(
            f"a section announces {count:,} {what} and holds fewer; the file is truncated or "
            "damaged."
        )
    return values[: count * width].reshape(count, width)


def _faces(words: np.ndarray, count: int, corners: int) -> np.ndarray:
    """Return rows of four nodes and two cells. In a mixed zone, each row starts with its size."""
    if corners in (2, 3, 4):
        rows = _table(words, count, corners + 2, "faces")
        return rows[:, [*np.minimum(range(4), corners - 1), corners, corners + 1]]
    _table(words, count, 5, "faces")
    starts: list[int] = []
    sizes, at = words.tolist(), 0
    while len(starts) < count and at < len(sizes):
        if not 2 <= sizes[at] <= 4:
            raise MeshError(
                f"it has a face with {sizes[at]} nodes. Polyhedra are not read: export the mesh "
                "before its conversion to them."
            )
        starts.append(at)
        at += sizes[at] + 3
    _table(words, 1, at + count - len(starts), "faces")
    size = words[starts][:, None]
    columns = np.hstack([np.minimum(np.arange(4), size - 1), size, size + 1])
    return words[np.array(starts)[:, None] + 1 + columns]


def _mesh(contents: _Contents) -> RawMesh:
    if not contents.points or not contents.faces:
        raise MeshError("it has no nodes or no faces; it is truncated, or no Fluent mesh.")
    points = np.concatenate([x for _, x in sorted(contents.points, key=lambda part: part[0])])
    faces = np.concatenate(contents.faces)
    dim = 2 if (faces[:, 1] == faces[:, 3]).all() else 3  # Not every file states it.
    for kind, count in ((_NODES, len(points)), (_FACES, len(faces))):
        if contents.totals.get(kind, count) != count:
            raise MeshError("it holds other counts than it announces; it is truncated or damaged.")
    nodes, cells = faces[:, :4], faces[:, 4:6]
    if nodes.min() < 0 or nodes.max() >= len(points) or cells.max() >= len(faces):
        raise MeshError("a face uses a node or a cell that the file does not define.")
    if cells.max() < 0:
        raise MeshError("it has only the boundary's faces; mesh the inside too.")
    if not (abs(points) < LARGEST_COORDINATE).all():
        raise MeshError("a node's coordinate is not finite.")

    rank = vertex_order(points.astype(float), nodes)
    facets, whole = cut_faces(nodes, rank) if dim == 3 else (nodes[:, :2], np.arange(len(nodes)))
    facet, side = np.nonzero(cells[whole] >= 0)
    simplices, parents = join(facets[facet], cells[whole[facet], side], rank)
    zones = np.zeros(len(parents), dtype=int)
    for zone, first, end in contents.cell_zones:
        zones[(parents >= first) & (parents < end)] = zone
    named = faces[whole, 7] != _INTERIOR
    shapes = ("line", "triangle", "tetrahedron")[dim - 2 :]
    blocks = [
        Block(shapes[1], simplices, zones),
        Block(shapes[0], facets[named], faces[whole[named], 6]),
    ]
    raw = RawMesh(points.astype(float), blocks, format="Fluent")
    if split := int((np.bincount(parents) > 1).sum()):
        raw.notices.append(f"Split {counted(split, 'cell')} into triangles or tetrahedra.")
    return raw
