"""Cells that were made from a checked mesh's cells, and inherit their groups."""

from dataclasses import dataclass, replace

import numpy as np

from mesh_gen._coarse import CoarseMesh
from mesh_gen._elements import as_block
from mesh_gen._groups import Group
from mesh_gen._raw import Block, RawMesh
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import facet_vertices, lattice

NO_SIDE = -1


@dataclass
class Pieces:
    """Cells, with the cell and the sides that they come from.

    Attributes:
        sides: For each facet, the old cell × (d + 1) + its facet, or ``NO_SIDE``.
    """

    cells: np.ndarray
    nodes: np.ndarray
    parents: np.ndarray
    sides: np.ndarray

    @classmethod
    def of(cls, mesh: CoarseMesh) -> "Pieces":
        """Return the mesh's own cells."""
        sides = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
        return cls(mesh.cells, mesh.nodes, np.arange(len(sides)), sides)

    def __getitem__(self, rows: np.ndarray) -> "Pieces":
        return Pieces(self.cells[rows], self.nodes[rows], self.parents[rows], self.sides[rows])

    def raw(self, mesh: CoarseMesh) -> RawMesh:
        """Return the pieces as a file would hold them, with the groups of their mesh."""

        def moved(group: Group, origins: np.ndarray, members: np.ndarray) -> Group:
            return replace(group, members=np.flatnonzero(np.isin(origins, members)))

        boundaries = [moved(group, self.sides, mesh.sides(group)) for group in mesh.boundaries]
        regions = [moved(group, self.parents, group.members) for group in mesh.regions]
        # Neighbours may have computed a common node differently in the last bit.
        points, table = shared_nodes(self.cells, self.nodes, mesh.order)
        return assembled(self.cells, points[table], mesh.order, boundaries, regions, mesh.format)


def joined(parts: list[Pieces]) -> Pieces:
    """Return several sets of pieces as one."""
    columns = zip(*((p.cells, p.nodes, p.parents, p.sides) for p in parts), strict=True)
    return Pieces(*map(np.concatenate, columns))


def shared_nodes(cells: np.ndarray, nodes: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each node once, and the cells' nodes as rows of that in the order of ``lattice``."""
    width = cells.shape[1]
    ends = np.array([np.repeat(np.arange(width), node) for node in lattice(width - 1, order)])
    table, first = rank_rows(np.sort(cells[:, ends], axis=2).reshape(-1, order))
    return nodes.reshape(-1, width - 1)[first], table.reshape(len(cells), -1)


def assembled(
    cells: np.ndarray,
    nodes: np.ndarray,
    order: int,
    boundaries: list[Group],
    regions: list[Group],
    description: str,
) -> RawMesh:
    """Return cells as a file would hold them. Boundaries list sides: cell × (d + 1) + facet."""
    dim = nodes.shape[-1]
    points, whole = as_block(cells, nodes, order)
    raw = RawMesh(points, [whole], {}, description)
    facets = cells[:, facet_vertices(dim)].reshape(-1, dim)
    kinds = (
        (regions, whole.shape, whole.nodes),
        (boundaries, "line" if dim == 2 else "triangle", facets),
    )
    for groups, shape, table in kinds:
        for group in groups:
            block = Block(shape, table[group.members], np.full(len(group.members), group.number))
            raw.blocks.append(block)
            raw.names[block.dim, group.number] = group.name or ""
    return raw
