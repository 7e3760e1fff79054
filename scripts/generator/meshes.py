"""A duct of about 2 × 1 (× 1) in few cells, which may be stretched, curved and partly blocked."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from generator.frame import Array

RADIUS = 1.5
"""That of a bend's floor."""

_EDGES = {2: [(0, 1)], 3: [(0, 1), (1, 2), (0, 2)]}
_EDGES[4] = [*_EDGES[3], (0, 3), (2, 3), (1, 3)]
"""The edges of a simplex with so many vertices, in gmsh's order."""

_TYPES = {(2, 2): 1, (2, 3): 8, (3, 3): 2, (3, 6): 9, (4, 4): 4, (4, 10): 11}
"""gmsh's number for an element, by its vertices and its nodes."""

type Vertex = tuple[int, ...]


@dataclass
class Duct:
    """A grid of boxes, each split into simplices, and then bent into shape.

    Its boundaries are ``inlet``, ``outlet``, ``floor``, ``lid``, the ``port`` in the lid, and in 3D
    the ``sides``. Its regions are the ``insert`` across it, and the ``bulk``.

    Attributes:
        shape: "straight", "bend", "nozzle", or in 3D "round".
        stretch: The ratio of the thickest layer of cells to the one on the floor.
        jitter: How far the inner vertices leave the grid, as a share of a box.
        obstacle: "body" is a block on the floor, and "plate" a thin wall there.
        filled: Whether that block has cells, which are the region ``block``.
    """

    counts: tuple[int, ...]
    shape: str = "straight"
    stretch: float = 1.0
    jitter: float = 0.0
    obstacle: str | None = None
    seed: int = 0
    filled: bool = False

    @property
    def outlet_normal(self) -> list[float]:
        """The outward one."""
        angle = 2 / (RADIUS + 0.5) * (self.shape == "bend")
        return [math.cos(angle), -math.sin(angle)]

    def place(self, at: Array) -> Array:
        """Return the positions of points in the box [0, 2] × [0, 1] (× [0, 1])."""
        x, y, *z = np.moveaxis(at, -1, 0)
        if self.shape == "bend":
            angle, radius = x / (RADIUS + 0.5), RADIUS + y
            x, y = radius * np.sin(angle), radius * np.cos(angle) - RADIUS
        elif self.shape == "nozzle":
            y = y * (1 - 0.3 * np.sin(np.pi * x / 2) ** 2)
        elif self.shape == "round":
            a, b = 2 * y - 1, 2 * z[0] - 1
            y, z = (1 + a * (1 - 0.2 * b**2)) / 2, [(1 + b * (1 - 0.2 * a**2)) / 2]
        return np.stack([x, y, *z], axis=-1)

    def msh(self, transform: Callable[[Array], Array]) -> str:
        """Return it as a gmsh file, with its points transformed."""
        cells = list(self._cells())
        elements = [*self._facets(cells), *cells]
        names = {name: len(vertices) - 1 for name, vertices in elements}
        numbers: dict[frozenset[Vertex], int] = {}
        lines = []
        for k, (name, vertices) in enumerate(elements, 1):
            edges = _EDGES[len(vertices)] * (self.shape != "straight")
            nodes = [[v] for v in vertices] + [[vertices[i], vertices[j]] for i, j in edges]
            own = [numbers.setdefault(frozenset(each), len(numbers) + 1) for each in nodes]
            group, kind = list(names).index(name) + 1, _TYPES[len(vertices), len(nodes)]
            lines.append(" ".join(map(str, [k, kind, 2, group, group, *own])))
        grid = self._grid()
        points = transform(
            self.place(np.array([np.mean([grid[v] for v in n], 0) for n in numbers]))
        )
        rows = np.pad(points, ((0, 0), (0, 3 - len(self.counts)))).tolist()
        sections = {
            "PhysicalNames": [f'{d} {k} "{n}"' for k, (n, d) in enumerate(names.items(), 1)],
            "Nodes": [" ".join(map(repr, [k, *row])) for k, row in enumerate(rows, 1)],
            "Elements": lines,
        }
        parts = (f"${n}\n{len(e)}\n" + "\n".join(e) + f"\n$End{n}\n" for n, e in sections.items())
        return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(parts)

    def _grid(self) -> Array:
        """Return the vertices' places in the box, by their indices."""
        indices = np.moveaxis(np.indices([each + 1 for each in self.counts]), 0, -1).astype(float)
        moves = np.random.default_rng(self.seed).uniform(-1, 1, indices.shape) * self.jitter
        moves *= ((indices > 0) & (indices < self.counts)).all(axis=-1, keepdims=True)
        if self.stretch > 1:  # Layers along a wall stay layers.
            moves[:] = 0
        grid = (indices + moves) / self.counts
        heights = np.cumsum([0, *np.geomspace(1, self.stretch, self.counts[1])])
        grid[..., 1] = np.interp(grid[..., 1], np.linspace(0, 1, heights.size), heights)
        return grid * [2, 1 / heights[-1], 1][: len(self.counts)]

    def _cells(self) -> Iterator[tuple[str, list[Vertex]]]:
        """Split each box around a diagonal that points to the nearest corner of the duct."""
        middle, blocked = self.counts[0] // 2, self._blocked
        for box in np.ndindex(self.counts):
            region = "insert" if box[0] == middle else "bulk"
            if self.obstacle == "body" and box[0] == middle - 1 and box[1] < blocked:
                if not self.filled:
                    continue
                region = "block"
            flipped = 2 * np.array(box) >= self.counts
            for axes in itertools.permutations(range(len(box))):
                steps = np.diag(1 - 2 * flipped)[list(axes)]
                path = np.cumsum([box + flipped, *steps], axis=0).tolist()
                yield region, list(map(tuple, path))

    @property
    def _blocked(self) -> int:
        """The layers of boxes that an obstacle blocks."""
        return self.counts[1] // 3

    def _facets(self, cells: list[tuple[str, list[Vertex]]]) -> Iterator[tuple[str, list[Vertex]]]:
        sides: dict[tuple[Vertex, ...], list[str]] = {}
        for region, cell in cells:
            for facet in itertools.combinations(sorted(cell), len(cell) - 1):
                sides.setdefault(facet, []).append(region)
        (length, height, *_), middle = self.counts, self.counts[0] // 2
        for facet, regions in sides.items():
            (x, y, *z), (far, top, *deep) = np.min(facet, axis=0), np.max(facet, axis=0)
            if len(regions) == 2:
                if regions.count("block") == 1:
                    yield "body", list(facet)
                elif self.obstacle == "plate" and x == far == middle and top <= self._blocked:
                    yield "plate", list(facet)
            elif x == far and x in (0, length):
                yield "outlet" if x else "inlet", list(facet)
            elif y == height:
                yield "port" if middle - 1 <= x <= middle else "lid", list(facet)
            elif top == 0:
                yield "floor", list(facet)
            else:
                yield "sides" if z and z == deep else "body", list(facet)
