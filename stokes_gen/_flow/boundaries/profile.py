"""The velocity of developed flow through a plane face of any shape."""

import numpy as np
import scipy.sparse
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import from_root
from stokes_gen._flow.boundaries.slip import FLAT
from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, sum_at_nodes, touched


def developed_profile(
    face: Face, held: NDArray[np.bool_], slip: Slip | None, key: str
) -> tuple[Indices, Reals]:
    """Return the face's local nodes, and velocities there with an inflow of exactly 1. Collective.

    The speed w is that in a long straight duct with the face as its section: −Δw is constant.
    Where the rim meets a slip face, ∂w/∂n = 0, so that half a duct gets half the profile.

    Args:
        face: The inlet.
        held: Whether w = 0 at each local node.
        slip: The slipping nodes, whose velocity is turned to lie along their faces.
        key: What a message starts with.
    """
    V, d, comm = face.V, face.dim, face.V.mesh.comm
    normal = _common_normal(face, key)
    numbers = V.dofmap.index_map.local_to_global(face.nodes.ravel()).reshape(face.nodes.shape)
    loads = np.einsum("fq,fqm->fm", face.weights, face.phi)
    # A face has far fewer nodes than the mesh, so one rank can factorize its matrix.
    parts = comm.gather((numbers, held[face.nodes], face.stiffness(), loads))
    solved, speeds = from_root(
        comm, lambda: _solve(key, *map(np.concatenate, zip(*parts, strict=True)))
    )

    nodes = np.flatnonzero(touched(V, face.nodes)).astype(np.int32)
    directions = np.tile(-normal, (nodes.size, 1))
    if slip is not None:
        along = sum_at_nodes(V, slip.nodes, slip.projectors @ normal)[nodes]
        through = along @ normal
        turned = through > FLAT
        directions[turned] = -along[turned] / through[turned, None]
    speeds = speeds[np.searchsorted(solved, V.dofmap.index_map.local_to_global(nodes))]
    velocities = speeds[:, None] * directions
    weights, owned = face.flux_weights().reshape(-1, d), nodes < V.dofmap.index_map.size_local
    return nodes, velocities / -comm.allreduce(np.vdot(weights[nodes[owned]], velocities[owned]))


def _common_normal(face: Face, key: str) -> Reals:
    comm = face.V.mesh.comm
    mean = comm.allreduce(face.areas.sum(axis=0)) / comm.allreduce(face.weights.sum())
    if comm.allreduce(abs(face.normals - mean).max(initial=0), MPI.MAX) > FLAT:
        raise InputError(
            f"{key}: a flow rate needs one plane face, but this boundary is curved or has "
            "several directions. Give each face its own rate, or give a velocity."
        )
    return mean / np.linalg.norm(mean)


def _solve(
    key: str, numbers: NDArray[np.int64], held: NDArray[np.bool_], stiffness: Reals, loads: Reals
) -> tuple[NDArray[np.int64], Reals]:
    """Solve −Δw = 1 from all facets' matrices; return the sorted node numbers, and w."""
    nodes, index = np.unique(numbers, return_inverse=True)
    index = index.reshape(numbers.shape)
    if not held.any():
        return nodes, np.ones(nodes.size)
    rows, columns = (a.ravel() for a in np.broadcast_arrays(index[:, :, None], index[:, None, :]))
    count, pieces = connected_components(
        scipy.sparse.csr_array((np.ones(rows.size), (rows, columns)))
    )
    if np.unique(pieces[index[held]]).size < count:
        raise InputError(
            f"{key}: one piece of this boundary has only slip faces around it and would take all "
            "the flow. Give each piece its own rate."
        )
    free = np.setdiff1d(index, index[held])
    if not free.size:
        raise InputError(f"{key}: every node of this face lies on its rim. Refine the mesh.")
    K = scipy.sparse.csc_array((stiffness.ravel(), (rows, columns)))
    w = np.zeros(nodes.size)
    w[free] = spsolve(K[free][:, free], np.bincount(index.ravel(), loads.ravel())[free])
    return nodes, w
