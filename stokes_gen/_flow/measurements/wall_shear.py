"""The shear stress on walls, as a field that is linear on each facet."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import total
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes

_SWEEPS = 3
"""Of Jacobi's method on the mass matrix. All of its inverse would only sharpen the mesh's noise."""


class WallShear:
    """Finds the field whose loads are the viscous forces on the nodes. Collective throughout.

    That is more accurate than the velocity's gradient, most of all in a thin layer.

    Args:
        walls: This rank's facets of each.

    Attributes:
        facets: Those of all walls together.
        faces: The walls.
    """

    def __init__(self, V: fem.FunctionSpace, walls: Sequence[Indices]) -> None:
        self._V, self.facets = V, np.unique(np.concatenate(walls))
        self.faces = [Face(V, facets) for facets in walls]
        self._face = face = Face(V, self.facets)
        self._areas = total(V.mesh.comm, [each.weights.sum() for each in self.faces])
        self._counts = sum_at_nodes(V, face.nodes, np.ones(1))[face.nodes]
        at_points = face.phi @ face.hats
        self._mass = np.einsum("fq,fqa,fqb->fab", face.weights, at_points, at_points)
        self._lumped = self._summed(self._mass.sum(axis=2, keepdims=True))
        normals = sum_at_nodes(V, face.nodes, face.nodal_normals, (1,))[face.nodes]
        self._normals = normals / (np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300)

    def field(self, nodes: Indices, loads: Reals) -> Reals:
        """Return the stress at all local nodes, zero off the walls, given shares of the forces."""
        whole = sum_at_nodes(self._V, nodes, loads, (1,))[self._face.nodes]
        return self._mean(self._tangential(self._density(whole)))

    def transposed(self, weights: Reals) -> Reals:
        """Return the weights of the forces, given those of ``field`` at all local nodes."""
        return self._mean(self._density(self._tangential(weights[self._face.nodes])))

    def recovered(self, loads: Reals) -> Reals:
        """Return the field that has any loads, both at all local nodes."""
        return self._mean(self._density(loads[self._face.nodes]))

    def means(self, field: Reals) -> Vector:
        """Return this rank's share of the mean magnitude on each wall."""
        sums = [
            (f.weights * np.linalg.norm(f.phi @ field[f.nodes], axis=2)).sum() for f in self.faces
        ]
        return np.asarray(sums / self._areas)

    def _density(self, loads: Reals) -> Reals:
        """Return the linear field at each facet's nodes, given the whole loads at those."""
        hats = self._face.hats
        right = self._summed(hats.swapaxes(1, 2) @ (loads / self._counts))
        stress = right / self._lumped
        for _ in range(_SWEEPS):
            stress += (right - self._summed(self._mass @ stress)) / self._lumped
        return np.asarray(hats @ stress)

    def _tangential(self, vectors: Reals) -> Reals:
        return vectors - self._normals * (vectors * self._normals).sum(axis=2, keepdims=True)

    def _mean(self, on_facets: Reals) -> Reals:
        return self._sums(self._face.nodes, on_facets / self._counts)

    def _summed(self, at_vertices: Reals) -> Reals:
        return self._sums(self._face.vertices, at_vertices)[self._face.vertices]

    def _sums(self, nodes: Indices, values: Reals) -> Reals:
        return sum_at_nodes(self._V, nodes, values, (1,) * (values.shape[-1] > 1))
