"""The pressure and the signed shear stress along walls; in 3D, along their cut with a plane."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from dolfinx import fem

from stokes_gen._common.files import write_atomically
from stokes_gen._common.ranks import on_root
from stokes_gen._common.text import as_csv
from stokes_gen._results.fields.evaluation import Indices, NodalField, facet_vertices
from stokes_gen._results.fields.framing import TIE, Cut, stream
from stokes_gen._results.painter import paint
from stokes_gen._results.picture_data import SHEAR_TITLES, Curves
from stokes_gen._results.record import Array

_TITLES = {
    "pressure": "Pressure",
    "wall_shear": "Wall shear stress, signed",
    "mean_pressure": "Pressure, time average",
    "mean_wall_shear": "Wall shear stress, signed average",
    "tawss": SHEAR_TITLES["tawss"],
    "osi": SHEAR_TITLES["osi"],
    "y_plus": "Height of the cells, y⁺",
}
"""The fields that are taken, of those that a flow has."""

_UNPLOTTED = ("mean_pressure",), ("mean_pressure", "tawss", "osi")
"""In 2D and in 3D, which has a picture of the surface. Each panel adds to the run's wait."""

_SAME_POINT = 1e-9
"""Neighbours on a curve that are within this share of its size are one point."""

_IN_PLANE = 0.5
"""A stream runs along a cut if this share of its direction lies in it."""

_FORK = 0.25
"""A curve is split at its foremost point if both ends are this share of its reach behind it."""

_ROUNDING = 1e-4
"""The place of a cut is shown as 0 if it is below this share of a curve's length."""

_TURNING_BACK = 0.02
"""A curve is plotted against a coordinate unless it turns back, or stalls, for this share of it."""

type Piece = dict[str, Array]
"""The columns of one connected curve."""


def write_walls(
    folder: Path,
    u: fem.Function,
    fields: Mapping[str, fem.Function],
    walls: Mapping[str, Indices],
    cut: Cut | None,
    *,
    plot: bool,
) -> list[str]:
    """Write ``walls.csv``, perhaps plot it, and return the walls that the cut misses. Collective.

    Args:
        walls: The cell and the side of each of this rank's facets, by the wall's name.
    """
    comm, pieces, axis = u.function_space.mesh.comm, *profiles(u, fields, walls, cut)

    def write() -> None:
        rows: list[list[object]] = [
            [wall, number, *row]
            for wall, own in pieces.items()
            for number, piece in enumerate(own, 1)
            for row in np.transpose(list(piece.values())).tolist()
        ]
        if rows:
            names = next(piece for own in pieces.values() for piece in own)
            write_atomically(
                folder / "walls.csv", as_csv([["wall", "piece", *names], *rows]).encode()
            )
        if rows and plot:
            path = folder / ("wall_cut.png" if cut else "wall_shear.png")
            paint("curves", path, *_curves(pieces, "xyz"[axis], cut))

    on_root(comm, write)
    return list(comm.bcast([wall for wall, own in pieces.items() if not own]))


def profiles(
    u: fem.Function,
    fields: Mapping[str, fem.Function],
    walls: Mapping[str, Indices],
    cut: Cut | None,
) -> tuple[dict[str, list[Piece]], int]:
    """Return each wall's curves, on rank 0, and the axis along which they run. Collective.

    A curve runs with the stream, or where there is none, up the walls' longest axis. A closed one
    is split into its two sides, and so is a fork. Of a vector, it has the tangential part.
    """
    mesh, direction = u.function_space.mesh, stream(u)
    d, taken = mesh.geometry.dim, {n: NodalField.of(fields[n]) for n in _TITLES if n in fields}
    position, mine = NodalField.position(mesh), {}
    numbers = mesh.geometry.index_map().local_to_global(
        np.arange(len(position.nodal), dtype=np.int32)
    )
    for wall, facets in walls.items():
        cells, ends, points = _segments(position, facets, cut)
        values = (
            [f.values(cells, points) for f in (position, *taken.values())] if cells.size else []
        )
        mine[wall] = [np.sort(numbers[ends], axis=2), *values]
    if (parts := mesh.comm.gather(mine)) is None:
        return {}, 0
    found = {
        wall: [np.concatenate(each) for each in zip(*shares, strict=True)]
        for wall in walls
        if (shares := [part[wall] for part in parts if len(part[wall][0])])
    }
    plane = [k for k in range(d) if not cut or k != cut[0]]
    if found and np.linalg.norm(direction[plane]) < _IN_PLANE:
        direction = np.ptp(np.concatenate([each[1] for each in found.values()]), axis=(0, 1))
    axis, aside = sorted(
        plane, key=lambda k: bool(TIE * abs(direction[k]) < abs(direction[plane]).max())
    )
    pieces: dict[str, list[Piece]] = {wall: [] for wall in walls}
    for wall, (keys, *values) in found.items():
        _, first, joints = np.unique(keys.reshape(-1, 2), True, True, axis=0)
        x, *rest = (each.reshape(2 * len(keys), -1)[first] for each in values)
        ahead = x[:, axis] * np.sign(direction[axis])
        for chain in _chains(joints.reshape(-1, 2), ahead):
            if piece := _piece(x[chain], {n: v[chain] for n, v in zip(taken, rest, strict=True)}):
                pieces[wall].append(piece)
        pieces[wall].sort(key=lambda piece: piece["xyz"[aside]].mean())
    return pieces, axis


