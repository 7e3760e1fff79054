"""New numbers for a space's nodes, within DOLFINx's partition."""

import dolfinx
import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.matrix_free.pattern import cell_graph


def vertex_ranks(mesh: dolfinx.mesh.Mesh) -> NDArray[np.int32]:
    """Return the places of each local cell's vertices in a reverse Cuthill–McKee order.

    That order goes along one front after another, so consecutive vertices have nearly consecutive
    neighbours.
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
    ranks = np.empty(count, np.int32)
    ranks[matrix.getOrdering("rcm")[0].getIndices()] = np.arange(count)
    matrix.destroy()
    return ranks.take(cells)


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
