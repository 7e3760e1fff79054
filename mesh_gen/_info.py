"""A mesh described in words and two small tables."""

from collections.abc import Sequence

import numpy as np

from mesh_gen._coarse import CoarseMesh
from mesh_gen._geometry import curved, edge_lengths, measures, quality
from mesh_gen._groups import Group
from mesh_gen._words import counted, extent, near, printable


def describe(mesh: CoarseMesh, title: str) -> str:
    """Return the text that ``python -m mesh_gen info`` prints."""
    volumes = measures(mesh.nodes, mesh.order, mesh.dim)
    parts = [f"{printable(title)}  ({mesh.format})", _summary(mesh, volumes)]

    facets = mesh.facet_nodes()
    areas = measures(facets, mesh.order, mesh.dim - 1)
    rows = [_row(group, facets, areas) for group in mesh.boundaries if not group.absence]
    if len(loose := mesh.untagged()):
        rows.append(["-", *_row(Group(0, "(untagged)", loose), facets, areas)[1:]])
    size = "length" if mesh.dim == 2 else "area"
    parts.append(_table(["boundary", "name", "facets", size, "extent"], rows, "><>><"))
    if mesh.regions:
        rows = [_row(group, mesh.nodes, volumes) for group in mesh.regions]
        size = "area" if mesh.dim == 2 else "volume"
        parts.append(_table(["  region", "name", "cells", size, "extent"], rows, "><>><"))
    return "\n\n".join(parts)


def _summary(mesh: CoarseMesh, volumes: np.ndarray) -> str:
    cells = counted(len(mesh.cells), "triangle" if mesh.dim == 2 else "tetrahedron")
    if mesh.order > 1:
        cells += f" of order {mesh.order}, {curved(mesh.nodes, mesh.order).sum():,} of them curved"
    lengths, shapes = edge_lengths(mesh.nodes), quality(mesh.nodes)
    stretch = (lengths.max(axis=1) / lengths.min(axis=1)).max()
    rows = [
        ["cells", f"{cells}, on {counted(mesh.cells.max() + 1, 'vertex')}"],
        ["extent", extent(mesh.nodes)],
        ["area" if mesh.dim == 2 else "volume", f"{volumes.sum():.10g}"],
        [
            "edges",
            f"{lengths.min():.3g} to {lengths.max():.3g}; within a cell up to {stretch:.3g} : 1",
        ],
        [
            "quality",
            f"median {np.median(shapes):.2f}, worst {shapes.min():.2g} "
            f"{near(mesh.nodes[shapes.argmin()])}  (1 is equilateral, 0 is flat)",
        ],
    ]
    return _table(rows[0], rows[1:], "<<")


def _row(group: Group, nodes: np.ndarray, sizes: np.ndarray) -> list[str]:
    return [
        str(group.number),
        printable(group.name or "-"),
        f"{len(group.members):,}",
        f"{sizes[group.members].sum():.6g}",
        extent(nodes[group.members]),
    ]


def _table(head: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> str:
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = (
        "  ".join(
            f"{text:{side}{width}}" for text, side, width in zip(row, align, widths, strict=True)
        )
        for row in (head, *rows)
    )
    return "\n".join(f"  {line.rstrip()}" for line in lines)
