"""Fill the room between the walls and the pushed mesh with thin cells.

Above each wall vertex stands a column of new vertices. The columns of a facet rise by one vertex at
a time, the lowest first, and each step encloses a simplex, as in tent pitching. All facets follow
one order of steps, so their cells meet face to face, however many layers each column has. Every
cell takes the bend of the facet below it, so that the thinnest follows a curved wall too.
"""

import numpy as np

from mesh_gen._layers.faces import Faces
from mesh_gen._layers.room import pushed
from mesh_gen._pieces import NO_SIDE, Pieces, joined
from mesh_gen._simplex import basis, find, lattice


def stack(faces: Faces, moves: np.ndarray, shares: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """Return the pushed cells and the layers.

    Args:
        moves: Those of the sites.
        shares: For each site, the heights of its column's vertices over that of the top, from 0 to
            1 and then NaN.

    Returns:
        The cells, and for each of their vertices the mesh's own that it is or stands above.
    """
    mesh, dim, shifts = faces.mesh, faces.mesh.dim, faces.at_vertices(moves)
    counts = np.isfinite(shares[:, 1:]).sum(axis=1)[faces.site]
    starts = faces.origin.max() + np.cumsum(counts) - counts

    def vertex(foot: np.ndarray, level: np.ndarray) -> np.ndarray:
        return np.where(level > 0, starts[foot] + level, faces.origin[foot])

    core = Pieces.of(mesh)
    core.cells = vertex(faces.cells, counts[faces.cells])
    core.nodes = pushed(mesh.nodes, shifts[faces.cells], mesh.order)
    core.sides.flat[faces.walls[counts[faces.facets].any(axis=1)]] = NO_SIDE

    sites = faces.site[faces.facets]
    middles = (shares[:, 1:] + shares[:, :-1]) / 2
    facet, corner, level = np.nonzero(np.isfinite(middles)[sites])
    turn = np.lexsort([sites[facet, corner], middles[sites[facet, corner], level], facet])
    facet, corner, rows = facet[turn], corner[turn], np.arange(len(turn))
    steps = np.eye(dim, dtype=int)[corner]
    below = np.cumsum(steps, axis=0) - steps
    below -= below[np.searchsorted(facet, facet)]
    levels = np.column_stack([below, below[rows, corner] + 1])
    corners = np.column_stack([np.tile(np.arange(dim), (len(rows), 1)), corner])
    feet = faces.facets[facet[:, None], corners]

    points = lattice(dim, mesh.order)
    under = points[:, :dim] + points[:, dim:] * np.eye(dim, dtype=int)[:, None]
    on_wall = faces.nodes[facet[:, None], find(under, lattice(dim - 1, mesh.order))[corner]]
    lifts = shares[faces.site[feet], levels, None] * shifts[feet]
    sides = np.column_stack([faces.beside()[facet], faces.walls[facet]])
    sides[rows, corner], sides[below.any(axis=1), dim] = NO_SIDE, NO_SIDE
    nodes = on_wall + basis(1, points) @ lifts
    layers = Pieces(vertex(feet, levels), nodes, faces.walls[facet] // (dim + 1), sides)
    return joined([core, layers]), np.vstack([mesh.cells, faces.origin[feet]])
