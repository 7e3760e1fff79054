"""What a mesh stands for: itself, or the body that it sweeps out around the x axis.

A flow of revolution is computed as the half plane z = 0, y > 0 of the flow in space. There the
Cartesian components are the axial, the radial and the swirling one. Only two things differ from a
plane flow: integrals have the weight 2πy, and a vector changes along z, since its axes turn.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

type Reals = NDArray[np.float64]

TURNING = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]])
"""The change of a vector with the angle θ, if its cylindrical components stay the same."""

_PARITY = np.array([-1, -1, 1])
"""A mode's components go with cos mθ, cos mθ and sin mθ. These are the signs of their slopes."""

_MARK = "stands_for"


class Geometry(NamedTuple):
    """The dimensions of a flow.

    Attributes:
        cell_dim: That of the cells.
        dim: How many components the velocity has. Positions and normals have as many.
        revolved: Whether the mesh is a half plane.
        wavenumber: The m with which a derivative's direction varies around the axis.
    """

    cell_dim: int
    dim: int
    revolved: bool = False
    wavenumber: int = 0

    @property
    def space_dim(self) -> int:
        """The rows and the columns of the velocity's gradient."""
        return 3 if self.revolved else self.dim

    @property
    def swirls(self) -> bool:
        """Whether the velocity has a component around the axis."""
        return self.dim > self.cell_dim

    @property
    def around(self) -> Reals:
        """The Z for which ∂u/∂z is Z u / y; shape (3, dim)."""
        return np.asarray(TURNING + self.wavenumber * np.diag(_PARITY), float)[:, : self.dim]

    def hoop_stiffness(self, symmetric: bool) -> Reals:
        """Return the matrix between u/y and v/y in the viscous term; shape (dim, dim)."""
        Z = self.around
        return np.asarray(Z.T @ Z + symmetric * np.outer(Z[2], Z[2]))

    def padded(self, vectors: Reals) -> Reals:
        """Return vectors of the cells' plane, on the last axis, with the velocity's components."""
        if not self.swirls:
            return vectors
        return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], axis=-1)

    def reported(self, forces: Reals) -> Reals:
        """Return forces or torques, on the last axis, as the whole body's: along its axis."""
        return forces * (np.arange(forces.shape[-1]) == 0) if self.revolved else forces


def geometry_of(mesh: Mesh) -> Geometry:
    """Return what a mesh stands for."""
    found: Geometry = getattr(mesh, _MARK, None) or Geometry(mesh.geometry.dim, mesh.geometry.dim)
    return found


def with_geometry(mesh: Mesh, geometry: Geometry) -> Mesh:
    """Return a mesh that shares all with the given one, but stands for something else."""
    if geometry == geometry_of(mesh):
        return mesh
    twin = copy.copy(mesh)
    setattr(twin, _MARK, geometry)
    return twin


def circumferences(radii: Reals) -> Reals:
    """Return the weight of a half plane's points."""
    return np.asarray(2 * math.pi * np.maximum(radii, 0))


def reciprocals(radii: Reals) -> Reals:
    """Return 1/y, or zero on the axis, where nothing has weight."""
    return np.asarray(np.divide(1, radii, out=np.zeros(radii.shape), where=radii > 0))
