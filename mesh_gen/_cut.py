"""Cut a mesh open along facets inside it, so that each side of a thin wall has its own nodes."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh
from mesh_gen._elements import as_block
from mesh_gen._errors import MeshError
from mesh_gen._groups import Group
from mesh_gen._raw import Block, RawMesh
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import basis, facet_vertices, lattice
from mesh_gen._words import counted, listed


@dataclass
class _Pieces:
    """Cells, with the cell and the sides (as cell × (d + 1) + facet, or −1) that they come from."""

    cells: np.ndarray
    nodes: np.ndarray
    parents: np.ndarray
    sides: np.ndarray


def cut(mesh: CoarseMesh, numbers: Collection[int]) -> CoarseMesh:
    """Make both sides of these groups' interior facets boundary. A free rim stays whole."""
    walls = [group for group in mesh.boundaries if group.number in numbers]
    sheet = np.concatenate([group.sheet for group in walls])
    sides = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
    pieces = _Pieces(mesh.cells, mesh.nodes, np.arange(len(sides)), sides)
    while True:
        on_wall = np.isin(pieces.sides, sheet)
        opened, outside, parts = _open(pieces.cells, on_wall)
        if parts > 1:
            raise MeshError(
                f"the thin wall {listed(map(str, walls))} parts the fluid into {parts} pieces, "
                "each with a pressure level of its own. Leave a gap, or choose one with `regions`."
            )
        if not (stuck := _stuck(pieces.cells, opened, on_wall, outside)):
            break
        for simplex in stuck:
            pieces = _with_centre(pieces, simplex, mesh.order)
    pieces.cells = opened
    names = listed(f"{group} ({counted(group.inside, 'facet')})" for group in walls)
    raw = _raw(mesh, pieces)
    raw.notices = [*mesh.changes, f"Cut the mesh open along {names}: both sides are boundary."]
    return clean(raw, slit=True)


def _open(cells: np.ndarray, on_wall: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Give one vertex to the corners that reach each other around it without crossing a wall.

    Returns:
        The cells in those vertices, which sides are boundary, and the number of pieces.
    """
    width = cells.shape[1]
    corners = np.arange(cells.size).reshape(cells.shape)[:, facet_vertices(width - 1)]
    corners = corners.reshape(cells.size, -1)
    corners = np.take_along_axis(corners, np.argsort(cells.flat[corners], axis=1), axis=1)
    facets, first = rank_rows(cells.flat[corners])
    joined = (np.bincount(facets)[facets] == 2) & ~on_wall.ravel()
    here, there = corners[joined].ravel(), corners[first[facets[joined]]].ravel()

    def components(a: np.ndarray, b: np.ndarray, size: int) -> tuple[int, np.ndarray]:
        return connected_components(coo_array((np.ones(len(a)), (a, b)), (size, size)), False)

    vertices = components(here, there, cells.size)[1].reshape(cells.shape)
    parts = components(here // width, there // width, len(cells))[0]
    return vertices, ~joined.reshape(cells.shape), parts


def _stuck(
    cells: np.ndarray, opened: np.ndarray, on_wall: np.ndarray, outside: np.ndarray
) -> list[tuple[int, ...]]:
    """Return the edges, or else the facets, that stay shut since they join only rim vertices."""
    corners = facet_vertices(cells.shape[1] - 1)
    old, new, wall = cells[:, corners][outside], opened[:, corners][outside], on_wall[outside]
    trials = [(old, new, wall, 1)]
    if len(corners) == 4:
        edges = facet_vertices(2)
        pairs = (old[:, edges].reshape(-1, 2), new[:, edges].reshape(-1, 2))
        trials.insert(0, (*pairs, np.repeat(wall, 3), 2))
    for before, after, ours, usual in trials:
        numbers = rank_rows(np.sort(after, axis=1))[0]
        if (shut := ours & (np.bincount(numbers)[numbers] > usual)).any():
            return sorted(set(map(tuple, np.sort(before[shut], axis=1).tolist())))
    return []


def _with_centre(pieces: _Pieces, simplex: tuple[int, ...], order: int) -> _Pieces:
    """Split the cells around an edge or a facet at its centre."""
    among = np.isin(pieces.cells, simplex)
    around = among.sum(axis=1) == len(simplex)
    rows, moved = np.nonzero(among & around[:, None])
    young, dim = np.arange(len(rows)), pieces.cells.shape[1] - 1
    corners = np.tile(np.eye(dim + 1), (len(rows), 1, 1))
    corners[young, moved] = among[rows] / len(simplex)
    cells, sides = pieces.cells[rows], np.where(among[rows], -1, pieces.sides[rows])
    cells[young, moved], sides[young, moved] = pieces.cells.max() + 1, pieces.sides[rows, moved]
    nodes = basis(order, lattice(dim, order) @ corners) @ pieces.nodes[rows]
    new = (cells, nodes, pieces.parents[rows], sides)
    old = (pieces.cells, pieces.nodes, pieces.parents, pieces.sides)
    return _Pieces(*(np.concatenate([a[~around], b]) for a, b in zip(old, new, strict=True)))


def _raw(mesh: CoarseMesh, pieces: _Pieces) -> RawMesh:
    def moved(group: Group, origins: np.ndarray, members: np.ndarray) -> Group:
        return replace(group, members=np.flatnonzero(np.isin(origins, members)))

    boundaries = [
        moved(group, pieces.sides, np.concatenate([mesh.exterior[group.members], group.sheet]))
        for group in mesh.boundaries
    ]
    regions = [moved(group, pieces.parents, group.members) for group in mesh.regions]
    return assembled(pieces.cells, pieces.nodes, mesh.order, boundaries, regions, mesh.format)


def assembled(
    cells: np.ndarray,
    nodes: np.ndarray,
    order: int,
    boundaries: list[Group],
    regions: list[Group],
    description: str,
) -> RawMesh:
    """Return cells as a file would hold them. Boundaries list sides: cell × (d + 1) + facet."""
    dim = nodes.shape[-1]
    points, whole = as_block(cells, nodes, order)
    raw = RawMesh(points, [whole], {}, description)
    facets = cells[:, facet_vertices(dim)].reshape(-1, dim)
    kinds = (
        (regions, whole.shape, whole.nodes),
        (boundaries, "line" if dim == 2 else "triangle", facets),
    )
    for groups, shape, table in kinds:
        for group in groups:
            block = Block(shape, table[group.members], np.full(len(group.members), group.number))
            raw.blocks.append(block)
            raw.names[block.dim, group.number] = group.name or ""
    return raw
