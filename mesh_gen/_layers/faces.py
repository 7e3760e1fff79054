"""The walls that get layers, and the faces along which those slide."""

from functools import cached_property

import numpy as np
import scipy

from mesh_gen._coarse import WALL, CoarseMesh, Layering
from mesh_gen._cut import borders, opened
from mesh_gen._groups import Group
from mesh_gen._limits import TINY
from mesh_gen._periodic import leaders, match
from mesh_gen._pieces import NO_SIDE
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import facet_vertices, gradients, lattice

_PLANE = 1e-6
"""Normals that differ by less than the root of this, in radians, belong to one plane."""

_NEARLY_PLANE = np.cos(np.radians(10))
"""A face whose normals keep this close to their mean, like a vessel's ragged end, lets its
vertices slide too, each in its own tangent plane."""


class Faces:
    """A mesh's walls, and the other faces that must keep their shape.

    A *site* is a vertex as the layers see it: periodic images are one site, and a vertex on a thin
    wall is two. If the images are turned, a site's vectors have cylindrical components.

    Attributes:
        cells: The cells, with a vertex of its own for each side of a thin wall.
        origin: The mesh's own number of each of those vertices.
        site: The site of each.
        count: The number of sites.
        walls: The sides that get layers, as cell × (d + 1) + facet.
        facets: Their vertices.
        nodes: Their coordinates.
    """

    def __init__(self, mesh: CoarseMesh, layering: Layering) -> None:
        self.mesh, dim = mesh, mesh.dim
        sides = named_sides(mesh)
        kinds = _kinds(mesh, sides, layering)
        self.walls, self.cells = sides[kinds == WALL], mesh.cells
        if not np.isin(self.walls, mesh.exterior).all():
            facets = rank_rows(np.sort(mesh.side_vertices(np.arange(mesh.cells.size)), axis=1))[0]
            on_wall = np.isin(facets, facets[self.walls])  # A solid's face has layers on one side.
            self.cells = opened(mesh.cells, on_wall.reshape(mesh.cells.shape))[0]
        self.origin = np.empty(self.cells.max() + 1, dtype=int)
        self.origin[self.cells] = mesh.cells
        pairs, total = match(mesh, layering.periodic), mesh.cells.max() + 1
        turn = next((pair.turn for pair in pairs if pair.turn), None)
        self._axes = turn.axes(mesh.vertices())[self.origin] if turn else None
        seam = np.concatenate([np.empty(0, int), *(np.r_[p.first, p.second] for p in pairs)])
        apart = total + np.arange(len(self.origin))
        self.facets, self.nodes = self._vertices(self.walls), mesh.side_nodes(self.walls)
        # The far side of a wall with layers on one side only must stay where it is.
        self._behind = np.isin(self.origin, self.origin[self.facets])
        self._behind[self.facets] = False
        glued = np.isin(self.origin, seam) & ~self._behind
        keys = np.where(glued, leaders(total, pairs)[self.origin], apart)
        self.site = np.unique(keys, return_inverse=True)[1]
        self.count = int(self.site.max()) + 1

        # Each facet once. Those of one class form one face.
        others = sides[kinds != WALL]
        classes = np.zeros((len(others), 2), dtype=np.int64)
        classes[:, 0] = kinds[kinds != WALL]
        classes[:, 1] = np.unique(side_signatures(mesh, others), return_inverse=True)[1]
        once = rank_rows(np.sort(self._vertices(others), axis=1))[1] if len(others) else others
        self._sliding = others[once]
        self._classes = rank_rows(classes[once])[0] if len(others) else others
        # A ridge is a facet's side: a vertex in 2D, an edge in 3D. Ridge i is opposite vertex i.
        ridges = np.concatenate([self.facets, self._vertices(self._sliding)])
        ridges = np.sort(ridges[:, facet_vertices(dim - 1)], axis=2).reshape(-1, dim - 1)
        self._wall_ridges, self._ridges = np.split(rank_rows(ridges)[0], [self.facets.size])

    def _vertices(self, sides: np.ndarray) -> np.ndarray:
        cells, facets = np.divmod(sides, self.mesh.dim + 1)
        return self.cells[cells[:, None], facet_vertices(self.mesh.dim)[facets]]

    def to_sites(self, vertices: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites of a row of vertices, and a vector at each as its site sees it."""
        if self._axes is not None:
            vectors = np.einsum("nij,ni->nj", self._axes[vertices], vectors)
        return self.site[vertices], vectors

    def at_vertices(self, vectors: np.ndarray) -> np.ndarray:
        """Return the sites' vectors at all vertices."""
        own = vectors[self.site]
        return own if self._axes is None else np.einsum("nij,nj->ni", self._axes, own)

    def normals(
        self, sides: np.ndarray, points: np.ndarray, moves: np.ndarray | float = 0
    ) -> np.ndarray:
        """Return the inward normals at points of some sides, with the area element as their length.

        Args:
            moves: What is added to each side's vertices, shape (sides, d, d).
        """
        mesh, dim = self.mesh, self.mesh.dim
        x = mesh.side_nodes(sides)
        straight = x[:, 1:dim] - x[:, :1]
        inward = mesh.nodes[np.divmod(sides, dim + 1)] - x[:, 0]
        signs = np.sign((_across(straight) * inward).sum(axis=1))
        tangents = gradients(mesh.order, points) @ (x - x[:, :1])[:, None]
        if isinstance(moves, np.ndarray):
            tangents += (moves[:, 1:] - moves[:, :1])[:, None]
        return signs[:, None, None] * _across(tangents)

    def beside(self) -> np.ndarray:
        """Return the sliding side at each ridge of each wall facet, or ``NO_SIDE``."""
        at = np.full(len(self._wall_ridges) + len(self._ridges), NO_SIDE)
        at[self._ridges] = np.repeat(self._sliding, self.mesh.dim)
        return at[self._wall_ridges].reshape(self.facets.shape)

    def ways_up(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites where a wall meets a sliding face, and the directions into that face."""
        return self._at_ridges(np.isin(self._ridges, self._wall_ridges))

    @cached_property
    def freedom(self) -> np.ndarray:
        """For each site, the projection on the directions in which it may move."""
        dim = self.mesh.dim
        moments = np.zeros((self.count, dim, dim))
        if len(self._sliding):
            for sites, normals in (self._face_normals(), self._at_ridges(self._borders())):
                np.add.at(moments, sites, normals[:, :, None] * normals[:, None])
        moments[self.site[self._behind]] = np.eye(dim)
        return null_projections(moments, _PLANE)

    def _face_normals(self) -> tuple[np.ndarray, np.ndarray]:
        dim, classes = self.mesh.dim, self._classes
        sites = self.site[vertices := self._vertices(self._sliding)]
        normals = unit(self.normals(self._sliding, lattice(dim - 1, 1)))
        first = np.unique(classes, return_index=True)[1][classes]
        normals *= np.where((normals[:, 0] * normals[first, 0]).sum(axis=1) < 0, -1, 1)[
            :, None, None
        ]
        mean = unit(sums(classes, normals.sum(axis=1)))[classes]
        bent = np.bincount(
            classes, (normals * mean[:, None]).sum(axis=2).min(axis=1) < _NEARLY_PLANE
        )
        places = rank_rows(np.column_stack([np.repeat(classes, dim), sites.ravel()]))[0]
        tangent = unit(sums(places, normals.reshape(-1, dim)))[places].reshape(normals.shape)
        seen = np.where(bent[classes, None, None, None] > 0, normals[:, None], tangent[:, :, None])
        return self.to_sites(np.repeat(vertices, dim), seen.reshape(-1, dim))

    def _borders(self) -> np.ndarray:
        """Tell the sliding facets' ridges at which two faces meet, or one ends in the fluid."""
        ridges, classes = self._ridges, np.repeat(self._classes, self.mesh.dim)
        some = np.empty(ridges.max() + 1, dtype=int)
        some[ridges] = classes
        loose = (np.bincount(ridges)[ridges] == 1) & ~np.isin(ridges, self._wall_ridges)
        return loose | (np.bincount(ridges, classes != some[ridges])[ridges] > 0)

    def _at_ridges(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites of some sliding ridges, and the directions into their facets."""
        dim = self.mesh.dim
        facets, opposite = np.divmod(np.flatnonzero(chosen), dim)
        rows, ends = np.arange(len(facets))[:, None], facet_vertices(dim - 1)[opposite]
        x = self.mesh.side_nodes(self._sliding[facets])
        across = x[rows[:, 0], opposite] - x[rows, ends][:, 0]
        if dim == 3:
            along = unit(np.diff(x[rows, ends], axis=1)[:, 0])
            across -= along * (along * across).sum(axis=1, keepdims=True)
        vertices = self._vertices(self._sliding[facets])[rows, ends]
        return self.to_sites(vertices.ravel(), np.repeat(unit(across), dim - 1, axis=0))


def named_sides(mesh: CoarseMesh) -> np.ndarray:
    """Return the sides on the boundary, those of inner groups, and those between regions."""
    inner = [borders(mesh, _region_signatures(mesh)), *(g.sheet for g in mesh.boundaries)]
    return np.unique(np.concatenate([mesh.exterior, *inner]))


def side_signatures(mesh: CoarseMesh, sides: np.ndarray) -> np.ndarray:
    """Return for each side a number that depends only on the set of its groups."""
    members = [mesh.sides(group) for group in mesh.boundaries]
    return _signatures(mesh.cells.size, mesh.boundaries, members)[sides]


def place_signatures(mesh: CoarseMesh, sides: np.ndarray) -> np.ndarray:
    """Return for each side one that depends on its cell's regions too."""
    # The factor tells a region from the facet group of the same number.
    return side_signatures(mesh, sides) + 3 * _region_signatures(mesh)[sides // (mesh.dim + 1)]


def _region_signatures(mesh: CoarseMesh) -> np.ndarray:
    return _signatures(len(mesh.cells), mesh.regions, [group.members for group in mesh.regions])


def _signatures(count: int, groups: list[Group], members: list[np.ndarray]) -> np.ndarray:
    signatures = np.zeros(count, dtype=np.uint64)
    for group, own in zip(groups, members, strict=True):
        signatures[own] ^= np.random.SeedSequence(abs(group.number)).generate_state(1, np.uint64)
    return signatures


def _kinds(mesh: CoarseMesh, sides: np.ndarray, layering: Layering) -> np.ndarray:
    """Give each side the kind of the nearest one that was in the same groups at first."""
    signatures, kinds = place_signatures(mesh, sides), np.zeros(len(sides), dtype=int)
    centres = mesh.side_nodes(sides)[:, : mesh.dim].mean(axis=1)
    for signature in np.intersect1d(signatures, layering.signatures):
        ours, theirs = signatures == signature, layering.signatures == signature
        nearest = scipy.spatial.KDTree(layering.centres[theirs]).query(centres[ours])[1]
        kinds[ours] = layering.kinds[theirs][nearest]
    return kinds


def _across(tangents: np.ndarray) -> np.ndarray:
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [-1, 1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return vectors at the length 1, or 0."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def sums(at: np.ndarray, rows: np.ndarray, count: int = 0) -> np.ndarray:
    """Add up the rows that have the same index."""
    columns = [np.bincount(at, column, count) for column in rows.reshape(len(at), -1).T]
    return np.column_stack(columns).reshape(-1, *rows.shape[1:])


def null_projections(moments: np.ndarray, share: float) -> np.ndarray:
    """Project on each matrix's eigenvectors whose values are at most a share of its greatest."""
    projections = np.tile(np.eye(moments.shape[1]), (len(moments), 1, 1))
    some = moments.any(axis=(1, 2))
    values, vectors = np.linalg.eigh(moments[some])
    vectors *= (values <= share * values[:, -1:])[:, None]
    projections[some] = vectors @ vectors.mT
    return projections
