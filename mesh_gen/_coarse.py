"""A checked mesh as plain arrays, whole, before it is shared out and refined."""

from dataclasses import dataclass

import numpy as np

from mesh_gen._groups import Group
from mesh_gen._simplex import find, lattice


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

    @property
    def dim(self) -> int:
        return self.nodes.shape[-1]

    def untagged(self) -> np.ndarray:
        """Return the indices into ``exterior`` of the facets in no group."""
        loose = np.ones(len(self.exterior), dtype=bool)
        for group in self.boundaries:
            loose[group.members] = False
        return np.flatnonzero(loose)

    def facet_nodes(self) -> np.ndarray:
        """Return the coordinates of the exterior facets, shape (facets, nodes, d)."""
        own = lattice(self.dim - 1, self.order)
        in_cell = np.array([np.insert(own, i, 0, axis=1) for i in range(self.dim + 1)])
        cells, facets = np.divmod(self.exterior, self.dim + 1)
        return self.nodes[cells[:, None], find(in_cell, lattice(self.dim, self.order))[facets]]
