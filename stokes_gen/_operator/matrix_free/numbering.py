"""New numbers for a space's nodes, within DOLFINx's partition."""

import dolfinx
import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.matrix_free.pattern import cell_graph

_TILE = {2: 2**14, 3: 2**13}
"""By dimension, the most vertices in a tile. The cache then holds all of a sweep's front."""

_SAMPLE = 1000
"""So many points give a median that is close enough."""


def tiles(mesh: dolfinx.mesh.Mesh) -> int:
    """Return into how many tiles this rank's vertices are cut; a power of two."""
    vertices = mesh.topology.index_map(0)
    needed = -(-(vertices.size_local + vertices.num_ghosts) // _TILE[mesh.topology.dim])
    return 1 << max(needed - 1, 0).bit_length()


def vertex_ranks(mesh: dolfinx.mesh.Mesh) -> NDArray[np.int32]:
    """Return the places of each local cell's vertices in an order that goes tile by tile.

    Within a tile it is the reverse Cuthill–McKee order. That goes along one front after another, so
    consecutive vertices have nearly consecutive neighbours.
    """
    d = mesh.topology.dim
    cells = mesh.topology.connectivity(d, 0).array.reshape(-1, d + 1)
    if not cells.size:
        return cells
    count = int(cells.max()) + 1
    graph = [
        each.astype(PETSc.IntType, copy=False) for each in cell_graph(cells, cells, (count, count))
    ]
    csr = *graph, np.zeros(graph[1].size)
    matrix = PETSc.Mat().createAIJWithArrays((count, count), csr, comm=PETSc.COMM_SELF)
    order, ranks = matrix.getOrdering("rcm")[0].getIndices(), np.zeros(count, np.int32)
    matrix.destroy()
    if tiles(mesh) > 1:
        arrange("invert_keys", cells.size, cells, ranks)
        nodes = mesh.geometry.dofmaps[0][np.divmod(ranks[order], d + 1)]
        x = mesh.geometry.x.take(nodes, axis=0)[:, :d]
        order = order[_bisected(np.ascontiguousarray((x - x[0]).T, np.float32), tiles(mesh))]
    ranks[order] = np.arange(count)
    return ranks.take(cells)


def _bisected(x: NDArray[np.float32], parts: int) -> NDArray[np.intp]:
    """Halve some points across their longest extent, until there are so many parts.

    Returns:
        The points' numbers, part by part, and in their own order within a part.
    """
    if parts == 1 or not x.size:
        return np.arange(x.shape[1])
    along = x[np.ptp(x, axis=1).argmax()]
    middle = np.median(along[:: 1 + along.size // _SAMPLE])
    halves = np.flatnonzero(along <= middle), np.flatnonzero(along > middle)
    return np.concatenate([each[_bisected(x.take(each, axis=1), parts // 2)] for each in halves])


def banded_order(space: fem.FunctionSpace, ranks: NDArray[np.int32]) -> NDArray[np.intp]:
    """Order the owned nodes of P1 or P2 by ``vertex_ranks``: the vertices, then the edges."""
    nodes, count = space.dofmap.index_map, np.int64(ranks.max(initial=0) + 1)
    points = space.ufl_element().basix_element.points
    keys = np.zeros(nodes.size_local + nodes.num_ghosts, np.int64)
    for node, weights in enumerate(np.column_stack([1 - points.sum(axis=1), points])):
        first, *other = (ranks[:, corner] for corner in np.flatnonzero(weights > 1e-9))
        key = (
            (1 + np.minimum(first, *other)) * count + np.maximum(first, *other) if other else first
        )
        keys[space.dofmap.list[:, node]] = key
    return np.argsort(keys[: nodes.size_local])


def renumber(nodes: IndexMap, order: NDArray[np.integer]) -> tuple[NDArray[np.int32], IndexMap]:
    """Number the owned nodes in ``order``, and the ghosts as their owners then do. Collective.

    Returns:
        The new number of each local node, and the new distribution, whose ghosts ascend.
    """
    owned, labels = nodes.size_local, la.vector(nodes, dtype=np.int64)
    labels.array[order] = np.arange(*nodes.local_range)
    labels.scatter_forward()
    ghost_order = np.argsort(labels.array[owned:])
    number = np.empty(labels.array.size, np.int32)
    number[np.concatenate([order, owned + ghost_order])] = np.arange(number.size)
    ghosts = labels.array[owned:][ghost_order]
    return number, IndexMap(nodes.comm, owned, ghosts, nodes.owners[ghost_order], tag=2408)


def banded(
    space: fem.FunctionSpace, ranks: NDArray[np.int32]
) -> tuple[NDArray[np.int32], fem.FunctionSpace]:
    """Return each node's number in ``banded_order``, and the space so numbered. Collective."""
    number, nodes = renumber(space.dofmap.index_map, banded_order(space, ranks))
    return number, numbered(space, number, nodes)


def numbered(
    space: fem.FunctionSpace, number: NDArray[np.int32], nodes: IndexMap, scalar: bool = False
) -> fem.FunctionSpace:
    """Return a space with the numbers of ``renumber``, or if ``scalar``, that of one component."""
    one = space.sub(0) if scalar else space
    block = 1 if scalar else space.dofmap.bs
    by_cell = dolfinx.graph.adjacencylist(number.take(space.dofmap.list))._cpp_object
    new = dolfinx.cpp.fem.DofMap(one.dofmap.dof_layout, nodes, block, by_cell, block)
    compiled = type(space._cpp_object)(space.mesh._cpp_object, one.element._cpp_object, new)
    return fem.FunctionSpace(space.mesh, one.ufl_element(), compiled)
