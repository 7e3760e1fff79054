"""The distance to the nearest wall, whose facets count as curved as they are."""

from itertools import combinations, product

import numpy as np
import scipy
from dolfinx import fem

from stokes_gen._operator.faces import Face
from stokes_gen._operator.points import Points
from stokes_gen._operator.spaces import (
    Indices,
    Reals,
    node_positions,
    periods,
    seam_of,
    touched,
    with_ghosts,
)

_CANDIDATES, _SIZES = 3, 4
"""A search starts from so many of the nearest samples, among facets that differ by this factor."""

_STEPS, _WALKS = 4, 50
"""The Gauss–Newton steps on a curved facet, and the most moves from one facet to the next."""

_CHUNK = 20_000
"""So many points are searched at once, which bounds the memory."""

_INSIDE = 1e-9
"""A foot whose barycentric coordinates are above this lies within its facet."""

_FAR = 1e6
"""Without any wall, the distance is this multiple of the mesh's extent."""

_TRUSTED = 0.5
"""An interpolated distance must be above this share of the linear interpolant."""


class Surface:
    """Some facets as polynomials, which every rank holds whole. It does not communicate.

    Args:
        coefficients: Each one's position in ``_monomials``; shape (facets, monomials, d).
    """

    def __init__(self, coefficients: Reals, degree: int) -> None:
        self._coefficients, self._degree = coefficients, degree
        d = self._dim = coefficients.shape[2]
        corners = _monomials(np.eye(d)[:, 1:], degree)[0] @ coefficients
        vertices = np.unique(corners.reshape(-1, d).astype(np.float32), axis=0, return_inverse=True)
        self._vertices = vertices[1].reshape(-1, d)
        owners = np.arange(len(corners)).repeat(d)
        self._around = scipy.sparse.csr_array((np.ones(owners.size), (vertices[1].ravel(), owners)))
        # Each sample belongs to one facet: it lies at its centre, or just inside a corner or edge.
        rim = np.vstack([np.eye(d), *[(1 - np.eye(d)) / 2] * (d == 3)])
        self._samples = np.vstack([0.98 * rim + 0.02 / d, np.full(d, 1 / d)])[:, 1:]
        positions = _monomials(self._samples, degree)[0] @ coefficients
        # Small facets' samples may hide a large facet that is nearer, so each size has its tree.
        radii = np.linalg.norm(positions - positions[:, -1:], axis=2).max(axis=1)
        sizes = np.floor(np.log(radii / radii.min()) / np.log(_SIZES))
        self._groups = [
            (own, radii[own].max(), scipy.spatial.KDTree(positions[own].reshape(-1, d), 64))
            for own in (np.flatnonzero(sizes == each) for each in np.unique(sizes))
        ]

    def distances(self, points: Reals) -> Reals:
        """Return those of some points; shape (n, d)."""
        parts = np.array_split(points, len(points) // _CHUNK + 1)
        return np.concatenate([self._search(each) for each in parts])

    def _search(self, points: Reals) -> Reals:
        """Walk from facet to facet, for as long as the foot lies on a rim and comes nearer."""
        (rows, facets), best = self._candidates(points), np.full(len(points), np.inf)
        for _ in range(_WALKS):
            if not rows.size:
                break
            found, feet = self._project(points[rows], facets)
            order = np.lexsort((found, rows))
            first = order[np.unique(rows[order], return_index=True)[1]]
            first = first[found[first] < best[rows[first]]]
            best[rows[first]] = found[first]
            first = first[feet[first].min(axis=1) < _INSIDE]
            around = self._around[self._vertices[facets[first], feet[first].argmax(axis=1)]]
            rows, facets = rows[first].repeat(np.diff(around.indptr)), around.indices
        return best

    def _candidates(self, points: Reals) -> tuple[Indices, Indices]:
        """Return pairs of a point and a facet from which its walk starts."""
        found = [tree.query(points, _CANDIDATES) for *_, tree in self._groups]
        nearest, pairs = np.min([each[:, 0] for each, _ in found], axis=0), []
        for (own, radius, _), (distances, samples) in zip(self._groups, found, strict=True):
            rows, columns = np.nonzero(distances - radius <= nearest[:, None])
            pairs.append([rows, own[samples[rows, columns] // len(self._samples)]])
        rows, facets = np.hstack(pairs)
        return rows, facets

    def _project(self, points: Reals, facets: Indices) -> tuple[Reals, Reals]:
        """Return each point's distance to a facet, and the barycentric coordinates of its foot."""
        coefficients, d = self._coefficients[facets], self._dim
        coefficients[:, 0] -= points
        place = np.full((len(points), d - 1), 1 / d)
        best, feet = np.full(len(points), np.inf), place.copy()
        steps = _STEPS if self._degree > 1 else 1
        for step in range(steps + 1):
            jet = _monomials(place, self._degree).swapaxes(0, 1) @ coefficients
            offset, tangents = jet[:, 0], jet[:, 1:]
            found = np.sqrt(np.einsum("ni,ni->n", offset, offset))
            nearer = found < best
            best[nearer], feet[nearer] = found[nearer], place[nearer]
            if step < steps:
                place = _foot(offset - np.einsum("na,nai->ni", place, tangents), tangents)
        return best, np.column_stack([1 - feet.sum(axis=1), feet])


def _monomials(places: Reals, degree: int) -> Reals:
    """Return their values, then their derivatives; shape (1 + axes, places, monomials)."""
    axes = places.shape[1]
    powers = [each for each in product(range(degree + 1), repeat=axes) if sum(each) <= degree]
    table = np.ones((1 + axes, len(places), len(powers)))
    for (m, each), row, axis in product(enumerate(powers), range(1 + axes), range(axes)):
        if row == axis + 1:
            table[row, :, m] *= each[axis] * places[:, axis] ** max(each[axis] - 1, 0)
        elif each[axis]:
            table[row, :, m] *= places[:, axis] ** each[axis]
    return table


def _foot(corner: Reals, edges: Reals) -> Reals:
    """Return where flat facets come nearest to the origin, in units of their edges."""

    def dot(a: Reals, b: Reals) -> Reals:
        return np.asarray(np.einsum("ni,ni->n", a, b))

    count, axes = edges.shape[:2]
    ends, best, found = np.eye(axes + 1)[:, 1:], np.full(count, np.inf), np.zeros((count, axes))
    for a, b in combinations(ends, 2):
        start, along = corner + a @ edges, (b - a) @ edges
        share = np.clip(-dot(start, along) / dot(along, along), 0, 1)[:, None]
        squares = dot(offset := start + share * along, offset)
        nearer = squares < best
        best[nearer], found[nearer] = squares[nearer], (a + share * (b - a))[nearer]
    if axes == 2:
        s, t = edges.swapaxes(0, 1)
        ss, st, tt, cs, ct = dot(s, s), dot(s, t), dot(t, t), dot(corner, s), dot(corner, t)
        inner = np.column_stack([st * ct - tt * cs, st * cs - ss * ct]) / (ss * tt - st**2)[:, None]
        inside = (inner >= 0).all(axis=1) & (inner.sum(axis=1) <= 1)
        found[inside] = inner[inside]
    return found


class WallDistance:
    """Construction is collective. Periodic faces do not hide the walls behind them.

    Args:
        walls: This rank's facets.

    Attributes:
        on_walls: Whether each local node lies on one.
        nodal: The distance at the local nodes.
    """

    def __init__(self, V: fem.FunctionSpace, walls: Indices) -> None:
        mesh, face, self._dim = V.mesh, Face(V, walls), V.mesh.geometry.dim
        self.on_walls, x = touched(V, face.nodes), node_positions(V)[:, : self._dim]
        self._surface, free = _surface(face), ~self.on_walls[: V.dofmap.index_map.size_local]
        self._far = _FAR * max(mesh.comm.allgather(np.ptp(x, axis=0).max() if len(x) else 0))
        owned = np.zeros(free.size)
        owned[free] = self._of(x[: free.size][free])
        self.nodal = with_ghosts(V, owned)[:, 0]

    def at(self, points: Points) -> Reals:
        """Return it there: interpolated, but searched anew in cells that lie between two walls."""
        found, corners = points.values(self.nodal), self.nodal[points.nodes[: self._dim + 1]]
        linear = points.barycentric @ corners
        doubtful = ((found <= _TRUSTED * linear) | (linear <= 0)).any(axis=0)
        positions = points.positions[:, doubtful, : self._dim]
        found[:, doubtful] = self._of(positions.reshape(-1, self._dim)).reshape(positions.shape[:2])
        return found

    def _of(self, points: Reals) -> Reals:
        return self._surface.distances(points) if self._surface else np.full(len(points), self._far)


def _surface(face: Face) -> Surface | None:
    """Return all ranks' facets with their periodic images, if there are any facets. Collective."""
    mesh, d = face.V.mesh, face.V.mesh.geometry.dim
    degree, origins = mesh.ufl_domain().ufl_coordinate_element().degree, face.corners[:, :1]
    fit = np.linalg.pinv(_monomials(face.barycentric[:, 1:], degree)[0])
    own = fit @ (face.points[..., :d] - origins)
    own[:, :1] += origins
    if not len(whole := np.concatenate(mesh.comm.allgather(own))):
        return None
    constant = np.eye(whole.shape[1])[:, :1]
    if seam := seam_of(mesh):
        origin, matrix = constant * seam.turn.origin, seam.turn.matrix
        whole = np.vstack([whole, *(origin + (whole - origin) @ e for e in (matrix, matrix.T))])
    for shift in periods(mesh)[:, :d]:
        whole = np.vstack([whole, whole + constant * shift, whole - constant * shift])
    return Surface(whole, degree)
