"""What a scalar conducts through a thin wall or a contact, whose sides have their own nodes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import Field
from stokes_gen._operator.forms.term import Data, Term
from stokes_gen._operator.spaces import Reals, Vector, global_numbers

_SAME_PLACE = 1e-6
"""Two facets are twins if their centres lie within this share of their shortest edge."""


class Twins:
    """For each of some facets, the other one at the same place. All is collective.

    Args:
        corners: Those of this rank's facets.

    Attributes:
        exist: Whether each has a twin among all ranks' facets.
    """

    def __init__(self, comm: MPI.Comm, corners: Reals) -> None:
        parts = comm.allgather(mine := corners.mean(axis=1))
        own = sum(map(len, parts[: comm.rank])) + np.arange(len(corners))
        self._comm, self._twins, self.exist = comm, own, np.zeros(own.size, bool)
        if own.size:
            distances, nearest = scipy.spatial.KDTree(np.concatenate(parts)).query(mine, k=2)
            edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
            self.exist = distances[:, 1] <= _SAME_PLACE * edges
            self._twins = np.where(self.exist, nearest.sum(axis=1) - own, own)

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return each twin's row of the facets' values. A facet without one gets its own."""
        return np.asarray(np.concatenate(self._comm.allgather(values))[self._twins])


def twin_nodes(face: Face, x: Reals) -> NDArray[np.int64]:
    """Return the global numbers of the nodes that face each facet's, or else −1. Collective.

    Args:
        x: The positions of the local nodes.
    """
    twins, places = Twins(face.V.mesh.comm, face.corners), x[face.nodes]
    order = np.linalg.norm(places[:, :, None] - twins.take(places)[:, None], axis=3).argmin(axis=2)
    facing = np.take_along_axis(twins.take(global_nodes(face)), order, axis=1)
    return np.where(twins.exist[:, None], facing, -1)


def global_nodes(face: Face) -> NDArray[np.int64]:
    """Return the global numbers of its ``nodes``."""
    return global_numbers(face.V, face.nodes)


class Sides:
    """Moves values between the owned nodes and both sides of some facets. All is collective.

    Args:
        twins: What ``twin_nodes`` has found for each of them.

    Attributes:
        labels: The global numbers of the facets' nodes, then of their twins; shape (f, 2m).
    """

    def __init__(self, face: Face, twins: NDArray[np.int64]) -> None:
        self.labels = np.hstack([global_nodes(face), twins]).astype(PETSc.IntType)
        owned = face.V.dofmap.index_map.size_local
        self._owned = PETSc.Vec().createMPI((owned, None), comm=face.V.mesh.comm)
        self._local = PETSc.Vec().createSeq(self.labels.size, comm=PETSc.COMM_SELF)
        chosen = PETSc.IS().createGeneral(self.labels.ravel(), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._owned, chosen, self._local, None)

    def take(self, owned: Vector) -> Reals:
        """Return the values at ``labels``."""
        self._owned.array[:] = owned
        self._scatter.scatter(self._owned, self._local)
        return np.array(self._local.array_r).reshape(self.labels.shape)

    def sum(self, values: Reals) -> Vector:
        """Return each owned node's sum of all ranks' values at ``labels``."""
        self._local.array[:] = values.ravel()
        self._owned.zeroEntries()
        self._scatter.scatter(self._local, self._owned, addv=True, mode="reverse")
        return np.array(self._owned.array_r)


class Conductance(NamedTuple):
    """A symmetric matrix on a scalar's nodes.

    Attributes:
        masses: Each facet's ½ ∫ h φ φ, where h is the conductance. Its twin adds the other half.
    """

    sides: Sides
    masses: Reals

    @property
    def blocks(self) -> Reals:
        """Each facet's part of it, on the ``labels`` of its sides."""
        return np.block([[self.masses, -self.masses], [-self.masses, self.masses]])

    def diagonal(self) -> Vector:
        """Return its owned diagonal. Collective."""
        return self.sides.sum(np.einsum("fmm->fm", self.blocks))

    def apply(self, owned: Vector) -> Vector:
        """Return its product. Collective."""
        near, far = np.hsplit(self.sides.take(owned), 2)
        crossing = np.einsum("fmn,fn->fm", self.masses, near - far)
        return self.sides.sum(np.hstack([crossing, -crossing]))


def conductance_key(field: Field) -> str:
    """Return the key of a scalar's ``Conductance`` in the data, if it has one."""
    return f"conductance of {field.name}"


@dataclass(frozen=True)
class Contact(Term):
    """∫ h [T][v] over thin walls, where [·] is the jump across them. It is its own derivative."""

    has_integrand = False
    field: Field

    def rows(self, data: Data, values: Vector) -> dict[Field, Vector]:
        """Return it for the scalar's owned values. Collective."""
        return {self.field: data[conductance_key(self.field)].apply(values)}
