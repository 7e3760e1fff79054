"""XDMF as DOLFINx, old DOLFIN, meshio and ParaView write it, with tags in one file or two.

Neither DOLFINx nor meshio reads all of these: one needs the grids' names, the other one grid.
"""

import difflib
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from mesh_gen._errors import MeshError
from mesh_gen._formats.tags import choose_tags
from mesh_gen._formats.text import decoded, normalized
from mesh_gen._limits import EXACT_INTEGERS, SINGLE_PRECISION
from mesh_gen._raw import NO_GROUP, Block, RawMesh, from_vtk
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import facet_vertices
from mesh_gen._words import listed, position, printable

# By the first letters of a TopologyType: the shape, and its node count unless "_6" gives one.
_SHAPES = {
    "polyv": ("point", 1),
    "polyl": ("line", 2),
    "edg": ("line", 2),
    "lin": ("line", 2),
    "tri": ("triangle", 3),
    "qua": ("quadrilateral", 4),
    "polyg": ("polygon", 0),
    "tet": ("tetrahedron", 4),
    "pyr": ("pyramid", 5),
    "wed": ("prism", 6),
    "hex": ("hexahedron", 8),
}
# The codes of a Mixed topology. The first three are followed by their node count.
_MIXED = {1: "polyv", 2: "polyl", 3: "polyg", 4: "tri", 5: "qua", 6: "tet", 7: "pyr", 8: "wed"}
_MIXED |= {9: "hex", 34: "edg_3", 35: "qua_9", 36: "tri_6", 37: "qua_8", 38: "tet_10"}
_MIXED |= {39: "pyr_13", 40: "wed_15", 41: "wed_18", 48: "hex_20", 49: "hex_24", 50: "hex_27"}


def read_xdmf(path: Path, tags: Path | None) -> RawMesh:
    """Read a mesh with the tags in its own file and in ``tags``, or else in a file beside it."""
    mesh = _File(path).read()
    dim = max((block.dim for block in mesh.blocks), default=0)
    if tags is not None:
        try:
            second = _File(tags).read(mesh.points)
        except MeshError as error:
            raise MeshError(f"in its tags, {printable(str(tags))}: {error}") from None
        if all((block.groups == NO_GROUP).all() for block in second.blocks):
            raise MeshError(f"{printable(str(tags))} holds no tags.")
        mesh.blocks += second.blocks
        mesh.notices += second.notices
    elif dim >= 2 and not _tagged(mesh.blocks, dim - 1):
        _add_tags_beside(mesh, path, dim)
    return mesh


def _tagged(blocks: list[Block], dim: int) -> list[Block]:
    return [block for block in blocks if block.dim == dim and (block.groups != NO_GROUP).any()]


def _add_tags_beside(mesh: RawMesh, path: Path, dim: int) -> None:
    """Take the facet tags of the one XDMF file in the folder that fits this mesh."""
    fitting, unfit = {}, []
    for other in sorted(path.parent.iterdir()):
        if other.suffix.lower() not in (".xdmf", ".xmf") or other == path or not other.is_file():
            continue
        try:
            file = _File(other)
            if file.tags_facets(dim):
                unfit.append(other.name)
                facets = _tagged(file.read(mesh.points).blocks, dim - 1)
                if facets and _are_faces(facets, mesh.blocks, dim):
                    fitting[unfit.pop()] = facets
        except (MeshError, OSError, ValueError, LookupError):
            continue  # other people's files may lie there too
    likeness = {name: difflib.SequenceMatcher(a=name, b=path.name).ratio() for name in fitting}
    best = [name for name in fitting if likeness[name] == max(likeness.values())]
    if len(best) > 1:
        raise MeshError(
            f"the facet tags could be in {listed(map(printable, best))}; name one with `tags`."
        )
    if best:
        mesh.blocks += fitting[best[0]]
        mesh.notices.append(f"Took the facet tags from {printable(best[0])}.")
    elif unfit:
        mesh.notices.append(
            f"The facet tags in {listed(map(printable, unfit), limit=3)} do not fit this mesh; "
            "name the file with `tags` to see why."
        )


