"""A mesh whose opposite faces are glued together, so that every space on it is periodic.

Only the topology is glued. Each cell keeps its own coordinates, so forms, kernels and ghost
exchanges work as on any mesh, and the glued facets are interior ones. Faces that are rotations of
each other are only noted here, and ``sector`` joins their nodes.
"""

import itertools
from collections.abc import Callable, Mapping

import dolfinx
import numpy as np
import scipy
import scipy.sparse
import ufl
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import NDArray

from mesh_gen import Turn, turn_between
from stokes_gen._common.errors import InputError
from stokes_gen._common.text import place
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.sector import Seam
from stokes_gen._operator.spaces import Indices, PeriodicMesh, Reals

type Labels = NDArray[np.int64]

_NEAR = 1e-3
"""Two nodes are partners within this share of the faces' shortest edge."""

_DEPENDENT = 1e-6
"""A shift within this share of its length of the earlier ones' span adds no direction."""

_SAME_NODE = 1e-6
"""A node within this share of the matching distance of a face's point is that point."""

_SAME_TURN = 1e-4
"""Two rotations, or two directions, that differ by this angle differ by rounded coordinates."""

_OTHER_EDGE = 0.1
"""Edges with the same ends after gluing are two if they differ by this share of their length."""


def glue(mesh: Mesh, pairs: Mapping[str, tuple[Indices, Indices]]) -> PeriodicMesh:
    """Return the mesh's owned cells, in their order, with some pairs of faces glued. Collective.

    Args:
        pairs: This rank's facets of two faces, by what a message about them starts with.

    Raises:
        InputError: If a face is not its partner moved or turned, or too few cells lie between them.
    """
    comm, topology, d = mesh.comm, mesh.topology, mesh.topology.dim
    count, vertices = topology.index_map(d).size_local, topology.index_map(0)
    cells = topology.connectivity(d, 0).array[: count * (d + 1)]
    labels = vertices.local_to_global(cells).reshape(-1, d + 1)
    x, nodes = mesh.geometry.x[:, :d].copy(), mesh.geometry.dofmaps[0][:count]
    shifts, links = np.zeros((0, d)), np.zeros((2, 0), np.int64)
    removed, sector = np.zeros(0, np.int64), None
    for key, faces in pairs.items():
        if turn := turn_between(*(_gathered_cells(mesh, x, each) for each in faces)):
            sector = _with_faces(sector, turn, mesh, x, faces, key)
            continue
        shift, partners = _match(mesh, x, labels, faces, key)
        links = np.hstack([links, partners])
        known = np.vstack([shifts, shift])
        if np.linalg.matrix_rank(known, _DEPENDENT * np.linalg.norm(shift)) > len(shifts):
            shifts = known
        seam, leaders = _leaders(links)
        _check_width(mesh, x[nodes[:, : d + 1]], labels, seam, leaders, key)
    if links.size:
        removed, labels = seam[seam != leaders], _glued(labels, seam, leaders)
        labels -= np.searchsorted(removed, labels)
    if sector and not np.allclose(
        shifts @ sector.turn.along, shifts, 0, _SAME_TURN * abs(shifts).max(initial=0)
    ):
        raise InputError(
            f"{key}: where some faces are rotations of each other, the others can only be "
            "shifted along that axis"
        )

    starts = np.cumsum([0, *comm.allgather(vertices.size_local)])
    starts -= np.searchsorted(removed, starts)
    first, end = starts[comm.rank : comm.rank + 2].tolist()
    foreign = (labels < first) | (labels >= end)
    ghosts, places = np.unique(labels[foreign], return_inverse=True)
    local = labels - first
    local[foreign] = end - first + places
    owners = (np.searchsorted(starts, ghosts, "right") - 1).astype(np.int32)
    glued = dolfinx.cpp.mesh.Topology(
        cell_type=topology.cell_type,
        vertex_map=IndexMap(comm, end - first, ghosts, owners, tag=2409),
        cell_map=IndexMap(comm, count),
        cells=dolfinx.graph.adjacencylist(local.astype(np.int32))._cpp_object,
        original_index=np.array(topology.original_cell_index[:count]),
    )
    old = mesh.geometry
    geometry = dolfinx.mesh.create_geometry(
        old.index_map(), np.array(nodes), old.cmaps[0], x, np.array(old.input_global_indices)
    )
    whole = dolfinx.cpp.mesh.Mesh_float64(comm, glued, geometry._cpp_object)
    periodic = PeriodicMesh(whole, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))
    periodic.shifts, periodic.seam = shifts, sector
    return periodic


def _gathered_cells(mesh: Mesh, x: Reals, facets: Indices) -> Reals:
    """Return the corners of the cells at all ranks' facets, with the one off the facet last."""
    d, (cells, sides) = mesh.topology.dim, cells_and_sides(mesh, facets).T
    order = (sides[:, None] + 1 + np.arange(d + 1)) % (d + 1)
    return np.concatenate(mesh.comm.allgather(x[mesh.geometry.dofmaps[0][cells[:, None], order]]))


