"""Uniform refinement: each rank subdivides its own cells, all levels at once.

The fine vertices of a coarse cell form a lattice in it, and so do the fine geometry nodes. Each
lattice point belongs to one coarse vertex, edge, face or cell, which gives it an owner and a
global number with next to no communication. No intermediate mesh and no fine dual graph is built.

DOLFINx's own refinement is not used because it makes curved cells straight. Here the nodes are
images under the parent's map, so the children fill exactly the parent's curved shape.
"""

import itertools
import math

import basix
import dolfinx
import numpy as np
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from mesh_gen._partition import INTERIOR, Cells, coordinate_domain
from mesh_gen._simplex import basis, children, find, inherited_facets, lattice


def refine(coarse: Mesh, cells: Cells, levels: int) -> Mesh:
    """Return the mesh after ``levels`` refinements, with the cells' true geometry. Collective.

    Child j of the cell with the original index i has the original index i × children + j, and the
    same vertex order, on any partition.
    """
    dim, order = cells.dim, cells.order
    if levels == 0 and order == 1:
        return coarse
    young = children(dim, levels)
    vertex_map, numbers = _number_lattice(coarse, 2**levels)
    vertices = np.take(numbers, find(young, lattice(dim, 2**levels)), axis=1).reshape(-1, dim + 1)
    parents = np.asarray(coarse.topology.original_cell_index)
    topology = dolfinx.cpp.mesh.Topology(
        cell_type=coarse.topology.cell_type,
        vertex_map=vertex_map,
        cell_map=IndexMap(coarse.comm, len(vertices)),
        cells=dolfinx.graph.adjacencylist(vertices)._cpp_object,
        original_index=(parents[:, None] * len(young) + np.arange(len(young))).ravel(),
    )

    domain = coordinate_domain(dim, order)
    element = domain.ufl_coordinate_element().basix_element
    points = lattice(dim, order * 2**levels)
    node_map, dofmap = vertex_map, vertices
    if order > 1:
        own = np.rint(order * element.points).astype(int)
        own = np.column_stack([order - own.sum(axis=1), own])
        node_map, numbers = _number_lattice(coarse, order * 2**levels)
        dofmap = np.take(numbers, find(own @ young, points), axis=1).reshape(-1, len(own))
    x = dolfinx.la.vector(node_map, dim)
    x.array.reshape(-1, dim)[numbers] = basis(order, points) @ cells.nodes
    x.scatter_forward()  # neighbours' sums may differ in the last bit
    geometry = dolfinx.mesh.create_geometry(
        node_map,
        dofmap,
        dolfinx.fem.coordinate_element(element),
        x.array.reshape(-1, dim),
        np.concatenate([np.arange(*node_map.local_range), node_map.ghosts]),
    )
    return Mesh(dolfinx.cpp.mesh.Mesh_float64(coarse.comm, topology, geometry._cpp_object), domain)


def exterior_facets(fine: Mesh, cells: Cells, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's exterior facets in order, and the mark that each inherits. Collective."""
    dim, young = cells.dim, children(cells.dim, levels)
    of_cell = _entities(fine, dim - 1)
    fine.topology.create_connectivity(dim - 1, dim)
    found, inherited = [], []
    for facet in range(dim + 1):
        parents = np.flatnonzero(cells.marks[:, facet] != INTERIOR)
        child, side = inherited_facets(young, facet)
        found.append(of_cell[parents[:, None] * len(young) + child, side].ravel())
        inherited.append(np.repeat(cells.marks[parents, facet], len(child)))
    facets, marks = np.concatenate(found), np.concatenate(inherited)
    return np.sort(facets), marks[np.argsort(facets)]


def _entities(mesh: Mesh, entity_dim: int) -> np.ndarray:
    """Return each cell's entities of one dimension, shape (cells, entities). Collective."""
    dim = mesh.topology.dim
    mesh.topology.create_entities(entity_dim)
    mesh.topology.create_connectivity(dim, entity_dim)
    entities = mesh.topology.connectivity(dim, entity_dim).array
    return entities.reshape(-1, math.comb(dim + 1, entity_dim + 1))


def _number_lattice(mesh: Mesh, degree: int) -> tuple[IndexMap, np.ndarray]:
    """Number the lattice points of all cells, shared ones once. Collective.

    Returns:
        The points' distribution, and their local indices by cell in the order of ``lattice``.
    """
    dim = mesh.topology.dim
    entities = [_entities(mesh, e) for e in range(min(dim + 1, degree))]
    index_map, starts = _number_entities(
        mesh, [math.comb(degree - 1, e) for e in range(len(entities))]
    )
    vertices = mesh.topology.index_map(0).local_to_global(entities[0].ravel()).reshape(-1, dim + 1)
    points = lattice(dim, degree)
    numbers = np.empty((len(vertices), len(points)), dtype=np.int32)
    for e, of_cell in enumerate(entities):
        for local, corners in enumerate(basix.topology(mesh.basix_cell())[e]):
            inside = np.flatnonzero(((points > 0) == np.isin(range(dim + 1), corners)).all(axis=1))
            # Cells agree on the order within an entity by seeing its vertices in global order.
            turn = np.argsort(vertices[:, corners], axis=1)
            turns = np.array(list(itertools.permutations(range(e + 1))))
            within = points[inside][:, corners]
            places = np.array([np.argsort(np.lexsort(within.T[t])) for t in turns], dtype=np.int32)
            numbers[:, inside] = starts[e][of_cell[:, local], None] + places[find(turn, turns)]
    return index_map, numbers


def _number_entities(mesh: Mesh, points_each: list[int]) -> tuple[IndexMap, list[np.ndarray]]:
    """Give each entity of dimension e a run of ``points_each[e]`` indices, owned by its owner.

    Returns:
        The distribution of the indices, and for each dimension where each entity's run starts.
    """
    comm = mesh.comm
    maps = [mesh.topology.index_map(e) for e in range(len(points_each))]
    owned = np.array(comm.allgather([entity_map.size_local for entity_map in maps]))
    first_entity = np.cumsum(owned, axis=0) - owned
    sizes = owned * points_each
    first_point = np.cumsum(sizes).reshape(sizes.shape) - sizes  # by rank, then by dimension

    starts, ghosts, owners = [], [], []
    next_ghost = size = int(sizes[comm.rank].sum())
    for e, (entity_map, each) in enumerate(zip(maps, points_each, strict=True)):
        offset = first_point[comm.rank, e] - first_point[comm.rank, 0]
        own = offset + each * np.arange(entity_map.size_local)
        others = next_ghost + each * np.arange(entity_map.num_ghosts)
        starts.append(np.concatenate([own, others]).astype(np.int32))
        next_ghost += each * entity_map.num_ghosts
        owner = np.asarray(entity_map.owners)
        first = first_point[owner, e] + each * (entity_map.ghosts - first_entity[owner, e])
        ghosts.append((first[:, None] + np.arange(each)).ravel())
        owners.append(np.repeat(owner, each))
    return IndexMap(comm, size, np.concatenate(ghosts), np.concatenate(owners), tag=1301), starts
