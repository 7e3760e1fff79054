"""Make room for the layers: push the mesh away from the walls, as far as its cells can bear."""

import itertools
import math

import numpy as np
import scipy

from mesh_gen._geometry import curved, least_jacobians, signed_volumes
from mesh_gen._layers.faces import Faces
from mesh_gen._limits import TINY
from mesh_gen._simplex import basis, lattice
from mesh_gen._sizes import edges_of, graded

_SLOPE = 0.5
"""The layers' thickness changes by at most this share of the distance along the wall."""

_REACH = 6
"""No push is tried that is longer than so many of the wall's edges, since none would succeed."""

_LEAST_VOLUME = 0.25
"""A pushed cell keeps this share of its volume, and the top of the layers of the wall's area."""

_LEAST_JACOBIAN = 0.2
"""A pushed cell's Jacobian keeps this share of the straight cell's, or half its old share."""

_STIFFENINGS, _STIFFER = 3, 4.0
"""Before any layer gives way, the cells that are squeezed most get stiffer: so often, so much."""

_THINNING, _THINNEST = 0.75, 0.005
"""Where a cell fails, the layers keep this share of their thickness. Below that share, they end."""

_PATIENCE = 40
"""After so many attempts the layers thin everywhere at once, which must end."""

_ANCHOR = 0.003
"""Each vertex is held in place by this share of its stiffness, so a push fades over ten cells."""

_RTOL = 1e-3
"""The push need not be exact, since its cells are checked."""


def make_room(
    faces: Faces, directions: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the thickness that each site's layers can have, and the move of every site."""
    mesh = faces.mesh
    cells, walls = faces.site[faces.cells], faces.site[faces.facets]
    on_wall = np.bincount(walls.ravel(), minlength=faces.count) > 0
    edges, lengths = edges_of(cells, mesh.nodes)
    graph = scipy.sparse.csr_array((lengths, edges.T), (faces.count,) * 2)
    along = edges_of(walls, faces.nodes)
    volumes = signed_volumes(mesh.nodes)
    bent = np.flatnonzero(curved(mesh.nodes, mesh.order))
    least = np.minimum(_LEAST_JACOBIAN, _jacobian_shares(mesh.nodes[bent], mesh.order) / 2)

    reach = np.zeros(faces.count)
    np.maximum.at(reach, along[0], _REACH * along[1][:, None])
    wanted = np.minimum(wanted, reach)
    thickness, stiffness = wanted * directions.any(axis=1), np.ones(len(cells))
    springs, moves = _Springs(faces, on_wall, stiffness), np.zeros_like(directions)
    for attempt in itertools.count():
        thickness = graded(thickness + TINY, *along, _SLOPE)
        thickness[thickness <= _THINNEST * wanted + TINY] = 0
        if not thickness.any():
            return thickness, np.zeros_like(moves)
        moves = springs.follow(thickness[:, None] * directions, moves)
        shifts = faces.at_vertices(moves)
        shares = signed_volumes(mesh.nodes[:, : mesh.dim + 1] + shifts[faces.cells]) / volumes
        nodes = pushed(mesh.nodes[bent], shifts[faces.cells[bent]], mesh.order)
        shares[bent[_jacobian_shares(nodes, mesh.order) < least]] = 0
        failing, crossing = (
            shares < _LEAST_VOLUME,
            _crossing(faces, faces.at_vertices(directions)[faces.facets], shifts[faces.facets]),
        )
        if not failing.any() and not crossing.any():
            break
        blamed = np.zeros(faces.count, dtype=bool)
        blamed[walls[crossing]] = True
        if attempt < _STIFFENINGS:
            stiffness[shares < 2 * _LEAST_VOLUME] *= _STIFFER
            springs = _Springs(faces, on_wall, stiffness)
        elif failing.any():
            nearest = scipy.sparse.csgraph.dijkstra(
                graph, False, np.flatnonzero(thickness), return_predecessors=True, min_only=True
            )[2][cells[failing]]
            blamed[nearest[nearest >= 0]] = True
        thickness[blamed | (attempt > _PATIENCE)] *= _THINNING
    return thickness, moves


def pushed(nodes: np.ndarray, moves: np.ndarray, order: int) -> np.ndarray:
    """Return cells whose vertices have moved, and whose edges have kept their bends."""
    return nodes + basis(1, lattice(nodes.shape[-1], order)) @ moves


def _jacobian_shares(nodes: np.ndarray, order: int) -> np.ndarray:
    if not len(nodes):
        return np.empty(0)
    straight = math.factorial(nodes.shape[-1]) * abs(signed_volumes(nodes))
    return least_jacobians(nodes, order) / (straight + TINY)


def _crossing(faces: Faces, directions: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Tell the wall facets above which a cell could fold.

    A cell there has one edge along a column, and its Jacobian is linear in the height of each other
    column. So it is least where each of those is at the wall or at the top.
    """
    dim, points = faces.mesh.dim, lattice(faces.mesh.dim - 1, 3 * faces.mesh.order)
    lifts = np.array(list(itertools.product((0, 1), repeat=dim)))[:, :, None]
    first, *others = (
        faces.normals(faces.walls, points, lift * moves) @ directions.mT for lift in lifts
    )
    used = moves.any(axis=2)[:, None]
    return np.any([(used & (each < _LEAST_VOLUME * first)).any(axis=(1, 2)) for each in others], 0)


class _Springs:
    """Moves the sites off the walls so that the sum of the cells' squared strains is least."""

    def __init__(self, faces: Faces, on_wall: np.ndarray, stiffness: np.ndarray) -> None:
        dim, cells, x = faces.mesh.dim, faces.site[faces.cells], faces.mesh.nodes
        slopes = np.linalg.inv(x[:, 1 : dim + 1] - x[:, :1])
        slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        entries = stiffness[:, None, None] * (slopes.mT @ slopes)
        places = np.repeat(cells, dim + 1, axis=1).ravel(), np.tile(cells, dim + 1).ravel()
        matrix = scipy.sparse.csr_array((entries.ravel(), places), (faces.count,) * 2)
        self._scale = np.sqrt(matrix.diagonal())[:, None]
        self._matrix = scipy.sparse.csr_array(matrix / self._scale / self._scale.T)
        blocks, rows = faces.freedom * ~on_wall[:, None, None], np.arange(faces.count + 1)
        self._free = scipy.sparse.bsr_array((blocks, rows[:-1], rows)).tocsr()
        self._free.eliminate_zeros()

    def follow(self, given: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Return all moves, given those of the walls."""

        def apply(flat: np.ndarray) -> np.ndarray:
            return self._free @ (self._matrix @ flat.reshape(given.shape)).ravel() + _ANCHOR * flat

        operator = scipy.sparse.linalg.LinearOperator((given.size,) * 2, apply, dtype=float)
        load = -self._free @ (self._matrix @ (self._scale * given)).ravel()
        start = self._free @ (self._scale * guess).ravel()
        solution = scipy.sparse.linalg.cg(operator, load, start, rtol=_RTOL)[0]
        return given + (self._free @ solution).reshape(given.shape) / self._scale
