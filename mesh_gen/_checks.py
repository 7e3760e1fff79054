"""The faults that make a mesh unusable, and the oddities that deserve a word."""

import itertools
from functools import reduce

import numpy as np

from mesh_gen._coarse import CoarseMesh
from mesh_gen._errors import MeshError
from mesh_gen._geometry import edge_lengths, least_jacobians, signed_volumes
from mesh_gen._simplex import facet_vertices
from mesh_gen._words import counted, extent, listed, near, position

_FLAT, _ROUNDING = 1e-10, 1e-14
"""A cell is flat if its height is below these shares of its shortest edge or of its coordinates."""

_FOLDED = 1e-10
"""Two facets at one hinge lie on each other if their directions differ by less."""

_COINCIDENT = 1e-9
"""Vertices within this share of the mesh's extent are at one place."""

_SURELY_RESOLVED = 1000
"""A mesh of more cells is taken to have enough velocities inside, which saves counting them."""

_MOST_NAMED = 4
"""A message describes so many pieces, and so many regions of each."""


def check_cells(nodes: np.ndarray, order: int) -> None:
    """Refuse flat cells, and curved cells that fold over themselves."""
    dim = nodes.shape[-1]
    lengths = edge_lengths(nodes)
    # Against the shortest and the longest edge, so that thin boundary-layer cells pass.
    scale = lengths.max(axis=1) ** (dim - 1) * np.maximum(
        _FLAT * lengths.min(axis=1), _ROUNDING * np.abs(nodes).max(axis=(1, 2))
    )
    flat = signed_volumes(nodes) <= scale
    if flat.any():
        raise MeshError(
            f"it has {counted(flat.sum(), 'degenerate cell')}, with no "
            f"{'area' if dim == 2 else 'volume'}; the first is {near(nodes[flat][0])}."
        )
    if order > 1 and (folded := least_jacobians(nodes, order) <= 0).any():
        raise MeshError(
            f"it has {counted(folded.sum(), 'inverted curved cell')}, whose Jacobian changes "
            f"sign; the first is {near(nodes[folded][0])}. Use smaller cells there, or gmsh's "
            "Mesh.HighOrderOptimize = 2."
        )


