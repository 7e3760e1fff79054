"""Abaqus input files: nodes, elements, element sets and surfaces.

meshio ignores *SURFACE, which is how Abaqus marks a boundary, and can give a set the wrong cells.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._raw import Block, RawMesh, by_row, face_of, from_vtk
from mesh_gen._words import printable

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "prism"}
_SOLIDS |= {15: "prism", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# The corners of the faces S1, S2, ...
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "prism": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def read_abaqus(path: Path) -> RawMesh:
    """Read one part. Sets and surfaces become groups, numbered in the order of the file."""
    deck = _Deck()
    for keyword, options, rows in _cards(decoded(normalized(path.read_bytes()))):
        deck.read(keyword, options, rows)
    return deck.mesh()


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    """Yield each keyword with its options and the fields of its data lines."""
    text = re.sub(r"^[ \t]*\*\*.*", "", text, flags=re.M)
    for card in re.split(r"^[ \t]*\*", text, flags=re.M)[1:]:
        head, *lines = card.split("\n")
        keyword, *settings = (word.strip() for word in head.split(","))
        pairs = (setting.partition("=") for setting in settings)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        rows = [line.rstrip(", \t").split(",") for line in lines if line.strip(", \t")]
        yield keyword.upper(), options, rows


class _Deck:
    """What the cards have given so far. Names are kept in capitals, as Abaqus compares them."""

    def __init__(self) -> None:
        self.nodes: list[list[str]] = []
        self.elements: list[tuple[str, np.ndarray]] = []  # the shape; rows of number and nodes
        self.sets: dict[str, list[np.ndarray]] = defaultdict(list)
        self.faces: dict[str, list[tuple[np.ndarray, str]]] = defaultdict(list)
        self.spelling: dict[str, str] = {}
        self.placed = False

    def read(self, keyword: str, options: dict[str, str], rows: list[list[str]]) -> None:
        if keyword == "INCLUDE" or (keyword in ("NODE", "ELEMENT") and "INPUT" in options):
            raise MeshError("it includes other files, which are not followed; export one file.")
        if keyword == "NODE":
            self.nodes += [[*row, "0", "0"][:4] for row in rows]
        elif keyword == "ELEMENT":
            shape, width = _element_type(options.get("TYPE", "").upper())
            table = _numbers([field for row in rows for field in row])
            if len(table) % (width + 1):
                raise MeshError(f"the file is truncated: a {shape} lacks some of its nodes.")
            table = table.reshape(-1, width + 1)
            if (shape, width) == ("line", 3):
                table = table[:, [0, 1, 3, 2]]  # Abaqus lists the middle node in the middle
            self.elements.append((shape, table))
            if "ELSET" in options:
                self.sets[self._name(options["ELSET"])].append(table[:, 0])
        elif keyword == "ELSET":
            members = [self._members(row, "GENERATE" in options) for row in rows]
            self.sets[self._name(options["ELSET"])] += members
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self.faces[self._name(options["NAME"])] += [
                (self._members(row[:1]), "".join(row[1:2]).strip().upper()) for row in rows
            ]
        elif keyword == "INSTANCE":
            if self.placed or rows:
                raise MeshError("it has several or moved instances; export it without parts.")
            self.placed = True

    def _name(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def _members(self, row: list[str], generate: bool = False) -> np.ndarray:
        if generate:
            first, last, step = [*_numbers(row).tolist(), 1][:3]
            defined = np.concatenate([table[:, 0] for _, table in self.elements])
            return defined[(defined >= first) & (defined <= last) & ((defined - first) % step == 0)]
        parts = []
        for field in row:
            name = field.strip().strip('"').upper()
            name = name if name in self.sets else name.rpartition(".")[2]  # Part-1.Set
            parts += self.sets[name] if name in self.sets else [_numbers([name])]
        return np.unique(np.concatenate(parts)) if parts else np.empty(0, dtype=int)

    def mesh(self) -> RawMesh:
        if not self.nodes:
            raise MeshError("it has no *NODE.")
        blocks = [from_vtk(shape, table[:, 1:]) for shape, table in self.elements]
        names = {}
        # Abaqus/CAE builds its surfaces from sets of its own, whose names start with "_".
        public = [name for name in self.spelling if not name.startswith("_")]
        for number, name in enumerate(public, 1):
            whole = [(np.concatenate(self.sets[name]), "")] if self.sets.get(name) else []
            by_side = defaultdict(list)
            for members, side in whole + self.faces.get(name, []):
                by_side[side].append(members)
            for side, parts in by_side.items():
                for block in self._blocks(np.concatenate(parts), side, number):
                    blocks.append(block)
                    names[block.dim, number] = self.spelling[name]
        numbers = _numbers([row[0] for row in self.nodes])
        points = np.array([row[1:] for row in self.nodes], dtype=float)
        return RawMesh(*by_row(numbers, points, blocks), names, "Abaqus")

    def _blocks(self, members: np.ndarray, side: str, number: int) -> Iterator[Block]:
        """Yield those elements, or their faces if ``side`` is S1, S2, ..."""
        for shape, table in self.elements:
            if len(nodes := table[np.isin(table[:, 0], members), 1:]):
                groups = np.full(len(nodes), number)
                if re.fullmatch(r"[SE][1-9]", side) and shape in _FACES:
                    yield face_of(nodes, _FACES[shape].split()[int(side[1]) - 1], number)
                else:
                    yield from_vtk(shape, nodes, groups)


def _element_type(name: str) -> tuple[str, int]:
    """Return the shape and the node count. The physics that the name stands for is ignored."""
    if beam := re.match(r"B[23]([12])", name):
        return "line", int(beam[1]) + 1
    if truss := re.match(r"(?:T[23]D|R2D|DC1D)([23])", name):
        return "line", int(truss[1])
    solid = re.match(r"[A-Z]*[CF]3D(\d+)", name)
    if solid and int(solid[1]) in _SOLIDS:
        return _SOLIDS[int(solid[1])], int(solid[1])
    plane = re.match(r"(?:CP[SE]|[A-Z]*(?:2D|AX|[MR]3D)|D?S|STRI)(\d)", name)
    if plane and int(plane[1]) in _PLANES:
        return _PLANES[int(plane[1])], int(plane[1])
    raise MeshError(f"Abaqus's element type '{printable(name)}' is not read.")


def _numbers(fields: list[str]) -> np.ndarray:
    return np.array([int(field) for field in fields], dtype=np.int64)