def _segments(
    position: NodalField, facets: Indices, cut: Cut | None
) -> tuple[Indices, Indices, Array]:
    """Return each segment's cell, the two nodes that each end lies between, and its place there."""
    d = position.nodal.shape[1]
    cells, local = facets[:, 0], facet_vertices(d)[facets[:, 1]]
    edges, share = np.stack([local, local], axis=2), np.zeros((len(cells), 2, 1))
    if cut:
        heights = position.nodal[position.dofmap[cells[:, None], local], cut[0]] - cut[1]
        following = np.roll(heights, -1, axis=1)
        crossed = (heights > 0) != (following > 0)
        edges = np.stack([local, np.roll(local, -1, axis=1)], axis=2)[crossed].reshape(-1, 2, 2)
        share = (heights[crossed] / (heights - following)[crossed]).reshape(-1, 2, 1)
        cells = cells[crossed.any(axis=1)]
    ends = np.eye(d + 1, d, -1)[edges]
    points = (1 - share) * ends[:, :, 0] + share * ends[:, :, 1]
    return cells, position.dofmap[cells[:, None, None], edges], points


def _chains(segments: Indices, ahead: Array) -> Iterator[Indices]:
    """Join segments into curves whose last point is further ahead than their first."""
    neighbours = defaultdict(list)
    for a, b in segments.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    # Open curves come first, from an end. A closed one then starts at its foremost point.
    for start in sorted(neighbours, key=lambda k: (len(neighbours[k]) % 2 == 0, ahead[k])):
        while neighbours[start]:
            chain = [start]
            while neighbours[chain[-1]]:
                chain.append(following := neighbours[chain[-1]].pop())
                neighbours[following].remove(chain[-2])
            along, closed = ahead[chain], chain[-1] == start
            forked = along[[0, -1]].min() - along.min() > _FORK * np.ptp(along)
            turn = int(along.argmax() if closed else along.argmin())
            for part in [chain[: turn + 1], chain[turn:]] if closed or forked else [chain]:
                yield np.array(part[:: 1 if ahead[part[0]] <= ahead[part[-1]] else -1])


def _piece(x: Array, values: Mapping[str, Array]) -> Piece:
    """Return a curve's columns; none if it is a single point."""
    steps = np.linalg.norm(np.diff(x, axis=0), axis=1)
    kept = np.append(True, steps > _SAME_POINT * steps.sum())
    if kept.sum() < 2:
        return {}
    distance = np.append(0, steps.cumsum())[kept]
    tangents, d = np.gradient(x[kept], distance, axis=0), x.shape[1]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return (
        {"distance": distance, **dict(zip("xyz", x[kept].T, strict=False))}
        | {
            name: each[kept, 0] if each.shape[1] == 1 else (each[kept, :d] * tangents).sum(axis=1)
            for name, each in values.items()
        }
        | {f"{name}_swirl": each[kept, d] for name, each in values.items() if each.shape[1] > d}
    )


def _curves(pieces: Mapping[str, list[Piece]], axis: str, cut: Cut | None) -> tuple[str, Curves]:
    """Return the label of the horizontal axis, and a panel for each field."""
    named, (aside,) = {}, set("xyz") - {axis, "xyz"[cut[0] if cut else 2]}
    for wall, own in pieces.items():
        for number, piece in enumerate(own, 1):
            which = f", piece {number} (mean {aside} = {piece[aside].mean():.2g})"
            named[wall + which * (len(own) > 1)] = piece

    def advances(piece: Piece) -> bool:
        steps = np.diff(piece[axis]) * np.sign(piece[axis][-1] - piece[axis][0])
        lengths = np.diff(piece["distance"])
        return bool(lengths[steps <= _SAME_POINT * lengths].sum() <= _TURNING_BACK * lengths.sum())

    x = axis if all(map(advances, named.values())) else "distance"
    panels = {
        title: {label: (piece[x], piece[name]) for label, piece in named.items()}
        for name, title in _TITLES.items()
        if name in next(iter(named.values())) and name not in _UNPLOTTED[bool(cut)]
    }
    noise = _ROUNDING * max(piece["distance"][-1] for piece in named.values())
    where = (
        f", on the cut {'xyz'[cut[0]]} = {cut[1] * (abs(cut[1]) > noise) + 0:.4g}" if cut else ""
    )
    return ("distance along the wall" if x == "distance" else x) + where, panels
