"""Legacy DOLFIN's XML meshes, with their markers in the file or beside it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.text import unpacked
from mesh_gen._limits import UNSET_MARKER
from mesh_gen._raw import NO_GROUP, Block, RawMesh
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import facet_vertices
from mesh_gen._words import printable

_COLUMNS = {
    "vertex": ("index", "x", "y", "z"),
    "triangle": ("index", "v0", "v1", "v2"),
    "tetrahedron": ("index", "v0", "v1", "v2", "v3"),
    "value": ("cell_index", "local_entity", "value"),
    "entity": ("index", "value"),
}
_MARKERS = ("mesh_value_collection", "mesh_function", "meshfunction")
# What dolfin-convert and DOLFIN's demos append to the mesh's name.
_SUFFIXES = ("facet_region", "physical_region", "facets", "boundaries", "subdomains")

_LEAST_OUTSIDE = 0.25
"""If a smaller share of the marked facets lies on the boundary, their numbering is another one."""


@dataclass
class _Document:
    """The rows of each tag, by the dimension of the markers that they are in, or else by −1."""

    rows: dict[tuple[str, int], list[list[str]]] = field(default_factory=lambda: defaultdict(list))
    sizes: dict[str, int] = field(default_factory=dict)
    dim: int = -1

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _COLUMNS:
            row = [attributes.get(name, "0" if name == "z" else "") for name in _COLUMNS[tag]]
            self.rows[tag, self.dim if tag in ("value", "entity") else -1].append(row)
        elif tag in _MARKERS:
            self.dim = int(attributes.get("dim", -1))
        elif tag in ("vertices", "cells"):
            self.sizes[tag] = int(attributes["size"])


def marker_files(path: Path) -> list[Path]:
    """Return the files beside a mesh whose names say that they hold its markers."""
    stem = re.sub(r"\.xml(\.gz)?$", "", path.name, flags=re.I)
    names = [f"{stem}_{suffix}.xml{packed}" for suffix in _SUFFIXES for packed in ("", ".gz")]
    return [other for name in names if (other := path.with_name(name)).is_file()]


def read_dolfin(path: Path, tags: Path | None) -> RawMesh:
    """Read a mesh. Markers in ``tags`` win over its own, and those over the files beside it."""
    document = _parse(path)
    shape = "tetrahedron" if ("tetrahedron", -1) in document.rows else "triangle"
    if not document.sizes:
        raise MeshError("it holds no DOLFIN mesh. If it holds markers, give it as `tags`.")
    points = _in_order(document, "vertex", "vertices", float)
    cells = np.sort(_in_order(document, shape, "cells", np.int64), axis=1)
    if cells.min() < 0 or cells.max() >= len(points):
        raise MeshError(f"a {shape} uses a node that the file does not define.")
    raw, dim = RawMesh(points, [], format="DOLFIN XML"), cells.shape[1] - 1
    sources = [(other, _parse(other)) for other in [tags] if other] + [(path, document)]
    sources += [(other, _parse(other)) for other in marker_files(path) if other != tags]
    facets = cells[:, facet_vertices(dim)].reshape(-1, dim)
    for own, table, name in ((dim, cells, shape), (dim - 1, facets, ("line", "triangle")[dim - 2])):
        groups = np.full(len(table), NO_GROUP)
        for file, each in sources:
            if ("value", own) in each.rows or ("entity", own) in each.rows:
                groups = _groups(each, own, table, len(cells), file)
                if file not in (path, tags):
                    raw.notices.append(f"Took markers from {printable(file.name)}.")
                break
        raw.blocks.append(Block(name, table, groups))
    if tags and not any(kind in ("value", "entity") for kind, _ in sources[0][1].rows):
        raise MeshError(f"{printable(tags.name)} holds no markers.")
    return raw


def _parse(path: Path) -> _Document:
    def refuse(*_: object) -> None:
        raise MeshError("it declares XML entities, which no DOLFIN file does.")

    document, parser = _Document(), expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = document.start, refuse
    parser.Parse(unpacked(path.read_bytes()).lstrip(), True)
    return document


def _in_order(document: _Document, tag: str, what: str, kind: type) -> np.ndarray:
    rows, size = document.rows[tag, -1], document.sizes.get(what, 0)
    if len(rows) != size or not size:
        raise MeshError(f"it announces {size:,} {what} and has {len(rows):,}; it is damaged.")
    table: np.ndarray = np.array(rows, dtype=kind)
    table = table[np.argsort(table[:, 0])]
    if (table[:, 0] != np.arange(size)).any():
        raise MeshError(f"its {what} are not numbered from 0 without gaps.")
    return table[:, 1:]


def _groups(document: _Document, dim: int, table: np.ndarray, cells: int, file: Path) -> np.ndarray:
    """Return the marker of each row of ``table``: the cells, or all sides of all cells."""
    by_cell = ("value", dim) in document.rows
    rows = np.array(document.rows["value" if by_cell else "entity", dim], dtype=float)
    values = np.where((rows[:, -1] >= 0) & (rows[:, -1] < UNSET_MARKER), rows[:, -1], NO_GROUP)
    each = len(table) // cells
    numbers, first = rank_rows(table) if each > 1 else (np.arange(cells), np.arange(cells))
    places = rows[:, 0] * each + rows[:, 1] if by_cell else rows[:, 0]
    size = len(table) if by_cell else len(first)
    if not ((places >= 0) & (places < size)).all() or (not by_cell and len(rows) != size):
        raise MeshError(f"the markers in {printable(file.name)} are those of another mesh.")
    marks = np.full(size, NO_GROUP)
    marks[places.astype(int)] = values
    if by_cell or each == 1:
        return marks
    # The file does not say how its facets were numbered: by their vertices, or as the cells first
    # meet them. The right order is the one that tells the outside from the inside best.
    outside = np.bincount(numbers)[numbers] == 1
    kinds, counts = np.unique(marks, return_counts=True)
    orders = [marks[numbers], marks[np.argsort(np.argsort(first))[numbers]]]
    best = max(orders, key=lambda found: (found[outside] != kinds[counts.argmax()]).sum())
    marked = best != kinds[counts.argmax()]
    if marked.any() and outside[marked].mean() < _LEAST_OUTSIDE:
        raise MeshError(
            f"the markers in {printable(file.name)} lie mostly inside the mesh, so their numbering "
            "is unknown. Save them with DOLFIN as a MeshValueCollection, or as XDMF."
        )
    return best
