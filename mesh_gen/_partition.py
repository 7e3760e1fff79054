"""Share out a coarse mesh among the ranks."""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from mesh_gen._messages import gather, scatter
from mesh_gen._simplex import basis, children, inherited_facets, lattice

INTERIOR = -1

# The partition is made before refinement, and balances to about one cell in this many.
_CELLS_TO_BALANCE = 100
# With fewer cells for each rank, a graph partitioner may leave a rank empty.
_CELLS_FOR_GRAPH = 20


@dataclass(frozen=True)
class Cells:
    """Cells with all that their children inherit.

    Attributes:
        nodes: Each cell's own coordinates in the order of ``lattice``, shape (n, nodes, d).
        marks: For each facet, its exterior facet in the coarse mesh or ``INTERIOR``; (n, d + 1).
    """

    nodes: np.ndarray
    marks: np.ndarray
    order: int

    @property
    def dim(self) -> int:
        return self.nodes.shape[-1]


def coordinate_domain(dim: int, order: int) -> ufl.Mesh:
    """Return a new UFL domain of simplices whose geometry has equispaced nodes."""
    return ufl.Mesh(
        basix.ufl.element(
            "Lagrange",
            "triangle" if dim == 2 else "tetrahedron",
            order,
            basix.LagrangeVariant.equispaced if order > 2 else basix.LagrangeVariant.unset,
            shape=(dim,),
        )
    )


def early_levels(cells: int, dim: int, levels: int, ranks: int) -> int:
    """Return how many of the refinements must come before the partition, for it to be even."""
    early = 0
    while ranks > 1 and early < levels and cells << (dim * early) < _CELLS_TO_BALANCE * ranks:
        early += 1
    return early


def split(vertices: np.ndarray, cells: Cells) -> tuple[np.ndarray, Cells]:
    """Refine a whole mesh once, on one rank; ``vertices`` are its cells' vertex numbers."""
    dim, young = cells.dim, children(cells.dim, 1)
    a = vertices[:, young.argmax(axis=-1)]
    b = vertices[:, dim - young[..., ::-1].argmax(axis=-1)]
    edges = np.minimum(a, b) * (vertices.max() + 1) + np.maximum(a, b)
    vertices = np.unique(edges, return_inverse=True)[1].reshape(-1, dim + 1)

    nodes = basis(cells.order, lattice(dim, cells.order) @ young) @ cells.nodes[:, None]
    marks = np.full((len(cells.marks), *young.shape[:2]), INTERIOR, dtype=cells.marks.dtype)
    for facet in range(dim + 1):
        child, side = inherited_facets(young, facet)
        marks[:, child, side] = cells.marks[:, facet, None]
    nodes, marks = nodes.reshape(len(vertices), -1, dim), marks.reshape(vertices.shape)
    return vertices, Cells(nodes, marks, cells.order)


def partition(
    comm: MPI.Comm, whole: tuple[np.ndarray, Cells] | None
) -> tuple[dolfinx.mesh.Mesh, Cells]:
    """Return the straight-sided mesh, and the data of this rank's cells in its order. Collective.

    Args:
        whole: On rank 0, the cells' vertex numbers and their data.
    """
    total, dim = comm.bcast(whole and (len(whole[0]), whole[1].dim))
    vertices, x = np.empty((0, dim + 1), dtype=np.int64), np.empty((0, dim))
    if whole:
        vertices, cells = whole
        x = np.empty((vertices.max() + 1, dim))
        x[vertices] = cells.nodes[:, : dim + 1]

    def slices(*_: object) -> object:
        owners = np.arange(len(vertices)) * comm.size // total
        return dolfinx.graph.adjacencylist(owners.astype(np.int32)[:, None])._cpp_object

    few = comm.size > 1 and total < _CELLS_FOR_GRAPH * comm.size
    domain = coordinate_domain(dim, 1)
    mesh = dolfinx.mesh.create_mesh(comm, vertices, domain, x, slices if few else None)
    wanted = gather(comm, np.array(mesh.topology.original_cell_index))

    def share(rank: int) -> Cells:
        return Cells(cells.nodes[wanted[rank]], cells.marks[wanted[rank]], cells.order)

    return mesh, scatter(comm, share)
