"""From what a file holds to one canonical mesh.

Vertices are numbered by position and cells by their vertices. So the numbering, the order and the
orientation that the file happened to use leave no trace, not even in rounding errors.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mesh_gen import _checks
from mesh_gen._coarse import CoarseMesh
from mesh_gen._elements import check_nodes, simplices
from mesh_gen._errors import MeshError
from mesh_gen._geometry import curved, signed_volumes
from mesh_gen._groups import Group, collect, lookup
from mesh_gen._limits import SINGLE_PRECISION
from mesh_gen._raw import NO_GROUP, RawMesh
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import facet_vertices, find, lattice
from mesh_gen._solids import with_tetrahedra
from mesh_gen._words import counted, extent, listed, near


def clean(
    raw: RawMesh,
    regions: Sequence[str | int] | None = None,
    slit: bool = False,
    connected: bool = True,
) -> CoarseMesh:
    """Check a mesh, keep the chosen regions, and sort its facet groups into boundaries.

    Args:
        slit: Whether nodes at one place are intended.
        connected: Whether the mesh must be in one piece.
    """
    notices = list(raw.notices)
    check_nodes(raw)
    raw = with_tetrahedra(raw, notices)
    elements = simplices(raw, notices)
    changes = list(notices)
    dim, order = elements.points.shape[1], elements.order

    used = np.flatnonzero(np.bincount(elements.cells.ravel()))
    vertex_of = np.full(len(elements.points), -1)
    vertex_of[used[np.lexsort(elements.points[used].T[::-1])]] = np.arange(len(used))
    cells = vertex_of[elements.cells]
    cell_of, first = rank_rows(np.sort(cells, axis=1))
    cells, nodes = _orient(cells.take(first, axis=0), elements.nodes.take(first, axis=0), order)
    tagged = elements.groups != NO_GROUP
    cell_groups = collect(elements.groups[tagged], cell_of[tagged], raw.names, dim)
    del elements

    facets, facet_groups = _match_facets(raw, cells, vertex_of)
    if regions is not None:
        chosen = [lookup(cell_groups, key, "region").members for key in regions]
        kept = np.unique(np.concatenate(chosen))
        cell_groups = _restrict(cell_groups, kept, len(cells))
        cell_groups = [group for group in cell_groups if len(group.members)]
        cells, nodes, facets = cells[kept], nodes[kept], facets[kept]
        cells = np.unique(cells, return_inverse=True)[1].reshape(cells.shape)
    elif len({group.members.tobytes() for group in cell_groups}) > 1:
        notices.append(
            f"All the regions count as fluid: {listed(map(str, cell_groups))}. "
            "To solve on some of them, choose `regions`, which in a case is mesh.regions. "
            "Those that only conduct are a case's `solids`."
        )

    _checks.check_cells(nodes, order)
    if order > 1 and not curved(nodes, order).any():
        nodes, order = nodes[:, : dim + 1].copy(), 1
    exterior = _checks.check_neighbours(cells, nodes, facets)
    boundaries = _boundaries(facet_groups, facets, exterior, notices)
    mesh = CoarseMesh(
        cells, nodes, order, exterior, boundaries, cell_groups, raw.format, notices, changes
    )
    if connected:
        _checks.check_connected(mesh, facets)
    _checks.check_conforming(mesh)
    notices += _checks.remarks(mesh, slit)
    return mesh


def _orient(cells: np.ndarray, nodes: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Order each cell's vertices: positively, and so that refinement cuts its shortest diagonal."""
    dim, turn = nodes.shape[-1], np.argsort(cells, axis=1)
    if dim == 3:
        x = np.ascontiguousarray(_picked(nodes, turn).transpose(1, 2, 0))
        choices = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
        diagonals = (x[a] + x[c] - x[b] - x[d] for a, b, c, d in choices)
        lengths = np.sqrt([(each**2).sum(axis=0) for each in diagonals])
        shortest = lengths <= (1 + SINGLE_PRECISION) * lengths.min(axis=0)
        turn = _picked(turn, choices.take(shortest.argmax(axis=0), axis=0))
    negative = signed_volumes(_picked(nodes, turn)) < 0
    # Swapping 0 and 2 keeps that diagonal.
    turn[:, 0], turn[:, 2] = (np.where(negative, turn[:, 2 - k], turn[:, k]) for k in (0, 2))

    turns = np.array(list(itertools.permutations(range(dim + 1))))
    own = lattice(dim, order)
    sources = np.array([find(own, own[:, candidate]) for candidate in turns])
    return _picked(cells, turn), _picked(nodes, sources.take(find(turn, turns), axis=0))


