"""A whole mesh in gmsh's binary format 4.1."""

from collections.abc import Iterator

import numpy as np

from mesh_gen._coarse import CoarseMesh
from mesh_gen._elements import gmsh_layout
from mesh_gen._rows import rank_rows
from mesh_gen._simplex import find, lattice

_TYPES = {1: (1, 8, 26), 2: (2, 9, 21), 3: (4, 11, 29)}
"""gmsh's numbers for the simplices of each dimension, of order 1 to 3."""


def sections(mesh: CoarseMesh, points: np.ndarray, table: np.ndarray) -> Iterator[bytes]:
    """Yield the file's bytes, given what ``shared_nodes`` returns."""
    dim, order = mesh.dim, mesh.order
    among = lattice(dim, order)
    sides = np.unique(np.concatenate([np.empty(0, int), *map(mesh.sides, mesh.boundaries)]))
    if len(sides):  # A facet inside the fluid has two sides, and is written once.
        sides = sides[rank_rows(np.sort(mesh.side_vertices(sides), axis=1))[1]]
    in_cell = [np.insert(gmsh_layout(dim - 1, order), i, 0, axis=1) for i in range(dim + 1)]
    facets = table[sides[:, None] // (dim + 1), find(np.array(in_cell), among)[sides % (dim + 1)]]
    cells = table[:, find(gmsh_layout(dim, order), among)]
    on_facets = {g.number: np.isin(sides, mesh.sides(g)) for g in mesh.boundaries}
    on_cells = {g.number: np.isin(np.arange(len(cells)), g.members) for g in mesh.regions}
    entities = {dim - 1: _entities(facets, on_facets), dim: _entities(cells, on_cells)}

    yield b"$MeshFormat\n4.1 1 8\n" + _ints(1) + b"\n$EndMeshFormat\n"
    names = [
        f'{d} {group.number} "{" ".join(group.name.splitlines())}"\n'
        for d, groups in ((dim - 1, mesh.boundaries), (dim, mesh.regions))
        for group in groups
        if group.name
    ]
    yield f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode()
    x = np.pad(points, ((0, 0), (0, 3 - dim))).astype("<f8")
    box = np.array([x.min(axis=0), x.max(axis=0)]).tobytes()
    yield b"$Entities\n" + _sizes(*(len(entities.get(d, ())) for d in range(4)))
    for own in entities.values():
        for tag, (numbers, _) in enumerate(own, 1):
            yield _ints(tag) + box + _sizes(len(numbers)) + _ints(*numbers) + _sizes(0)
    yield b"\n$EndEntities\n$Nodes\n" + _sizes(1, len(x), 1, len(x))
    yield _ints(dim, 1, 0) + _sizes(len(x))
    yield np.arange(1, len(x) + 1, dtype="<u8").tobytes() + x.tobytes()
    total, done = len(facets) + len(cells), 0
    yield b"\n$EndNodes\n$Elements\n" + _sizes(sum(map(len, entities.values())), total, 1, total)
    for d, own in entities.items():
        for tag, (_, rows) in enumerate(own, 1):
            yield _ints(d, tag, _TYPES[d][order - 1]) + _sizes(len(rows))
            yield (np.column_stack([done + np.arange(len(rows)), rows]) + 1).astype("<u8").tobytes()
            done += len(rows)
    yield b"\n$EndElements\n"


def _entities(
    elements: np.ndarray, groups: dict[int, np.ndarray]
) -> list[tuple[list[int], np.ndarray]]:
    """Sort elements by the set of groups that they are in. Return each set with its elements."""
    if not len(elements):
        return []
    kinds, first = rank_rows(np.column_stack([np.zeros(len(elements), bool), *groups.values()]))
    return [
        ([number for number, inside in groups.items() if inside[row]], elements[kinds == kind])
        for kind, row in enumerate(first)
    ]


def _ints(*values: int) -> bytes:
    return np.array(values, dtype="<i4").tobytes()


def _sizes(*values: int) -> bytes:
    return np.array(values, dtype="<u8").tobytes()
