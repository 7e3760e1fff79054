"""SU2's own format. meshio reads it too, but drops the markers' names."""

import re

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._raw import NO_GROUP, Block, RawMesh, from_vtk
from mesh_gen._words import printable

# By VTK's numbers: the shape and the node count. gmsh writes the quadratic ones too.
_TYPES = {
    "1": ("point", 1),
    "3": ("line", 2),
    "5": ("triangle", 3),
    "9": ("quadrilateral", 4),
    "10": ("tetrahedron", 4),
    "12": ("hexahedron", 8),
    "13": ("prism", 6),
    "14": ("pyramid", 5),
    "21": ("line", 3),
    "22": ("triangle", 6),
    "23": ("quadrilateral", 8),
    "24": ("tetrahedron", 10),
    "25": ("hexahedron", 20),
    "26": ("prism", 15),
    "27": ("pyramid", 13),
    "28": ("quadrilateral", 9),
    "29": ("hexahedron", 27),
    "32": ("prism", 18),
}


def read_su2(data: bytes) -> RawMesh:
    """Read one zone. The markers, if it has any, are numbered in the order of the file."""
    text = re.sub(r"%.*", "", decoded(normalized(data)))
    cards = re.split(r"^[ \t]*(\w+)[ \t]*=(.*)", text, flags=re.M)[1:]
    numbers: dict[str, int] = {}
    raw, marker, dim, markers, read = RawMesh(np.empty((0, 0)), [], format="SU2"), NO_GROUP, 0, 0, 0
    for key, value, body in zip(cards[::3], cards[1::3], cards[2::3], strict=True):
        key = key.upper()
        if key == "NZONE" and _count(key, value) > 1:
            raise MeshError("it has several zones; save each as a file of its own.")
        if key == "NDIME":
            dim = _count(key, value)
        elif key == "NMARK":
            markers = _count(key, value)
        elif key == "MARKER_TAG":
            marker = numbers.setdefault(value.strip().strip("'\""), len(numbers) + 1)
        elif key == "NPOIN":
            rows = _rows(key, value, re.sub("[dD]", "e", body))  # Fortran's exponents
            raw.points = np.array([row[:dim] for row in rows], dtype=float)
        elif key == "NELEM":
            raw.blocks += _blocks(_rows(key, value, body), NO_GROUP)
        elif key == "MARKER_ELEMS":
            if marker != numbers.get("SEND_RECEIVE"):  # which lists the nodes of periodic copies
                raw.blocks += _blocks(_rows(key, value, body), marker)
            read += 1
    if not raw.points.size or read < markers:
        raise MeshError("the file is truncated, or no SU2 mesh: points or markers are missing.")
    raw.names = {(dim - 1, number): name for name, number in numbers.items()}
    return raw


def _count(key: str, value: str) -> int:
    if not (number := re.match(r"\s*(\d{1,18})\b", value)):
        raise MeshError(f"{key} needs a count, not '{printable(value.strip()[:40])}'.")
    return int(number[1])


def _rows(key: str, value: str, body: str) -> list[list[str]]:
    rows = [row for line in body.split("\n") if (row := line.split())]
    if len(rows) != (count := _count(key, value)):
        raise MeshError(
            f"{key} announces {count:,} rows, but {len(rows):,} follow; the file is truncated or "
            "damaged."
        )
    return rows


def _blocks(rows: list[list[str]], group: int) -> list[Block]:
    blocks = []
    for code in sorted({row[0] for row in rows}):
        if code not in _TYPES:
            raise MeshError(f"SU2's element type '{printable(code[:20])}' is not read.")
        shape, width = _TYPES[code]
        own = [row[1 : width + 1] for row in rows if row[0] == code]
        if min(map(len, own)) < width:
            raise MeshError(f"the file is truncated: a {shape} lacks some of its nodes.")
        blocks.append(from_vtk(shape, np.array(own, dtype=np.int64), np.full(len(own), group)))
    return blocks