def _picked(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return some columns of each row, several times sooner than two indices would."""
    starts = np.arange(len(rows))[:, None] * rows.shape[1]
    return rows.reshape(-1, *rows.shape[2:]).take(starts + columns, axis=0)


def _match_facets(
    raw: RawMesh, cells: np.ndarray, vertex_of: np.ndarray
) -> tuple[np.ndarray, list[Group]]:
    """Number the cells' facets, shape (n, d + 1), and express the file's facet groups in them."""
    dim = cells.shape[1] - 1
    corners, numbers = [np.empty((0, dim), dtype=int)], [np.empty(0, dtype=int)]
    for block in raw.blocks:
        tagged = block.groups != NO_GROUP
        if block.dim == dim - 1 and tagged.any():
            if block.shape not in ("line", "triangle"):
                place = near(raw.points[block.nodes[tagged][0]])
                raise MeshError(f"a tagged {block.shape} {place} is no face of a tetrahedron.")
            corners.append(block.nodes[tagged, :dim])
            numbers.append(block.groups[tagged])
    given, groups = np.concatenate(corners), np.concatenate(numbers)

    rows = np.concatenate([cells[:, facet_vertices(dim)].reshape(-1, dim), vertex_of[given]]) + 1
    rows.sort(axis=1)
    ranks, first = rank_rows(rows)
    facets, found = ranks[: cells.size].reshape(cells.shape), ranks[cells.size :]
    stray = np.flatnonzero(first[found] >= cells.size)
    if len(stray):
        group = collect(groups[stray], stray, raw.names, dim - 1)[0]
        points = raw.points[given[group.members], :]
        raise MeshError(
            f"{len(points):,} of the {(groups == group.number).sum():,} facets in group {group} "
            f"are no face of any cell: the first is {near(points[0])}, and all lie in "
            f"{extent(points)}. The boundary and the cells were not meshed together, or cells "
            "are missing from the file."
        )
    return facets, collect(groups, found, raw.names, dim - 1)


def _restrict(groups: list[Group], kept: np.ndarray, total: int) -> list[Group]:
    """Keep the members that are in ``kept``, as indices into it."""
    index = np.full(total, -1)
    index[kept] = np.arange(len(kept))
    members = [np.sort(index[group.members]) for group in groups]
    return [replace(g, members=m[m >= 0]) for g, m in zip(groups, members, strict=True)]


def _boundaries(
    groups: list[Group], facets: np.ndarray, exterior: np.ndarray, notices: list[str]
) -> list[Group]:
    """Reduce each facet group to its exterior part, and say what that left out."""
    total = max([facets.max(), *(group.members[-1] for group in groups)]) + 1
    sides = np.bincount(facets.ravel(), minlength=total)
    boundaries, interior = [], []
    for whole, group in zip(groups, _restrict(groups, facets.flat[exterior], total), strict=True):
        inside = int((sides[whole.members] == 2).sum())
        if inside and group.number == 0:
            continue  # formats that tag every facet give 0 to those in no group
        if len(group.members) == 0:
            reason = "it lies inside the fluid" if inside else "it lies outside the chosen regions"
            group = replace(group, absence=reason)
            interior += [str(group)] if inside else []
        elif inside:
            notices.append(f"Group {group} has {counted(inside, 'interior facet')}, left out.")
        if inside:
            both = whole.members[sides[whole.members] == 2]
            group = replace(group, inside=inside, sheet=np.flatnonzero(np.isin(facets, both)))
        boundaries.append(group)
    if interior:
        notices.append(f"Interior groups are not boundaries: {listed(interior)}.")
    return boundaries
