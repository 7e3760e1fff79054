"""A checked mesh as plain arrays, whole, before it is shared out and refined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mesh_gen._groups import Group
from mesh_gen._simplex import facet_vertices, find, lattice

WALL = 1
"""The kind of the sides that get layers."""


@dataclass(frozen=True)
class Geometry:
    """A file that gmsh can mesh again, with the arguments that it was read with.

    Attributes:
        digest: The hash of its contents.
        frame: The rows are the mesh's axes and then its origin, in the file's coordinates.
        parameters: The values that a script's constants were given.
    """

    path: Path
    digest: str
    regions: Sequence[str | int] | None
    size: float | None
    scale: float
    frame: np.ndarray
    parameters: Mapping[str, float]


@dataclass(frozen=True)
class Layering:
    """The layers that were asked for, in terms that hold for any mesh of the same domain.

    Attributes:
        periodic: Pairs of groups' numbers.
        centres: Those of the first mesh's sides on the boundary or in a group.
        signatures: A number for the set of groups and regions that each of those is in.
        kinds: ``WALL``, or a number for the part of another face.
        points: That mesh's wall vertices.
        sizes: The cell size at each.
    """

    first: float
    count: int | None
    growth: float
    periodic: list[tuple[int, int]]
    centres: np.ndarray
    signatures: np.ndarray
    kinds: np.ndarray
    points: np.ndarray | None = None
    sizes: np.ndarray | None = None


@dataclass(frozen=True)
class Base:
    """What a mesh with layers was made from.

    Attributes:
        origins: For each vertex, the base's vertex that it is or stands above.
        levels: The uniform refinements since the layers were laid.
    """

    mesh: "CoarseMesh"
    origins: np.ndarray
    levels: int = 0


@dataclass(frozen=True)
class CoarseMesh:
    """Positively oriented simplices, numbered by position alone.

    Attributes:
        cells: Vertex numbers from 0 without gaps, shape (n, d + 1).
        nodes: Each cell's own coordinates in the order of ``lattice``, shape (n, nodes, d).
        order: The degree of the cells' geometry.
        exterior: The facets on the boundary, as cell × (d + 1) + local facet.
        boundaries: The facet groups, whose members index ``exterior``.
        regions: The cell groups.
        changes: Those of the notices that tell what reading has changed.
        geometry: What the mesh was made from, if it can be made again with other sizes.
    """

    cells: np.ndarray
    nodes: np.ndarray
    order: int
    exterior: np.ndarray
    boundaries: list[Group]
    regions: list[Group]
    format: str
    notices: list[str]
    changes: list[str]
    geometry: Geometry | None = None
    layering: Layering | None = None
    base: Base | None = None

    @property
    def dim(self) -> int:
        return self.nodes.shape[-1]

    def vertices(self) -> np.ndarray:
        """Return the coordinates of each vertex."""
        x = np.empty((self.cells.max() + 1, self.dim))
        x[self.cells] = self.nodes[:, : self.dim + 1]
        return x

    def sides(self, group: Group) -> np.ndarray:
        """Return all of a facet group's sides, inner ones too, as cell × (d + 1) + local facet."""
        return np.concatenate([self.exterior[group.members], group.sheet])

    def side_vertices(self, sides: np.ndarray) -> np.ndarray:
        """Return the vertices of some sides, shape (sides, d)."""
        cells, facets = np.divmod(sides, self.dim + 1)
        return self.cells[cells[:, None], facet_vertices(self.dim)[facets]]

    def untagged(self) -> np.ndarray:
        """Return the indices into ``exterior`` of the facets in no group."""
        loose = np.ones(len(self.exterior), dtype=bool)
        for group in self.boundaries:
            loose[group.members] = False
        return np.flatnonzero(loose)

    def facet_nodes(self) -> np.ndarray:
        """Return the coordinates of the exterior facets, shape (facets, nodes, d)."""
        return self.side_nodes(self.exterior)

    def side_nodes(self, sides: np.ndarray) -> np.ndarray:
        """Return the coordinates of some sides, likewise."""
        own = lattice(self.dim - 1, self.order)
        in_cell = np.array([np.insert(own, i, 0, axis=1) for i in range(self.dim + 1)])
        cells, facets = np.divmod(sides, self.dim + 1)
        return self.nodes[cells[:, None], find(in_cell, lattice(self.dim, self.order))[facets]]