def _with_faces(
    seam: Seam | None, turn: Turn, mesh: Mesh, x: Reals, faces: tuple[Indices, Indices], key: str
) -> Seam:
    """Add a pair to a sector's faces, and move the second's nodes in x onto the first's image."""
    d, comm = mesh.topology.dim, mesh.comm
    corners = _gathered_cells(mesh, x, faces[0])[:, :d]
    near = _NEAR * np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).min()
    if seam:
        if (
            abs(seam.turn(turn(corners)) - corners).max()
            <= near
            < abs(seam.turn(corners) - turn(corners)).max()
        ):
            faces = faces[1], faces[0]
        elif abs(seam.turn(corners) - turn(corners)).max() > near:
            raise InputError(f"{key}: they differ by another rotation than the faces before them")
        turn = seam.turn
    here, there = (
        np.concatenate(comm.allgather(x[entities_to_geometry(mesh, d - 1, each)])).reshape(-1, d)
        for each in faces
    )
    on_axis = np.linalg.norm(turn(here) - here, axis=1) <= near
    here[on_axis] = turn.origin + (here[on_axis] - turn.origin) @ turn.along
    _move(x, there, turn(here), near, key, turn.back)
    own = [cells_and_sides(mesh, each) for each in faces]
    if seam:
        own = [np.vstack(each) for each in zip(seam.faces, own, strict=True)]
    return Seam(turn, (own[0], own[1]))


def _move(
    x: Reals, nodes: Reals, images: Reals, near: float, key: str, back: Callable[[Reals], Reals]
) -> None:
    """Move the second face's nodes in x onto the images of the first's, which ``back`` undoes."""
    tree = scipy.spatial.KDTree(nodes)
    distances, sources = scipy.spatial.KDTree(images).query(nodes)
    for lying, sought, apart in (
        (back(images), images, tree.query(images)[0]),
        (nodes, back(nodes), distances),
    ):
        if (apart > near).any():
            k = np.argmax(apart > near)
            raise InputError(
                f"{key}: the node at {place(lying[k])} has no partner at {place(sought[k])}. Mesh "
                "both faces alike: gmsh does that with Periodic Curve or Periodic Surface, and "
                "Translate or Rotate."
            )
    distances, found = tree.query(x, distance_upper_bound=_SAME_NODE * near)
    x[np.isfinite(distances)] = images[sources[found[np.isfinite(distances)]]]


def _match(
    mesh: Mesh, x: Reals, labels: Labels, faces: tuple[Indices, Indices], key: str
) -> tuple[Reals, Labels]:
    """Return the shift from one face to the other, and the pairs of vertices.

    The second face's nodes in x are moved exactly onto the first one's image. Rounded coordinates
    would otherwise leave gaps, through which an enclosed flow leaks.
    """
    comm, d = mesh.comm, mesh.topology.dim
    numbers, corners, points = [], [], []
    for facets in faces:
        cells, sides = cells_and_sides(mesh, facets).T
        own = np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])[sides]
        at = mesh.geometry.dofmaps[0][cells[:, None], own]
        numbers.append(np.concatenate(comm.allgather(labels[cells[:, None], own])).ravel())
        corners.append(np.concatenate(comm.allgather(x[at])))
        curved = np.concatenate(comm.allgather(x[entities_to_geometry(mesh, d - 1, facets)]))
        # The edges' middles tell apart two triangulations of the same vertices.
        middles = (corners[-1] + np.roll(corners[-1], 1, axis=1)) / 2
        points.append(np.vstack([each.reshape(-1, d) for each in (corners[-1], curved, middles)]))
    near = _NEAR * np.linalg.norm(corners[0] - np.roll(corners[0], 1, axis=1), axis=2).min()
    first, second = ((each.min(axis=(0, 1)) + each.max(axis=(0, 1))) / 2 for each in corners)
    if np.linalg.norm(shift := second - first) <= near:
        raise InputError(f"{key}: neither face is the other one moved or turned")
    _move(x, points[1], points[0] + shift, near, key, lambda at: at - shift)
    # Where the mesh is cut, vertices share a place. A step into their facets tells them apart.
    inside = [(each + each.mean(axis=1, keepdims=True)).reshape(-1, d) / 2 for each in corners]
    partners = scipy.spatial.KDTree(inside[0] + shift).query(inside[1])[1]
    return shift, np.array([numbers[0][partners], numbers[1]])


def _leaders(links: Labels) -> tuple[Labels, Labels]:
    """Return the linked vertices in order, and for each the least of those that it is glued to."""
    seam, ends = np.unique(links, return_inverse=True)
    graph = scipy.sparse.coo_array((np.ones(links.shape[1]), tuple(ends)), (seam.size,) * 2)
    groups = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return seam, seam[np.unique(groups, return_index=True)[1][groups]]


def _glued(labels: Labels, seam: Labels, leaders: Labels) -> Labels:
    at = np.searchsorted(seam, labels).clip(max=seam.size - 1)
    return np.where(seam[at] == labels, leaders[at], labels)


def _check_width(
    mesh: Mesh, corners: Reals, labels: Labels, seam: Labels, leaders: Labels, key: str
) -> None:
    """Refuse two different edges between the same vertices, which DOLFINx would take for one."""
    d, touching = mesh.topology.dim, np.isin(labels, seam).any(axis=1)
    edges = list(itertools.permutations(range(d + 1), 2))
    mine = _glued(labels[touching], seam, leaders)[:, edges], corners[touching][:, edges]
    ends, places = map(np.concatenate, zip(*mesh.comm.allgather(mine), strict=True))
    ends, places = ends.reshape(-1, 2), places.reshape(-1, 2, d)
    keys, vectors = ends[:, 0] * (ends.max() + 1) + ends[:, 1], places[:, 1] - places[:, 0]
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    apart = np.linalg.norm(vectors - vectors[first[same]], axis=1)
    if (wrong := apart > _OTHER_EDGE * np.linalg.norm(vectors, axis=1)).any():
        raise InputError(
            f"{key}: fewer than three cells lie between the faces near "
            f"{place(places[wrong.argmax()].mean(axis=0))}. Refine the mesh."
        )
