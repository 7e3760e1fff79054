"""Spaces on a sector, whose periodic faces are rotations of each other.

Near the axis such faces touch, so they cannot be glued in the mesh's topology. The nodes of the
second face take the numbers of the first's instead. That is all for a scalar. But the cells at the
second face see a vector turned, so in the velocity's space they use *images*: further local nodes
after the ghosts, which are filled and summed whenever those are.
"""

from typing import Any, NamedTuple

import dolfinx
import numpy as np
import scipy
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from mesh_gen import Turn

type Array = NDArray[Any]


class Seam(NamedTuple):
    """The faces of a sector.

    Attributes:
        turn: It takes the first face to the second.
        faces: The cell and the side of each of this rank's facets on those two.
    """

    turn: Turn
    faces: tuple[Array, Array]


class Images(NamedTuple):
    """Turned copies of the local nodes on the first face. They are the last rows of local arrays.

    A row holds tensors of some ``orders``, one after another: 0 for a number, 1 for a vector.

    Attributes:
        first: The local number of the first.
        originals: The node that each copies.
    """

    first: int
    originals: Array
    matrix: Array

    def turning(self, orders: tuple[int, ...], width: int) -> Array:
        """Return the matrix that turns a row. What the tensors leave of it stays as it is."""
        powers = np.eye(1), self.matrix, np.kron(self.matrix, self.matrix)
        rest = np.eye(width - sum(len(powers[k]) for k in orders))
        return np.asarray(scipy.linalg.block_diag(*(powers[k] for k in orders), rest))

    def fill(self, rows: Array, turning: Array) -> None:
        """Give the images their originals' values."""
        rows[self.first :] = rows[self.originals] @ turning.T

    def fold(self, rows: Array, turning: Array) -> None:
        """Move what has been added to the images to their originals."""
        rows[self.originals] += rows[self.first :] @ turning
        rows[self.first :] = 0

    def share(self, vectors: Array) -> None:
        """Give a node and its image half of their sum each."""
        self.fold(vectors, self.matrix)
        vectors[self.originals] /= 2
        self.fill(vectors, self.matrix)


class _DofMap(fem.DofMap):
    """DOLFINx's own has the originals in the place of the images, and so stays valid."""

    cells: Array

    @property
    def list(self) -> Array:
        return self.cells


class SectorSpace(fem.FunctionSpace):
    """What ``joined`` returns. DOLFINx cannot assemble a vector's forms on it.

    Attributes:
        images: Those of a vector's space; None in a scalar's.
        unjoined: The space that it was made from.
        on_axis: The owned nodes that the turn leaves in place.
    """

    images: Images | None
    unjoined: fem.FunctionSpace
    on_axis: Array
    cells: Array
    turn: Turn
    numbers: Array
    follows: Array

    def positions(self, unjoined: Array) -> Array:
        """Return the local nodes', given those of ``unjoined``. The seam is the first face."""
        nodes, follows = self.dofmap.index_map, self.follows
        x = np.empty((nodes.size_local + nodes.num_ghosts, unjoined.shape[1]))
        x[self.numbers[follows]] = self.turn.back(unjoined[follows])
        x[self.numbers[~follows]] = unjoined[~follows]
        return np.vstack([x, self.turn(x[self.images.originals])]) if self.images else x

    @property
    def dofmap(self) -> fem.DofMap:
        dofmap = _DofMap(self._cpp_object.dofmap)
        dofmap.cells = self.cells
        return dofmap


def joined(space: fem.FunctionSpace, seam: Seam) -> SectorSpace:
    """Return a space whose nodes on a sector's two faces are the same. Collective."""
    comm, nodes = space.mesh.comm, space.dofmap.index_map
    old = np.append(np.arange(*nodes.local_range), nodes.ghosts)
    leaders, followers = _partners(space, old, seam)
    apart = leaders != followers
    removed, kept = followers[apart], leaders[apart]
    follows, labels = np.isin(old, removed), old.copy()
    labels[follows] = kept[np.searchsorted(removed, old[follows])]
    on_seam = np.isin(labels, kept)
    labels -= np.searchsorted(removed, labels)

    starts = np.cumsum([0, *comm.allgather(nodes.size_local)])
    starts -= np.searchsorted(removed, starts)
    first, end = starts[comm.rank : comm.rank + 2].tolist()
    foreign, number = (labels < first) | (labels >= end), (labels - first).astype(np.int32)
    ghosts, places = np.unique(labels[foreign], return_inverse=True)
    number[foreign] = end - first + places
    owners = (np.searchsorted(starts, ghosts, "right") - 1).astype(np.int32)
    index_map, block = IndexMap(comm, end - first, ghosts, owners, tag=2410), space.dofmap.bs
    by_cell = dolfinx.graph.adjacencylist(number.take(space.dofmap.list))._cpp_object
    dofmap = dolfinx.cpp.fem.DofMap(space.dofmap.dof_layout, index_map, block, by_cell, block)
    compiled = type(space._cpp_object)(space.mesh._cpp_object, space.element._cpp_object, dofmap)

    new, count = SectorSpace(space.mesh, space.ufl_element(), compiled), end - first + ghosts.size
    new.images, new.unjoined, new.turn = None, space, seam.turn
    new.numbers, new.follows = number.copy(), follows
    new.on_axis = number[np.isin(old, leaders[~apart]) & ~foreign]
    if block > 1:
        new.images = Images(count, originals := np.unique(number[on_seam]), seam.turn.matrix)
        number[follows] = count + np.searchsorted(originals, number[follows])
    new.cells = number.take(space.dofmap.list)
    return new


def _partners(space: fem.FunctionSpace, labels: Array, seam: Seam) -> tuple[Array, Array]:
    """Return the global numbers of all nodes on the second face, ascending, after their partners'.

    Facets are paired first, since the two sides of a thin wall have nodes in the same places.
    """
    mesh, element, d = space.mesh, space.element.basix_element, space.mesh.topology.dim
    closures = np.array(element.entity_closure_dofs[d - 1])
    shapes = _geometry(mesh).tabulate(0, element.points)[0, :, :, 0]
    numbers, points = [], []
    for cells, sides in (each.T for each in seam.faces):
        x = shapes[closures[sides]] @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :d]
        own = labels[space.dofmap.list[cells[:, None], closures[sides]]]
        numbers.append(np.concatenate(mesh.comm.allgather(own)))
        points.append(np.concatenate(mesh.comm.allgather(x)))
    turned = seam.turn(points[0])
    facets = scipy.spatial.KDTree(turned.mean(axis=1)).query(points[1].mean(axis=1))[1]
    order = np.linalg.norm(points[1][:, :, None] - turned[facets][:, None], axis=3).argmin(axis=2)
    followers, places = np.unique(numbers[1], return_index=True)
    return np.take_along_axis(numbers[0][facets], order, axis=1).ravel()[places], followers


def _geometry(mesh: Mesh) -> Any:
    return mesh.ufl_domain().ufl_coordinate_element().basix_element