def check_neighbours(cells: np.ndarray, nodes: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Refuse overlapping cells; return the exterior facets as cell × (d + 1) + local facet.

    A file may order any cell either way, so the sign of its volume says nothing. A cell is
    inverted if it lies on the same side of a facet as its neighbour: then both, once positively
    oriented, give that facet the same orientation.
    """
    dim = cells.shape[1] - 1
    corners = facet_vertices(dim)
    signs, vertices = np.empty(cells.shape), np.ascontiguousarray(cells.T)
    for facet, own in enumerate(corners):
        swaps = (vertices[i] > vertices[j] for i, j in itertools.combinations(own, 2))
        signs[:, facet] = np.where(reduce(np.logical_xor, swaps, facet % 2 == 1), -1, 1)
    sides = np.bincount(facets.ravel())
    same_side = np.abs(np.bincount(facets.ravel(), signs.ravel())) == 2
    for wrong, problem in (
        (sides > 2, "cells overlap: more than two meet at"),
        (same_side, "cells are inverted: they fold over their neighbours at"),
    ):
        if wrong.any():
            cell, facet = np.argwhere(wrong[facets])[0]
            place = near(nodes[cell, corners[facet]])
            raise MeshError(f"{problem} {counted(wrong.sum(), 'facet')}, the first {place}.")
    return np.flatnonzero(sides[facets.ravel()] == 1)


def check_connected(mesh: CoarseMesh, facets: np.ndarray) -> None:
    """Refuse a mesh in several pieces, each of which would have a pressure level of its own."""
    piece_of = _pieces(facets)
    roots, sizes = np.unique(piece_of, return_counts=True)
    if len(roots) == 1:
        return
    descriptions = []
    for root in roots[np.argsort(-sizes, kind="stable")[:_MOST_NAMED]]:
        inside = piece_of == root
        names = listed((str(g) for g in mesh.regions if inside[g.members].any()), limit=_MOST_NAMED)
        descriptions.append(
            f"{counted(inside.sum(), 'cell')} in {extent(mesh.nodes[inside])}"
            + (f", region {names}" if names else "")
        )
    descriptions += ["…"] * (len(roots) > _MOST_NAMED)
    if len(twins := _coincident_vertices(mesh)):
        advice = (
            f"They touch without sharing nodes, as at {position(twins[0])}: merge them (in gmsh, "
            "with BooleanFragments or Coherence)"
        )
    elif any(np.ptp(piece_of[group.members]) == 0 for group in mesh.regions):
        advice = "Choose one with `regions`"
    else:
        advice = "Mesh one at a time, or give each a region and choose one with `regions`"
    raise MeshError(
        f"it has {len(roots):,} disconnected pieces: {'; '.join(descriptions)}. {advice}."
    )


def check_conforming(mesh: CoarseMesh) -> None:
    """Refuse hanging nodes, whose unmatched facets would pass for a wall inside the fluid.

    They show as two untagged exterior facets that leave a common vertex (in 3D, edge) in the same
    direction. A slit with two nodes at each place does so too, and is only remarked on.
    """
    dim, loose = mesh.dim, mesh.untagged()
    if len(loose) == 0 or len(_coincident_vertices(mesh)):
        return
    turns = [np.roll(range(dim), shift) for shift in range(dim)]
    x = mesh.facet_nodes()[loose][:, turns].reshape(-1, dim, dim)
    hinges = np.sort(_exterior_vertices(mesh)[loose][:, turns].reshape(-1, dim)[:, 1:])
    away = x[:, 0] - x[:, 1]
    if dim == 3:
        along = x[:, 2] - x[:, 1]
        away -= along * ((away * along).sum(axis=1) / (along**2).sum(axis=1))[:, None]
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    order = np.lexsort([away @ np.sqrt([2, 3, 5][:dim]), *hinges.T])
    same_hinge = (np.diff(hinges[order], axis=0) == 0).all(axis=1)
    folded = same_hinge & (np.abs(np.diff(away[order], axis=0)).max(axis=1) < _FOLDED)
    if folded.any():
        raise MeshError(
            f"its cells do not meet face to face, as {near(x[order[folded.argmax()]])}. Hanging "
            "nodes and parts that were meshed apart are not supported."
        )


def check_resolution(mesh: CoarseMesh) -> None:
    """Refuse a mesh with fewer quadratic velocities inside than there are pressures to fix."""
    dim, vertices = mesh.dim, int(mesh.cells.max()) + 1
    if len(mesh.cells) > _SURELY_RESOLVED:
        return

    def quadratic_nodes(simplices: np.ndarray) -> set[tuple[int, int]]:
        rows = np.sort(simplices).tolist()
        return {pair for row in rows for pair in itertools.combinations_with_replacement(row, 2)}

    inside = dim * len(quadratic_nodes(mesh.cells) - quadratic_nodes(_exterior_vertices(mesh)))
    if inside < vertices - 1:
        raise MeshError(
            f"the mesh is too coarse for a flow: with {counted(len(mesh.cells), 'cell')}, its "
            f"{inside} velocity unknowns off the boundary cannot determine {vertices} pressures. "
            "Refine it, or use smaller cells."
        )


def remarks(mesh: CoarseMesh, slit: bool) -> list[str]:
    """Return notices about what is legal, but often a mistake."""
    notices = []
    if len(loose := mesh.untagged()):
        notices.append(
            f"{len(loose):,} of the {len(mesh.exterior):,} boundary facets are in no group; they "
            f"lie in {extent(mesh.facet_nodes()[loose])}."
        )
    if not slit and len(twins := _coincident_vertices(mesh)):
        notices.append(
            f"The mesh has a slit: at {counted(len(twins), 'place')} in {extent(twins)}, two nodes "
            "coincide. Both of its sides are boundary."
        )
    cells, faces = np.unique(mesh.exterior // (mesh.dim + 1), return_counts=True)
    if mesh.dim == 3 and len(corners := cells[faces >= 3]):
        notices.append(
            f"The mesh has {counted(len(corners), 'tetrahedron')} with three faces on the "
            f"boundary, the first {near(mesh.nodes[corners[0]])}. If the velocity is given on all "
            "three, quadratic velocities do not determine the pressure at their common corner."
        )
    return notices


def _exterior_vertices(mesh: CoarseMesh) -> np.ndarray:
    cells, facets = np.divmod(mesh.exterior, mesh.dim + 1)
    return mesh.cells[cells[:, None], facet_vertices(mesh.dim)[facets]]


def _coincident_vertices(mesh: CoarseMesh) -> np.ndarray:
    """Return the places where several boundary vertices lie."""
    _, first = np.unique(_exterior_vertices(mesh), return_index=True)
    points = mesh.facet_nodes()[:, : mesh.dim].reshape(-1, mesh.dim)[first]
    grid = np.rint((points - points.min(axis=0)) / (_COINCIDENT * np.ptp(points, axis=0).max()))
    _, first, counts = np.unique(grid + 0.0, axis=0, return_index=True, return_counts=True)
    return points[first[counts > 1]]


def _pieces(facets: np.ndarray) -> np.ndarray:
    """Label each cell with the lowest cell that it can reach through facets.

    This is union-find by hooking and pointer jumping. Importing SciPy's would take longer than
    building the default mesh.
    """
    cells = np.repeat(np.arange(len(facets)), facets.shape[1])
    one_side = np.empty(facets.max() + 1, dtype=int)
    one_side[facets.ravel()] = cells
    a, b = cells, one_side[facets.ravel()]
    root = np.arange(len(facets))
    while (apart := a != b).any():
        a, b = a[apart], b[apart]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(root, higher := root[root]):
            root = higher
        a, b = root[a], root[b]
    return root
