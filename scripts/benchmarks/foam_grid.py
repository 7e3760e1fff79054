"""A structured grid of the plane, as the files of an OpenFOAM mesh that is one cell deep."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

type Points = NDArray[np.complex128]


def graded(count: int, first: float, length: float) -> NDArray[np.float64]:
    """Return the ends of cells that grow by one ratio from about a first size, up to a length."""
    rate = 1.0
    for _ in range(100):
        rate = np.log1p(length * rate / (first * count))
    return np.asarray(length * np.expm1(rate * np.linspace(0, 1, count + 1)) / np.expm1(rate))


def mesh_files(
    z: Points, patches: Mapping[str, Callable[[Points], NDArray[np.bool_]]], closed: bool = False
) -> dict[str, str]:
    """Return the texts by their paths in a case.

    Args:
        z: The points as x + iy. The second index runs to the left of the first.
        patches: What chooses each one's edges by their middles, among those that the earlier ones
            leave. The one called wall is a wall.
        closed: Whether the first index goes round, so that its last points join its first.
    """
    nodes, count = np.arange(z.size).reshape(z.shape), z.size
    nodes = np.vstack([nodes, nodes[:1]]) if closed else nodes
    corners = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1)
    quads = corners.reshape(-1, 4)
    edges = np.column_stack([quads.ravel(), np.roll(quads, -1, axis=1).ravel()])
    keys = edges.min(axis=1) * count + edges.max(axis=1)
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    inner, beyond = order[twins], order[twins + 1]
    sorting = np.lexsort([beyond // 4, inner // 4])
    chosen, rest = [inner[sorting]], np.setdiff1d(order, [inner, beyond])
    entries = []
    for name, choose in patches.items():
        own = choose(z.ravel()[edges[rest]].mean(axis=1))
        kind, start = "wall" if name == "wall" else "patch", sum(map(len, chosen))
        entries.append(f"{name} {{type {kind}; nFaces {own.sum()}; startFace {start};}}")
        chosen, rest = [*chosen, rest[own]], rest[~own]
    taken, cells = np.concatenate(chosen), np.arange(len(quads))
    entries.append(f"sides {{type empty; nFaces {2 * cells.size}; startFace {taken.size};}}")
    upright = np.column_stack([edges[taken], edges[taken, ::-1] + count])
    faces = np.vstack([upright, quads[:, ::-1], quads + count]).tolist()
    texts = {
        "points": _listed(
            f"({p.real!r} {p.imag!r} {k})" for k in (0, 1) for p in z.ravel().tolist()
        ),
        "faces": _listed("4({} {} {} {})".format(*each) for each in faces),
        "owner": _listed(np.concatenate([taken // 4, cells, cells])),
        "neighbour": _listed(beyond[sorting] // 4),
        "boundary": _listed(entries),
    }
    return {f"constant/polyMesh/{name}": text for name, text in texts.items()}


def _listed(items: Iterable[object]) -> str:
    lines = [str(each) for each in items]
    return "\n".join([f"{len(lines)}(", *lines, ")"])
