"""How large the cells are around each node: for the CFL number, and for norms without units."""

import math

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest
from stokes_gen._operator.matrix_free.geometry import corners
from stokes_gen._operator.spaces import Vector, sum_at_nodes
from stokes_gen._operator.system import StokesSystem


class Sizes:
    """The mesh's metric at the nodes. Curved cells count as straight. Construction is collective.

    Attributes:
        volumes: Each owned cell's measure.
        gradients: The gradients of its barycentric coordinates; shape (cells, d + 1, d).
    """

    def __init__(self, system: StokesSystem) -> None:
        self._system, d = system, system.dim
        vertices = corners(system.mesh).transpose(2, 1, 0)
        J = vertices[:, :, 1:] - vertices[:, :, :1]
        inverse = np.linalg.inv(J)
        self.volumes = np.abs(np.linalg.det(J)) / math.factorial(d)
        self.gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

        # G = I/h² on a regular simplex whose velocity nodes lie h apart.
        G = np.einsum("cki,ckj->cij", self.gradients, self.gradients) * system.degree**2 / 2
        self._u_volumes, self._metric = self._at_nodes(system.V, G)
        self._p_volumes, self._p_metric = self._at_nodes(system.Q, G)
        self._spacing = (np.linalg.det(self._metric) ** (-0.5 / d)).repeat(d)
        self._terms = [
            (i, j, self._metric[:, i, j] * (1 + (i != j))) for i in range(d) for j in range(i, d)
        ]

    def rate(self, u: Vector) -> float:
        """Return this rank's largest √(u·Gu): the CFL number for a step of 1.

        It counts the node spacings that the fluid crosses in its own direction, so that thin cells
        along a wall do not shorten the step.
        """
        components = u.reshape(-1, self._system.dim).T
        squares = np.zeros(components.shape[1])
        for i, j, entries in self._terms:
            squares += entries * components[i] * components[j]
        return math.sqrt(squares.max(initial=0))

    def cell_reynolds(self, u: Vector, rho: float) -> float:
        """Return the largest ρ|uᵢ|h/μ, where h is the spacing of the nodes. Collective."""
        products = u * self._spacing
        mine = float(np.abs(products, out=products).max(initial=0))
        return rho / self._system.coefficients.mu * largest(self._system.comm, mine)

    def row_weights(self, tau: float) -> Vector:
        """Return about 1/√diag A and 1/√diag(B A⁻¹ Bᵀ), which give all rows of K the same units."""
        mu, d = self._system.coefficients.mu, self._system.dim
        u_scale, p_scale = (np.einsum("nii->n", G) for G in (self._metric, self._p_metric))
        velocity = self._u_volumes * (1 / tau + 2 * mu * u_scale)
        pressure = self._p_volumes * p_scale / (4 / tau + 2 * mu * p_scale)
        return np.concatenate([velocity.repeat(d), pressure]) ** -0.5

    def _at_nodes(
        self, space: fem.FunctionSpace, G: NDArray[np.float64]
    ) -> tuple[Vector, NDArray[np.float64]]:
        """Return each owned node's share of the volume, and the mean of G over its cells."""
        d, nodes = self._system.dim, space.dofmap.list[: len(G)]
        values = np.column_stack([np.ones(len(G)), self.volumes, G.reshape(-1, d * d)])
        sums = sum_at_nodes(space, nodes, values[:, None])[: space.dofmap.index_map.size_local]
        return sums[:, 1] / nodes.shape[1], (sums[:, 2:] / sums[:, :1]).reshape(-1, d, d)
