"""How large the cells are around each node: for the CFL number, and for norms without units."""

import math
from functools import cached_property

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest, together
from stokes_gen._operator.cofactors import invert
from stokes_gen._operator.geometry import circumferences, geometry_of
from stokes_gen._operator.kernels.library import arrange
from stokes_gen._operator.matrix_free.geometry import corners, straightened
from stokes_gen._operator.spaces import Reals, Vector, sum_at_nodes


class Sizes:
    """The mesh's metric at the nodes. Curved cells count as straight. Construction is collective.

    Attributes:
        measures: Each owned cell's own.
        volumes: The same, but in a half plane that of the ring which the cell stands for.
        gradients: The gradients of its barycentric coordinates; shape (cells, d + 1, d).
        u_volumes: Each owned velocity node's share of the volume.
        p_volumes: Each owned pressure node's.
    """

    def __init__(self, V: fem.FunctionSpace, Q: fem.FunctionSpace) -> None:
        self._V, self._Q, self._comm = V, Q, V.mesh.comm
        geometry = geometry_of(V.mesh)
        self._dim, d = geometry.dim, geometry.cell_dim
        self._degree = V.ufl_element().degree
        with together(self._comm):
            cells = straightened(V.mesh, np.arange(V.mesh.topology.index_map(d).size_local))
        (inverse,), (determinant,) = cells.inverse, cells.determinant
        slopes = np.concatenate([-inverse.sum(axis=0, keepdims=True), inverse])
        self.measures, self.gradients = determinant / math.factorial(d), slopes.transpose(2, 0, 1)
        self.volumes = self.measures

        # G = I/h² on a regular simplex whose velocity nodes lie h apart.
        G = np.einsum("kic,kjc->ijc", slopes, slopes) * self._degree**2 / 2
        if geometry.revolved:
            radii = corners(V.mesh)[:, 1].mean(axis=0)
            self.volumes = self.measures * circumferences(radii)
            if geometry.swirls:  # A swirl crosses no nodes, but it turns the axes at its own rate.
                G = np.pad(G, ((0, 1), (0, 1), (0, 0)))
                G[d, d] = (1 + geometry.wavenumber**2) / radii**2
        self.u_volumes, self._metric = self._at_nodes(V, G)
        self.p_volumes, p_metric = self._at_nodes(Q, G)
        self._u_trace, self._p_trace = (np.einsum("nii->n", e) for e in (self._metric, p_metric))
        self._squared_spacing = invert(self._metric.T[None, :d, :d])[1][0] ** (-1 / d)

    @cached_property
    def entry_volumes(self) -> Vector:
        """``u_volumes`` for each component."""
        return self.u_volumes.repeat(self._dim)

    @cached_property
    def cell_spacings(self) -> Vector:
        """The distance of each owned cell's velocity nodes, if it were a part of a cube."""
        d = self.gradients.shape[2]
        return np.asarray((self.measures * math.factorial(d)) ** (1 / d) / self._degree)

    def rate(self, u: Vector) -> float:
        """Return this rank's largest √(u·Gu): the CFL number for a step of 1.

        It counts the node spacings that the fluid crosses in its own direction, so that thin cells
        along a wall do not shorten the step.
        """
        return math.sqrt(self.squared_rates(u).max(initial=0))

    def squared_rates(self, u: Vector) -> Vector:
        """Return u·Gu at each owned node."""
        squares, u = np.empty(len(self._metric)), np.ascontiguousarray(u, float)
        assert u.size == squares.size * self._dim
        arrange("quadratic_forms", self._dim, squares.size, self._metric, u, squares)
        return squares

    def cell_reynolds(self, u: Vector, nu: float) -> float:
        """Return the largest |u|h/ν, where h is the spacing of the nodes. Collective."""
        squares = sum(each * each for each in u.reshape(-1, self._dim).T) * self._squared_spacing
        return largest(self._comm, math.sqrt(squares.max(initial=0))) / nu

    def row_weights(self, inertia: float, mu: float, on_cells: Reals | None = None) -> Vector:
        """Return about 1/√diag A and 1/√diag(B A⁻¹ Bᵀ), which give all rows of K the same units.

        Args:
            inertia: The factor of the mass term.
            on_cells: If they vary, each cell's viscosity over μ, and its drag. Then collective.
        """
        factors = []
        for space in (self._V, self._Q):
            shares, drag = (1.0, 0.0) if on_cells is None else self.means(space, on_cells).T
            factors.append((inertia + drag, 2 * mu * shares))
        (u_mass, u_mu), (p_mass, p_mu) = factors
        velocity = self.u_volumes * (u_mass + u_mu * self._u_trace)
        pressure = self.p_volumes * self._p_trace / (4 * p_mass + p_mu * self._p_trace)
        return np.concatenate([(velocity**-0.5).repeat(self._dim), pressure**-0.5])

    def scalar_diagonal(self, u: Vector, rate: float, diffusivity: Vector) -> Vector:
        """Return about the diagonal of a scalar's matrix, whose mass term has the factor given."""
        diffusion = 2 * diffusivity * self._u_trace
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
        d, nodes = self._dim, space.dofmap.list[: G.shape[-1]]
        values = np.vstack([np.ones(len(nodes)), self.volumes, *G]).T
        sums = sum_at_nodes(space, nodes, values[:, None], (0, 0, 2))
        sums = sums[: space.dofmap.index_map.size_local]
        return sums[:, 1] / nodes.shape[1], (sums[:, 2:] / sums[:, :1]).reshape(-1, d, d)
