"""The velocity and the pressure at given points, as rows of a matrix."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from stokes_gen._common.errors import InputError
from stokes_gen._operator.sizes import Sizes
from stokes_gen._operator.system import StokesSystem

_NEAR = 0.05
"""A point on a curved boundary may miss the mesh by this share of a cell's height."""

_CANDIDATES = 8

type Stencil = tuple[NDArray[np.int64], NDArray[np.float64]]
"""The global nodes of a cell, and the values of their basis functions at a point."""


def probe_rows(
    system: StokesSystem, sizes: Sizes, probes: Mapping[str, Sequence[float]], source: str
) -> scipy.sparse.csr_array:
    """Return this rank's columns of d + 1 rows for each probe: u, then p. Collective.

    Raises:
        InputError: If a probe is outside the mesh. The message starts with ``source``.
    """
    d = system.dim
    offers = system.comm.allgather([_locate(system, sizes, point) for point in probes.values()])
    rows = scipy.sparse.lil_array((len(probes) * (d + 1), system.size))
    for k, (name, point) in enumerate(probes.items()):
        depth, stencils = max((offer[k] for offer in offers), key=lambda found: found[0])
        if depth < -_NEAR:
            place = ", ".join(f"{coordinate:g}" for coordinate in point)
            raise InputError(f"{source}: probes.{name}: the point ({place}) is outside the mesh")
        for space, (nodes, values) in zip((system.V, system.Q), stencils, strict=True):
            first, last = space.dofmap.index_map.local_range
            for node, value in zip(nodes, values, strict=True):
                if not first <= node < last:
                    continue
                if space is system.Q:
                    rows[k * (d + 1) + d, system.n_u + node - first] = value
                else:
                    rows[k * (d + 1) + np.arange(d), (node - first) * d + np.arange(d)] = value
    return rows.tocsr()


def _locate(
    system: StokesSystem, sizes: Sizes, point: Sequence[float]
) -> tuple[float, list[Stencil]]:
    """Return the least barycentric coordinate in this rank's best cell, and its stencils."""
    geometry, d = system.mesh.geometry, system.dim
    cell_nodes = geometry.dofmaps[0][: len(sizes.gradients)]
    offsets = np.asarray(point) - geometry.x[cell_nodes[:, 0], :d]
    straight = np.einsum("cki,ci->ck", sizes.gradients, offsets) + np.eye(d + 1)[0]
    nearest = np.argsort(-straight.min(axis=1))[:_CANDIDATES]

    best, stencils = -np.inf, []
    for cell in nearest:
        with suppress(RuntimeError):  # Newton's method need not converge outside a curved cell
            nodes = geometry.x[cell_nodes[cell], :d]
            X = geometry.cmaps[0].pull_back(np.array([point], float), nodes)
            if (depth := min(X.min(), 1 - X.sum())) > best:
                best, stencils = (
                    depth,
                    [
                        (
                            space.dofmap.index_map.local_to_global(space.dofmap.list[cell]),
                            space.ufl_element().basix_element.tabulate(0, X).ravel(),
                        )
                        for space in (system.V, system.Q)
                    ],
                )
    return best, stencils