def _are_faces(facets: list[Block], blocks: list[Block], dim: int) -> bool:
    faces = []
    for block in blocks:
        if block.shape == "quadrilateral" and dim == 2:
            faces.append(block.nodes[:, [[0, 1], [1, 2], [2, 3], [3, 0]]].reshape(-1, 2))
        elif block.dim == dim:
            faces.append(block.nodes[:, facet_vertices(dim)].reshape(-1, dim))
    known = sum(map(len, faces))
    rows = np.concatenate(faces + [block.nodes[:, :dim] for block in facets])
    return bool(rows.min() >= 0 and (rank_rows(np.sort(rows))[1] < known).all())


class _File:
    """One XDMF file, whose arrays are read on demand."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        text = re.sub(r"^\s*<\?xml[^>]*>", "", decoded(normalized(path.read_bytes())))
        try:
            self.root = ElementTree.fromstring(text)
        except ElementTree.ParseError as error:
            raise MeshError(f"the XML is truncated or damaged: {error}.") from None
        for series in self.root.findall(".//Grid[@CollectionType='Temporal']"):
            for later in series.findall("Grid")[1:]:
                series.remove(later)
        self.grids = [g for g in self.root.iter("Grid") if g.find("Topology") is not None]
        if not self.grids:
            raise MeshError("it has no XDMF Grid with a Topology.")

    def tags_facets(self, dim: int) -> bool:
        """Tell from the XML alone whether a grid of facets carries an attribute."""
        facet = "line" if dim == 2 else "triangle"
        return any(
            _shape(_kind(grid))[0] == facet and grid.find("Attribute") is not None
            for grid in self.grids
            if _kind(grid) != "mixed"
        )

    def read(self, points: np.ndarray | None = None) -> RawMesh:
        """Read all grids, in terms of ``points`` or else of the main grid's points."""
        notices: list[str] = []
        grids = [(self._blocks(grid, notices), self._points(grid)) for grid in self.grids]
        grids.sort(key=lambda grid: -max((block.dim for block in grid[0]), default=0))
        if points is None:
            points = next((own for _, own in grids if own is not None), None)
        if points is None:
            raise MeshError("it has no Geometry. Is this the file of tags, not of the mesh?")
        blocks = [_moved(block, own, points) for some, own in grids for block in some]
        return RawMesh(points, blocks, format="XDMF", notices=notices)

    def _points(self, grid: Element) -> np.ndarray | None:
        """Return the grid's own points, or None if it borrows them from the mesh."""
        geometry = grid.find("Geometry")
        if geometry is None or geometry.find("DataItem") is None:
            return None
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise MeshError(f"the GeometryType '{printable(kind)}' is not read.")
        arrays = [self._array(item).astype(float) for item in geometry.findall("DataItem")]
        if "_" in kind:
            return np.column_stack([array.ravel() for array in arrays])
        return arrays[0].reshape(-1, len(kind))

    def _blocks(self, grid: Element, notices: list[str]) -> list[Block]:
        topology = grid.findall("Topology")[0]
        if (item := topology.find("DataItem")) is None:
            raise MeshError("a Topology lists no cells; structured grids are not read.")
        stored = self._array(item)
        if not (np.abs(stored) < EXACT_INTEGERS).all() or (stored % 1).any():
            raise MeshError("a Topology holds node numbers that are not whole.")
        data = stored.astype(np.int64).ravel()
        if _kind(grid) == "mixed":
            parts = _unmix(data)
        else:
            shape, width = _shape(_kind(grid))
            width = int(topology.get("NodesPerElement", width))
            if width < 1 or len(data) % width:
                raise MeshError(f"a Topology does not hold {width} nodes for each {shape}.")
            nodes = data.reshape(-1, width) - int(topology.get("BaseOffset", 0))
            parts = [(shape, nodes, np.arange(len(nodes)))]
        arrays = {
            attribute.get("Name", ""): self._array(item)
            for attribute in grid.findall("Attribute")
            for item in attribute.findall("DataItem")[:1]
            if attribute.get("Center", "").lower() == "cell"
        }
        groups = choose_tags(arrays, sum(len(nodes) for _, nodes, _ in parts), notices)
        return [from_vtk(shape, nodes, groups[rows]) for shape, nodes, rows in parts]

    def _array(self, item: Element) -> np.ndarray:
        if reference := item.get("Reference"):
            target = (item.text or "").strip() if reference == "XML" else reference
            found = self.root.find(re.sub(r"^/Xdmf", ".", target))
            if found is None:
                raise MeshError(f"the Reference '{printable(target)}' leads nowhere.")
            item = found
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage == "XML":
            array = np.array(text.split(), dtype=float)
        elif storage == "HDF":
            name, _, dataset = text.rpartition(":")
            array = self._dataset(self.folder / name.replace("\\", "/"), dataset)
        else:
            raise MeshError(f"data of Format '{printable(storage)}' are not read; use HDF or XML.")
        announced = [int(n) for n in item.get("Dimensions", str(array.size)).split()]
        if array.size != np.prod(announced, dtype=object):
            raise MeshError(
                f"an array has {array.size:,} numbers where the XML announces "
                f"{' × '.join(map(str, announced))}; it is truncated, or from another mesh."
            )
        return array

    def _dataset(self, path: Path, dataset: str) -> np.ndarray:
        if not path.is_file() and (self.folder / path.name).is_file():
            path = self.folder / path.name  # the pair was moved, and the XML names the old folder
        name = printable(path.name)
        if not path.is_file():
            raise MeshError(f"its data file {name} is missing; keep the two together.")
        try:
            with h5py.File(path, "r", locking=False) as file:
                return np.asarray(file[dataset][()])
        except KeyError:
            raise MeshError(f"its data file {name} has no {printable(dataset)}.") from None
        except OSError as error:
            raise MeshError(f"its data file {name} is truncated or damaged: {error}.") from None


