"""Divide a closed surface's long edges, which leaves its shape as it is."""

from dataclasses import replace

import numpy as np

from mesh_gen._surface.triangles import Surface, edges_of


def without_long_edges(surface: Surface, length: float) -> Surface:
    """Halve each longer edge once it is the longest of both its triangles, as Rivara does."""
    x, triangles, faces = surface.points, surface.triangles, surface.faces
    while True:  # Each round halves at least the longest edge of all.
        edges, _, first = edges_of(triangles)
        lengths = np.linalg.norm(x[edges[:, 0]] - x[edges[:, 1]], axis=1)
        rank = np.argsort(np.argsort(lengths, kind="stable"))[first]  # No two edges tie.
        side = rank.reshape(-1, 3).argmax(axis=1)
        longest = first[3 * np.arange(len(triangles)) + side]
        own = np.flatnonzero((np.bincount(longest)[longest] == 2) & (lengths[longest] > length))
        if not len(own):
            return replace(surface, points=x, triangles=triangles, faces=faces)
        halved, middle = np.unique(longest[own], return_inverse=True)
        a, b, c = (triangles[own, (side[own] + k) % 3] for k in range(3))
        halves = np.column_stack([a, len(x) + middle, c, len(x) + middle, b, c]).reshape(-1, 3)
        x = np.vstack([x, x[edges[halved]].mean(axis=1)])
        triangles = np.vstack([np.delete(triangles, own, axis=0), halves])
        faces = np.r_[np.delete(faces, own), np.repeat(faces[own], 2)]
