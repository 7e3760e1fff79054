"""The coarse problem: linear velocity and linear pressure on the same mesh, stabilised.

To the Galerkin form it adds ∫ (T R)·(ρ w·∇v + ∇q), where R = ρ w·∇u + ∇p. The tensor
T = ½ (a I + 24 μ G)⁻¹ is the usual factor of streamline and pressure stabilisation, halved, with
a = 1/τ + 2ρ|w|/h. Through the metric G, each direction of a stretched cell has its own size.
"""

from typing import Any

import numpy as np
import scipy.sparse

from stokes_gen._operator.kernels.library import Kernels, aligned, run
from stokes_gen._operator.matrix_free.halo import Halo
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._operator.oseen import OseenSystem
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.fast.sparse import row_numbers, with_ghosts
from stokes_gen._solver.oseen.blocks import BlockMatrix
from stokes_gen._solver.oseen.embedding import Embedding


class EqualOrder:
    """Assembles it, with curved cells as straight. Construction and all methods are collective.

    Args:
        system: The fine system.
        embedding: Its coarse space.
        kernels: The precision.
        drags: A part of a on each owned cell, with which nearby walls hold the fluid back.

    Attributes:
        matrix: What ``assemble`` fills.
        drags: Those, which a caller may change.
    """

    def __init__(
        self, system: OseenSystem, embedding: Embedding, kernels: Kernels, drags: Array
    ) -> None:
        self._system, self._embedding, self._kernels = system, embedding, kernels
        vertices, side = embedding.linear.dofmap.index_map, system.dim + 1
        labels = np.append(np.arange(*vertices.local_range), vertices.ghosts)
        nodes = embedding.linear.dofmap.list[: drags.size]
        self._halo = Halo(system.comm, vertices.size_local, vertices.ghosts)
        starts = np.arange(0, nodes.size + 1, side, dtype=np.int32)
        incidence = scipy.sparse.csr_array(
            (np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), labels.size)
        )
        pairs = (incidence.T.tocsr() @ incidence).sorted_indices()
        self.matrix = matrix = BlockMatrix(
            kernels,
            system.comm,
            vertices.size_local,
            labels[row_numbers(pairs)],
            labels[pairs.indices],
        )
        places = scipy.sparse.csr_array((matrix.places, pairs.indices, pairs.indptr), pairs.shape)
        at = nodes.repeat(side, axis=1).ravel(), np.tile(nodes, side).ravel()
        self.drags = aligned(drags, kernels.dtype)
        self._fields = kernels.zeros((2, len(nodes)))
        self._tangents = kernels.zeros((len(nodes), *[system.dim] * 4)) if system.tangent else None
        self._cells = kernels.struct(
            "Simplices",
            count=len(nodes),
            nodes=aligned(nodes, np.int32),
            places=places[at] if nodes.size else None,
            slopes=aligned(system.sizes.gradients, kernels.dtype),
            volumes=aligned(system.sizes.volumes, kernels.dtype),
            drags=self.drags,
            viscosities=self._fields[0],
            resistances=self._fields[1],
            tangents=self._tangents,
        )
        self._fields[:] = system.cell_coefficients()
        self._force = self._local(
            np.zeros(system.size) if system.force is None else np.pad(system.force, (0, system.n_p))
        )

        rows, columns = row_numbers(matrix.local), matrix.local.indices
        Pi = with_ghosts(matrix.halo, embedding.projectors.astype(kernels.dtype))
        held = np.einsum("nii->n", Pi) < 3.5
        self._touched = np.flatnonzero(held[rows] | held[columns])
        self._sides = Pi[columns[self._touched], :side, :side], Pi[rows[self._touched]]
        self._held = (np.eye(4) - embedding.projectors[embedding.held])[:, :side]

    def assemble(self) -> None:
        """Fill the matrix for the system's present wind."""
        system, embedding, matrix, d = self._system, self._embedding, self.matrix, self._system.dim
        blocks, weights = matrix.values, self._weights(system.density, *system.like_stokes())
        blocks.fill(0)
        if system.coefficients.fields:
            self._fields[:] = system.cell_coefficients()
        if system.tangent and self._tangents is not None:
            self._tangents[:] = system.tangent.means
        self._kernels.bind(
            "assemble_blocks", self._cells, weights, self._local(system.wind), blocks
        )()
        matrix.sum_over_ranks()
        if system.blocks is not None:
            lumped = embedding.scalar[system.blocks[0]].T @ system.blocks[1].reshape(-1, d * d)
            run(embedding.halo.reverse(lumped.reshape(-1), d * d))
            blocks[matrix.diagonal, :d, :d] += (
                lumped[: matrix.owned].reshape(-1, d, d).swapaxes(1, 2)
            )

        held = matrix.diagonal[embedding.held]
        sizes = np.abs(blocks[held, :d, :d]).max(axis=(1, 2), keepdims=True)
        blocks[self._touched] = self._sides[0] @ blocks[self._touched] @ self._sides[1]
        blocks[held] += sizes * self._held

    def stabilisation(self, x: Vector, density: float) -> Array:
        """Return what the stabilisation adds to the coarse Navier–Stokes equations of a flow x."""
        weights, out = (
            self._weights(density, 0, self._system.coefficients.mu),
            np.zeros_like(self._force),
        )
        self._kernels.bind(
            "add_stabilisation", self._cells, weights, self._force, self._local(x), out
        )()
        run(self._halo.reverse(out.reshape(-1), 4))
        return self._embedding.project(out[: self._halo.owned])

    def _weights(self, density: float, inertia: float, viscosity: float) -> Any:
        reaction = self._system.newton
        return self._kernels.struct(
            "Oseen", inertia=inertia, viscosity=viscosity, density=density, reaction=reaction
        )

    def _local(self, x: Vector) -> Array:
        return with_ghosts(self._halo, self._embedding.values(x).astype(self._kernels.dtype))