def _kind(grid: Element) -> str:
    topology = grid.findall("Topology")[0]
    return (topology.get("TopologyType") or topology.get("Type") or "").strip().lower()


def _shape(kind: str) -> tuple[str, int]:
    for start, (shape, width) in _SHAPES.items():
        if kind.startswith(start):
            digits = re.search(r"\d+$", kind)
            return shape, int(digits[0]) if digits else width
    raise MeshError(f"the TopologyType '{printable(kind)}' is not read.")


def _unmix(data: np.ndarray) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Split a Mixed topology into (shape, nodes, the elements' places in the list)."""
    shapes = {code: _shape(kind) for code, kind in _MIXED.items()}
    found = defaultdict(list)
    at = row = 0
    while at < len(data):
        code = int(data[at])
        if code not in shapes:
            raise MeshError(f"the cell type {code} of its Mixed topology is not read.")
        shape, width = shapes[code]
        at += 1
        if code <= 3 and at < len(data):
            width, at = int(data[at]), at + 1
        if not 0 < width <= len(data) - at:
            raise MeshError("its Mixed topology is truncated.")
        found[shape, width].append((at, row))
        at, row = at + width, row + 1
    tables = {key: np.array(entries) for key, entries in found.items()}
    return [(shape, data[t[:, :1] + np.arange(n)], t[:, 1]) for (shape, n), t in tables.items()]


def _moved(block: Block, own: np.ndarray | None, points: np.ndarray) -> Block:
    """Express a block in the mesh's points, matching by position if it has its own."""
    if own is None or own is points:
        return block
    own, points = (np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) for x in (own, points))
    if np.array_equal(own, points) or not block.nodes.size:
        return block
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    distances, rows = KDTree(points).query(own[block.nodes])
    if (far := distances > SINGLE_PRECISION * np.ptp(points, axis=0).max()).any():
        place = position(own[block.nodes[far][0]])
        raise MeshError(f"a {block.shape} has a node at {place}, where the mesh has none.")
    return replace(block, nodes=rows)
