"""The traction that keeps open boundaries stable when fluid comes in through them."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._common.ranks import total
from stokes_gen._operator.faces import Face
from stokes_gen._operator.matrix_free.oseen import Blocks
from stokes_gen._operator.spaces import Vector, sum_at_nodes


class Backflow:
    """The term ½ρ ∫ max(−u·n, 0) (u_t + θ u_n)·v over the open faces, by a rule at their nodes.

    With θ = 1 it takes out exactly the kinetic energy that the inflow brings. That is right for an
    outlet, but would throttle a face that feeds the flow under a given pressure. So θ is the
    face's outflow over its inflow, at most 1, and parallel flow enters undisturbed.

    Construction and every method are collective.

    Args:
        V: The velocity space.
        faces: This rank's facets of each open boundary.
        rho: The density.
    """

    def __init__(
        self, V: fem.FunctionSpace, faces: Sequence[NDArray[np.int32]], rho: float
    ) -> None:
        self._comm, self._count, d = V.mesh.comm, len(faces), V.mesh.geometry.dim
        areas = np.zeros((len(faces), V.dofmap.index_map.size_local, d))
        for face, facets in enumerate(faces):
            areas[face] = _nodal_areas(V, facets)
        self._face, nodes = np.nonzero(areas.any(axis=2))
        self._rows = nodes[:, None] * d + np.arange(d)
        magnitudes = np.linalg.norm(areas[self._face, nodes], axis=1, keepdims=True)
        self._normals = areas[self._face, nodes] / magnitudes
        self._weights = rho / 2 * magnitudes

    def add(self, u: Vector, out: Vector, factor: float = 1) -> None:
        """Add ``factor`` times the term to ``out``."""
        if self._count:
            values = u[self._rows]
            inflow, spared = self._state(values)
            if inflow.any():
                np.add.at(out, self._rows, factor * inflow * self._damped(values, spared))

    def derivative(self, u: Vector, factor: float = 1, newton: bool = True) -> Blocks | None:
        """Return ``factor`` times its derivative at u, with θ and, unless ``newton``, u·n fixed."""
        if not self._count:
            return None
        values, n, d = u[self._rows], self._normals, self._rows.shape[1]
        inflow, spared = self._state(values)
        damping = np.eye(d) - spared[:, None] * n[:, :, None] * n[:, None]
        more = -self._weights * newton * (inflow > 0) * self._damped(values, spared)
        terms = inflow[:, None] * damping + more[:, :, None] * n[:, None]
        nodes, place = np.unique(self._rows[:, 0] // d, return_inverse=True)
        blocks = np.zeros((nodes.size, d, d))
        np.add.at(blocks, place, factor * terms)
        return nodes, blocks

    def _normal(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray((values * self._normals).sum(axis=1, keepdims=True))

    def _damped(
        self, values: NDArray[np.float64], spared: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        return values - spared * self._normal(values) * self._normals

    def _state(self, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """Return ½ρ times each node's inflow, and its face's 1 − θ."""
        flux = self._weights * self._normal(values)
        inflow = np.maximum(-flux, 0)
        mine = [np.bincount(self._face, each[:, 0], self._count) for each in (inflow, flux)]
        totals = total(self._comm, mine)
        spared = np.maximum(-totals[1], 0) / np.maximum(totals[0], np.finfo(float).tiny)
        return inflow, spared[self._face, None]


def _nodal_areas(V: fem.FunctionSpace, facets: NDArray[np.int32]) -> NDArray[np.float64]:
    """Share the facets' outward area vectors among their nodes, in proportion to ∫φ².

    The more obvious ∫φ is zero at the vertices of a quadratic triangle.
    """
    face = Face(V, facets)
    shares = np.einsum("fq,fqm->fm", face.weights, face.phi**2)
    shares /= shares.sum(axis=1, keepdims=True)
    areas = sum_at_nodes(V, face.nodes, shares[:, :, None] * face.areas[:, None])
    return areas[: V.dofmap.index_map.size_local]
