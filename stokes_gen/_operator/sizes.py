"""How large the cells are around each node: for the CFL number, and for norms without units."""

import math
import weakref
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest
from stokes_gen._operator.matrix_free.geometry import corners, invert
from stokes_gen._operator.spaces import Vector, sum_at_nodes, with_ghosts

if TYPE_CHECKING:
    from stokes_gen._operator.system import StokesSystem


class Sizes:
    """The mesh's metric at the nodes. Curved cells count as straight. Construction is collective.

    Attributes:
        volumes: Each owned cell's measure.
        gradients: The gradients of its barycentric coordinates; shape (cells, d + 1, d).
        u_volumes: Each owned velocity node's share of the volume.
    """

    def __init__(self, system: "StokesSystem") -> None:
        self._system, d = weakref.proxy(system), system.dim
        vertices = corners(system.mesh)
        (inverse,), (determinant,) = invert((vertices[1:] - vertices[0]).swapaxes(0, 1)[None])
        slopes = np.concatenate([-inverse.sum(axis=0, keepdims=True), inverse])
        self.volumes, self.gradients = determinant / math.factorial(d), slopes.transpose(2, 0, 1)

        # G = I/h² on a regular simplex whose velocity nodes lie h apart.
        G = np.einsum("kic,kjc->ijc", slopes, slopes) * system.degree**2 / 2
        self.u_volumes, self._metric = self._at_nodes(system.V, G)
        self._p_volumes, self._p_metric = self._at_nodes(system.Q, G)
        self._spacing = (invert(self._metric.T[None])[1][0] ** (-0.5 / d)).repeat(d)
        self._terms = [
            (i, j, self._metric[:, i, j] * (1 + (i != j))) for i in range(d) for j in range(i, d)
        ]

    def rate(self, u: Vector) -> float:
        """Return this rank's largest √(u·Gu): the CFL number for a step of 1.

        It counts the node spacings that the fluid crosses in its own direction, so that thin cells
        along a wall do not shorten the step.
        """
        return math.sqrt(self.squared_rates(u).max(initial=0))

    def squared_rates(self, u: Vector) -> Vector:
        """Return u·Gu at each owned node."""
        components = u.reshape(-1, self._system.dim).T
        squares = np.zeros(components.shape[1])
        for i, j, entries in self._terms:
            squares += entries * components[i] * components[j]
        return squares

    def least_viscosity(self) -> float:
        """Return this rank's least μ."""
        mu, fields = self._system.coefficients.mu, self._system.coefficients.fields
        return mu * float(fields.viscosity.min(initial=np.inf)) if fields else mu

    def cell_reynolds(self, u: Vector, rho: float) -> float:
        """Return the largest ρ|uᵢ|h/μ, where h is the spacing of the nodes. Collective."""
        products = u * self._spacing
        mine = float(np.abs(products, out=products).max(initial=0))
        return rho * largest(self._system.comm, mine / self.least_viscosity())

    def coarsest_cell(self, u: Vector, rho: float) -> tuple[float, list[float]]:
        """Return the largest Δu h ρ/μ, and its cell's centre. Collective.

        Δu is the velocity's range within a cell. Unlike the speed, it is small in a uniform stream,
        which large cells carry without harm.
        """
        system, d = self._system, self._system.dim
        values = with_ghosts(system.V, u, d)[system.V.dofmap.list[: self.volumes.size].T]
        spacing = (self.volumes * math.factorial(d)) ** (1 / d) / system.degree
        fluidity = rho / (system.coefficients.mu * system.cell_coefficients()[0])
        numbers = fluidity * spacing * np.linalg.norm(np.ptp(values, axis=0), axis=1)
        mine = (0.0, [0.0] * d)
        if numbers.size:
            mine = (
                float(numbers.max()),
                corners(system.mesh)[..., numbers.argmax()].mean(axis=0).tolist(),
            )
        return max(system.comm.allgather(mine))

    def row_weights(self, tau: float) -> Vector:
        """Return about 1/√diag A and 1/√diag(B A⁻¹ Bᵀ), which give all rows of K the same units."""
        system, factors = self._system, []
        for space in (system.V, system.Q):
            shares, resistance = 1.0, 0.0
            if system.coefficients.fields:
                shares, resistance = self.means(space, np.array(system.cell_coefficients())).T
            factors.append((1 / tau + resistance, 2 * system.coefficients.mu * shares))
        (u_mass, u_mu), (p_mass, p_mu) = factors
        u_scale, p_scale = (np.einsum("nii->n", G) for G in (self._metric, self._p_metric))
        velocity = self.u_volumes * (u_mass + u_mu * u_scale)
        pressure = self._p_volumes * p_scale / (4 * p_mass + p_mu * p_scale)
        return np.concatenate([velocity.repeat(system.dim), pressure]) ** -0.5

    def scalar_diagonal(self, u: Vector, rate: float, diffusivity: float) -> Vector:
        """Return about the diagonal of a scalar's matrix, whose mass term has the factor given."""
        diffusion = 2 * diffusivity * np.einsum("nii->n", self._metric)
        return np.asarray(self.u_volumes * (rate + np.sqrt(self.squared_rates(u)) + diffusion))

    def means(self, space: fem.FunctionSpace, by_cell: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each owned node's mean of some rows of numbers on its cells."""
        nodes = space.dofmap.list[: self.volumes.size]
        values = np.vstack([np.ones(len(nodes)), by_cell]).T
        sums = sum_at_nodes(space, nodes, values[:, None])[: space.dofmap.index_map.size_local]
        return np.asarray(sums[:, 1:] / sums[:, :1])

    def _at_nodes(
        self, space: fem.FunctionSpace, G: NDArray[np.float64]
    ) -> tuple[Vector, NDArray[np.float64]]:
        """Return each owned node's share of the volume, and the mean of G over its cells."""
        d, nodes = self._system.dim, space.dofmap.list[: G.shape[-1]]
        values = np.vstack([np.ones(len(nodes)), self.volumes, *G]).T
        sums = sum_at_nodes(space, nodes, values[:, None])[: space.dofmap.index_map.size_local]
        return sums[:, 1] / nodes.shape[1], (sums[:, 2:] / sums[:, :1]).reshape(-1, d, d)
