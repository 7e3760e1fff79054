"""gmsh's formats 2.2 and 4.1, text and binary.

gmsh itself is not asked to read them: it runs what it does not recognise as a script, and returns
an empty mesh for some harmless oddities. meshio loses the second group of an element.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.sections import BinarySection, Section, TextSection, closing_line
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._raw import NO_GROUP, Block, RawMesh, by_row
from mesh_gen._words import printable

# For each shape, gmsh's type numbers and their node counts.
_SHAPES = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
}
_TYPES = {code: (shape, n) for shape, codes in _SHAPES.items() for code, n in codes.items()}

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]{0,8})[ \t]+([01])[ \t]+(\d{1,2})[ \t\r]*\n")
_OPENING = re.compile(rb"\$(\w{1,60})[ \t\r]*\n?")
_NAME = re.compile(rb"\s*(\d)\s+-?(\d{1,18})\s+(.*)")


def read_msh(data: bytes) -> RawMesh:
    """Parse the bytes of a .msh file."""
    header = _HEADER.search(data)
    if not header or header[2] == b"0":
        data = normalized(data)
        header = _HEADER.search(data)
    if not header:
        raise MeshError(
            "this is no gmsh mesh of format 2.2 or 4.1: it has no valid $MeshFormat header. "
            "A gmsh script must be named .geo."
        )
    version, binary, size = header[1].decode(), header[2] == b"1", int(header[3])
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise MeshError(
            f"gmsh format {version} is not read. Convert it: gmsh FILE -save -format msh41 -o NEW"
        )
    endian = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[header.end() : header.end() + 4], "")
    if binary and (not endian or size not in (4, 8)):
        raise MeshError("the binary $MeshFormat header is damaged; was the file copied as text?")

    contents = _Contents()
    readers = contents.readers(version, binary)
    at = closing_line("MeshFormat", data, header.end())[1]
    while opening := _OPENING.search(data, at):
        name, start = opening[1].decode(), opening.end()
        if name in readers:
            section = (
                BinarySection(name, data, start, endian, size)
                if binary
                else TextSection(name, data, start)
            )
            readers[name](section)
            at = section.finish()
        else:
            end, at = closing_line(name, data, start)
            if name == "PhysicalNames":
                contents.read_names(data[start:end])
            elif name == "ParametricNodes":
                raise MeshError("parametric nodes are read only in format 4.1; save it as that.")
    return contents.mesh(f"gmsh {version}, {'binary' if binary else 'text'}")


class _Contents:
    """What the sections have given so far, with nodes still under the file's own numbers."""

    def __init__(self) -> None:
        self.numbers: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.elements: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self.entities: dict[tuple[int, int], list[int]] = {}
        self.names: dict[tuple[int, int], str] = {}

    def readers(self, version: str, binary: bool) -> dict:
        if version == "4.1":
            return {
                "Entities": self.read_entities,
                "PartitionedEntities": self.read_entities,
                "Nodes": self.read_nodes_4,
                "Elements": self.read_elements_4,
            }
        elements = self.read_binary_elements_2 if binary else self.read_text_elements_2
        return {"Nodes": self.read_nodes_2, "Elements": elements}

    def read_names(self, text: bytes) -> None:
        for line in [line for line in text.split(b"\n") if line.strip()][1:]:
            entry = _NAME.fullmatch(line)
            if not entry:
                shown = printable(decoded(line.strip()[:60]))
                raise MeshError(f"'{shown}' in $PhysicalNames is not: dimension number \"name\".")
            self.names[int(entry[1]), int(entry[2])] = decoded(entry[3].strip().strip(b'"'))

    def read_nodes_2(self, section: Section) -> None:
        numbers, points = section.numbered_points(section.count_line())
        self.numbers.append(numbers)
        self.points.append(points)

    def read_text_elements_2(self, section: Section) -> None:
        """Rows of: number, type, count of tags, the tags, the nodes."""
        left = section.count_line()
        while left > 0:
            _, code, tags = _ahead(section, 3)
            width = 3 + tags + _node_count(code)
            rows = _similar_rows(section, width, slice(1, 3), left)
            self._add_2(code, rows[:, 3:], tags)
            left -= len(rows)

    def read_binary_elements_2(self, section: Section) -> None:
        """Batches of: type, count of rows, count of tags, then rows of number, tags and nodes."""
        left = section.count_line()
        while left > 0:
            code, count, tags = _ahead(section, 3)
            if not 0 < count <= left:
                section.fail("has a batch that contradicts its count of elements")
            width = 1 + tags + _node_count(code)
            batches = _similar_rows(section, 3 + count * width, slice(0, 3), left // count)
            rows = batches[:, 3:].reshape(-1, width)
            self._add_2(code, rows[:, 1:], tags)
            left -= len(rows)

    def _add_2(self, code: int, rows: np.ndarray, tags: int) -> None:
        groups = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        self.elements[code].append((rows[:, tags:], np.where(groups == 0, NO_GROUP, groups)))

    def read_entities(self, section: Section) -> None:
        partitioned = section.name == "PartitionedEntities"
        if partitioned:
            section.one("size")
            section.take(2 * section.one("size"), "int")
        for dim, count in enumerate(section.take(4, "size")):
            for _ in range(count):
                entity, parent_dim = section.one("int"), dim
                if partitioned:
                    parent_dim = int(section.take(2, "int")[0])
                    section.take(section.one("size"), "int")
                section.take(6 if dim else 3, "real")
                groups = np.abs(section.take(section.one("size"), "int"))
                # A cut between partitions carries the groups of the region that it cuts.
                self.entities[dim, entity] = sorted(set(groups)) if parent_dim == dim else []
                if dim:
                    section.take(section.one("size"), "int")

    def read_nodes_4(self, section: Section) -> None:
        for dim, _, parametric, count in _entity_blocks(section):
            width = 3 + (dim if parametric else 0)
            self.numbers.append(section.take(count, "size"))
            self.points.append(section.take(count * width, "real").reshape(-1, width)[:, :3])

    def read_elements_4(self, section: Section) -> None:
        for dim, entity, code, count in _entity_blocks(section):
            width = 1 + _node_count(code)
            nodes = section.take(count * width, "size").reshape(-1, width)[:, 1:]
            for group in self.entities.get((dim, entity)) or [NO_GROUP]:
                self.elements[code].append((nodes, np.full(count, group)))

    def mesh(self, description: str) -> RawMesh:
        if not sum(map(len, self.numbers)):
            raise MeshError("the file has no nodes; it is truncated, or was saved before meshing.")
        blocks = [
            Block(_TYPES[code][0], *map(np.concatenate, zip(*parts, strict=True)))
            for code, parts in self.elements.items()
        ]
        points, blocks = by_row(np.concatenate(self.numbers), np.concatenate(self.points), blocks)
        return RawMesh(points, blocks, self.names, description)


def _node_count(code: int) -> int:
    if code not in _TYPES:
        raise MeshError(
            f"gmsh's element type {code} is not read. Use triangles or tetrahedra of order 1 to 3."
        )
    return _TYPES[code][1]


def _entity_blocks(section: Section) -> Iterator[tuple[int, int, int, int]]:
    """Yield the header of each block of format 4.1; the caller reads the block itself."""
    for _ in range(section.take(4, "size")[0]):
        dim, entity, kind = section.take(3, "int").tolist()
        if not 0 <= dim <= 3:
            section.fail(f"has a block of dimension {dim}")
        yield dim, entity, kind, section.one("size")


def _ahead(section: Section, count: int) -> list[int]:
    values = section.whole(section.peek("int")[:count])
    if len(values) < count or values[-1] < 0:
        section.fail("holds less than its counts announce; the file is truncated or damaged")
    return values.tolist()


def _similar_rows(section: Section, width: int, key: slice, limit: int) -> np.ndarray:
    """Read the next row and those after it that share its ``key`` columns, and so its width.

    The window doubles, which keeps the cost linear however often the element type changes.
    """
    values = section.peek("int")
    limit = min(limit, len(values) // width)
    count = 1
    while count < limit:
        window = values[count * width : min(2 * count, limit) * width].reshape(-1, width)
        differs = (window[:, key] != values[key]).any(axis=1)
        if differs.any():
            count += int(differs.argmax())
            break
        count += len(window)
    return section.take(count * width, "int").reshape(count, width)
