"""Cut a mesh open, so that each side of a thin wall, and each solid, has its own nodes."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mesh_gen._checks import remarks
from mesh_gen._clean import clean
from mesh_gen._coarse import CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._groups import Cuts
from mesh_gen._pieces import NO_SIDE, Pieces, joined
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import basis, facet_vertices, lattice
from mesh_gen._words import counted, listed


def cut(mesh: CoarseMesh, cuts: Cuts) -> CoarseMesh:
    """Make both sides of thin walls and of the solids' faces boundary. A free rim stays whole."""
    bodies = cuts.bodies(mesh.regions, len(mesh.cells))
    if bodies.all():
        raise MeshError("every cell lies in a solid. Leave a region for the fluid.")
    joints, in_solid = borders(mesh, bodies), bodies.repeat(mesh.dim + 1) > 0
    sheets = {
        group: np.setdiff1d(group.sheet[~in_solid[group.sheet]], joints)
        for group in mesh.boundaries
        if group.number in cuts.walls
    }
    walls = [group for group, sides in sheets.items() if sides.size]
    sheet, pieces = np.concatenate([joints, *sheets.values()]), Pieces.of(mesh)
    while True:
        on_wall = np.isin(pieces.sides, sheet)
        apart, outside, parts = opened(pieces.cells, on_wall)
        if parts > 1 and not cuts.solids:
            raise MeshError(
                f"the thin wall {listed(map(str, walls))} parts the fluid into {parts} pieces, "
                "each with a pressure level of its own. Leave a gap, or choose one with `regions`."
            )
        if not (stuck := _stuck(pieces.cells, apart, on_wall, outside)):
            break
        for simplex in stuck:
            pieces = _with_centre(pieces, simplex, mesh.order)
    pieces.cells = apart
    names = listed(f"{group} ({counted(sheets[group].size // 2, 'facet')})" for group in walls)
    raw, said = pieces.raw(mesh), f"Cut the mesh open along {names}: both sides are boundary."
    raw.notices = [*mesh.changes, *[said] * bool(walls)]
    if not cuts.solids:
        return clean(raw, slit=True)
    # The case has said what its regions are, and a face between two of them needs no group.
    notices = [*raw.notices, *remarks(mesh, slit=False)]
    return replace(clean(raw, slit=True, connected=False), notices=notices)


def borders(mesh: CoarseMesh, labels: np.ndarray) -> np.ndarray:
    """Return both sides of each facet between cells with different labels."""
    if (labels == labels[0]).all():
        return np.empty(0, dtype=int)
    facets, first = rank_rows(np.sort(mesh.side_vertices(np.arange(mesh.cells.size)), axis=1))
    labels = labels.repeat(mesh.dim + 1)
    return np.flatnonzero(np.isin(facets, facets[labels != labels[first[facets]]]))


def opened(cells: np.ndarray, on_wall: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Give one vertex to the corners that reach each other around it without crossing a wall.

    Returns:
        The cells in those vertices, which sides are boundary, and the number of pieces.
    """
    width = cells.shape[1]
    corners = np.arange(cells.size).reshape(cells.shape)[:, facet_vertices(width - 1)]
    corners = corners.reshape(cells.size, -1)
    corners = np.take_along_axis(corners, np.argsort(cells.flat[corners], axis=1), axis=1)
    facets, first = rank_rows(cells.flat[corners])
    linked = (np.bincount(facets)[facets] == 2) & ~on_wall.ravel()
    here, there = corners[linked].ravel(), corners[first[facets[linked]]].ravel()

    def components(a: np.ndarray, b: np.ndarray, size: int) -> tuple[int, np.ndarray]:
        return connected_components(coo_array((np.ones(len(a)), (a, b)), (size, size)), False)

    vertices = components(here, there, cells.size)[1].reshape(cells.shape)
    parts = components(here // width, there // width, len(cells))[0]
    return vertices, ~linked.reshape(cells.shape), parts


def _stuck(
    cells: np.ndarray, apart: np.ndarray, on_wall: np.ndarray, outside: np.ndarray
) -> list[tuple[int, ...]]:
    """Return the edges, or else the facets, that stay shut since they join only rim vertices."""
    corners = facet_vertices(cells.shape[1] - 1)
    old, new, wall = cells[:, corners][outside], apart[:, corners][outside], on_wall[outside]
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


def _with_centre(pieces: Pieces, simplex: tuple[int, ...], order: int) -> Pieces:
    """Split the cells around an edge or a facet at its centre."""
    among = np.isin(pieces.cells, simplex)
    around = among.sum(axis=1) == len(simplex)
    rows, moved = np.nonzero(among & around[:, None])
    young, dim = np.arange(len(rows)), pieces.cells.shape[1] - 1
    corners = np.tile(np.eye(dim + 1), (len(rows), 1, 1))
    corners[young, moved] = among[rows] / len(simplex)
    cells, sides = pieces.cells[rows], np.where(among[rows], NO_SIDE, pieces.sides[rows])
    cells[young, moved], sides[young, moved] = pieces.cells.max() + 1, pieces.sides[rows, moved]
    nodes = basis(order, lattice(dim, order) @ corners) @ pieces.nodes[rows]
    return joined([pieces[~around], Pieces(cells, nodes, pieces.parents[rows], sides)])
