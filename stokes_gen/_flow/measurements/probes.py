"""The velocity and the pressure at given points, as rows of a matrix."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._operator.spaces import Indices, Reals, global_numbers, images_of, originals
from stokes_gen._operator.system import StokesSystem

NEAR = 0.05
"""A point on a curved boundary may miss the mesh by this share of a cell's height."""

_WETTED = 2e-3
"""A point counts as the fluid's until it lies about so far into a solid, as a share of a cell."""

_CANDIDATES = 8
_BULGE = 1.0
"""A curved cell leaves its straight shape by at most this share of its height."""

type Stencil = tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.bool_]]
"""The global nodes of a cell, their basis functions at a point, and which of them are images."""


def probe_rows(
    system: StokesSystem, probes: Mapping[str, Sequence[float]], source: str, turned: bool = True
) -> scipy.sparse.csr_array:
    """Return this rank's columns of d + 1 rows for each probe: u, then p. Collective.

    Args:
        turned: False for rows whose first component reads a scalar, which a sector does not turn.

    Raises:
        InputError: If a probe is outside the mesh. The message starts with ``source``.
    """
    d, images = system.dim, images_of(system.V)
    offers = system.comm.allgather([_stencils(system, point) for point in probes.values()])
    rows = scipy.sparse.lil_array((len(probes) * (d + 1), system.size))
    for k, (name, point) in enumerate(probes.items()):
        depth, stencils = max((offer[k] for offer in offers), key=lambda found: found[0])
        if depth < -NEAR:
            place = ", ".join(f"{coordinate:g}" for coordinate in point)
            raise InputError(f"{source}: probes.{name}: the point ({place}) is outside the mesh")
        for space, stencil in zip((system.V, system.Q), stencils, strict=True):
            first, last = space.dofmap.index_map.local_range
            for node, value, is_image in zip(*stencil, strict=True):
                if not first <= node < last:
                    continue
                if space is system.Q:
                    rows[k * (d + 1) + d, system.n_u + node - first] += value
                else:
                    block = images.matrix if images and is_image and turned else np.eye(d)
                    for i, j in np.argwhere(block):
                        rows[k * (d + 1) + i, (node - first) * d + j] += value * block[i, j]
    return rows.tocsr()


def locate(system: StokesSystem, points: Reals) -> tuple[Reals, Indices, Reals]:
    """Return this rank's best cell for one point, or for each of several along a line.

    Returns:
        Its least barycentric coordinate there, the cell, and the point in the reference cell.
    """
    geometry, d, gradients = system.mesh.geometry, system.cell_dim, system.sizes.gradients
    cell_nodes = geometry.dofmaps[0][: len(gradients)]
    depths, cells = np.full(len(points), -np.inf), np.zeros(len(points), np.int32)
    reference, origins = np.zeros(points.shape), geometry.x[cell_nodes[:, 0], :d]

    def straight(among: Indices, point: Reals) -> Reals:
        offsets = np.einsum("cki,ci->ck", gradients[among], point - origins[among])
        return np.asarray(offsets + np.eye(d + 1)[0])

    among = np.arange(len(gradients), dtype=np.int32)
    handicaps = _WETTED * system.pieces.solid_cells if system.pieces else np.zeros(among.size)
    if len(points) > 2:  # They lie on a line, so its ends show which cells it can reach.
        ends = straight(among, points[0]), straight(among, points[-1])
        with np.errstate(all="ignore"):
            crossing = (-_BULGE - ends[0]) / (ends[1] - ends[0])
        first = np.where(ends[1] > ends[0], crossing, 0).max(axis=1)
        last = np.where(ends[1] < ends[0], crossing, 1).min(axis=1)
        among = among[(first <= last) & (np.maximum(*ends).min(axis=1) > -_BULGE)]
    for k, point in enumerate(points):
        for cell in among[np.argsort(-straight(among, point).min(axis=1))[:_CANDIDATES]]:
            with suppress(RuntimeError):  # Newton's method need not converge outside a curved cell
                X = geometry.cmaps[0].pull_back(point[None], geometry.x[cell_nodes[cell], :d])[0]
                if (depth := min(X.min(), 1 - X.sum()) - handicaps[cell]) > depths[k]:
                    depths[k], cells[k], reference[k] = depth, cell, X
            if depths[k] > 0:
                break
    return depths, cells, reference


def _stencils(system: StokesSystem, point: Sequence[float]) -> tuple[float, list[Stencil]]:
    """Return the least barycentric coordinate in this rank's best cell, and its stencils."""
    (depth,), (cell,), X = locate(system, np.array([point], float))
    return depth, [
        (
            global_numbers(space, nodes := space.dofmap.list[cell]),
            space.ufl_element().basix_element.tabulate(0, X).ravel(),
            nodes != originals(space, nodes),
        )
        for space in (system.V, system.Q)
        if depth > -np.inf
    ]
