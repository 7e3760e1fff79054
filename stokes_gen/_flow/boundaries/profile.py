"""The velocity of developed flow through a face of any shape that is plane, or nearly."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import from_root
from stokes_gen._flow.boundaries import womersley
from stokes_gen._flow.boundaries.slip import FLAT
from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, global_numbers, sum_at_nodes, touched
from stokes_gen._solver.factorisation import definite_factors

_MOST_WARP = 0.1
"""How far a face may leave its plane, as a share of its radius."""

_LEAST_MEAN_NORMAL = 0.8
"""A shorter mean of the unit normals shows a face with several directions, however flat it is."""


@dataclass(frozen=True)
class Profile:
    """Velocities at a face's local nodes.

    Attributes:
        steady: Those with an inflow of exactly 1; shape (nodes, d).
        modes: The parts of those that lag behind a change, each with no inflow; (nodes, d, modes).
        rates: How fast each decays, over the kinematic viscosity; see ``womersley``.
        warp: How far the face leaves its plane, as a share of its radius.
        gradient: The fall of the pressure along the duct that drives ``steady``, over the density.
    """

    nodes: Indices
    steady: Reals
    modes: Reals
    rates: Reals
    warp: float
    gradient: float


def developed_profile(
    face: Face,
    held: NDArray[np.bool_],
    slip: Slip | None,
    key: str,
    pulsing: bool = False,
    nu: Reals | float = 1.0,
) -> Profile:
    """Return the flow in a long straight duct with the face as its section. Collective.

    Its speed w has a uniform −div ν∇w. Where the rim meets a slip face, ∂w/∂n = 0, so that half a
    duct gets half the profile.

    Args:
        face: The inlet.
        held: Whether w = 0 at each local node.
        slip: The slipping nodes, whose velocity is turned to lie along their faces.
        key: What a message starts with.
        pulsing: Whether the modes are wanted.
        nu: The kinematic viscosity at the face's points, if it varies.
    """
    V, d, comm = face.V, face.dim, face.V.mesh.comm
    normal, warp = _common_normal(face, key)
    numbers = global_numbers(V, face.nodes)
    masses = np.einsum("fq,fqm,fqn->fmn", face.weights, face.phi, face.phi)
    # A face has far fewer nodes than the mesh, so one rank can factorize its matrix.
    parts = comm.gather((numbers, held[face.nodes], face.stiffness(nu), masses))
    solved, speeds, rates = from_root(
        comm, lambda: _solve(key, pulsing, *map(np.concatenate, zip(*parts, strict=True)))
    )

    nodes = np.flatnonzero(touched(V, face.nodes)).astype(np.int32)
    directions = np.tile(-normal, (nodes.size, 1))
    if slip is not None:
        along = sum_at_nodes(V, slip.nodes, slip.projectors @ normal, (1,))[nodes]
        through = along @ normal
        turned = through > FLAT
        directions[turned] = -along[turned] / through[turned, None]
    speeds = speeds[np.searchsorted(solved, global_numbers(V, nodes))]
    velocities = directions[:, :, None] * speeds[:, None]
    weights, owned = face.flux_weights().reshape(-1, d), nodes < V.dofmap.index_map.size_local
    inflows = -comm.allreduce(np.tensordot(weights[nodes[owned]], velocities[owned], 2))
    steady = velocities[..., 0] / inflows[0]
    modes = velocities[..., 1:] - steady[..., None] * inflows[1:]
    return Profile(nodes, steady, modes, rates, warp, 1 / inflows[0])


def _common_normal(face: Face, key: str) -> tuple[Reals, float]:
    comm = face.V.mesh.comm
    area = comm.allreduce(face.weights.sum())
    mean = comm.allreduce(face.areas.sum(axis=0)) / area
    normal = mean / (np.linalg.norm(mean) or 1)
    if comm.allreduce(abs(face.normals - mean).max(initial=0), MPI.MAX) <= FLAT:
        return normal, 0.0
    radius = area / 2 if face.geometry.space_dim == 2 else np.sqrt(area / np.pi)
    warp = (
        comm.allreduce(abs((face.points - face.centre) @ normal).max(initial=0), MPI.MAX) / radius
    )
    if warp > _MOST_WARP or np.linalg.norm(mean) < _LEAST_MEAN_NORMAL:
        raise InputError(
            f"{key}: a flow rate needs one plane face, but this boundary is curved or has "
            "several directions. Give each face its own rate, or give a velocity."
        )
    return normal, float(warp)


def _solve(
    key: str,
    pulsing: bool,
    numbers: NDArray[np.int64],
    held: NDArray[np.bool_],
    stiffness: Reals,
    masses: Reals,
) -> tuple[NDArray[np.int64], Reals, Reals]:
    """Return the sorted node numbers, columns of w with −Δw = 1 and of any modes, and the rates."""
    nodes, index = np.unique(numbers, return_inverse=True)
    index = index.reshape(numbers.shape)
    if not held.any():
        return nodes, np.ones((nodes.size, 1)), np.zeros(0)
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
    K, M = (scipy.sparse.csc_array((a.ravel(), (rows, columns))) for a in (stiffness, masses))
    loads, K, M = M.sum(axis=1)[free], K[free][:, free], M[free][:, free]
    rates, modes = (
        womersley.modes(K, M, loads) if pulsing else (np.zeros(0), np.zeros((free.size, 0)))
    )
    w = np.zeros((nodes.size, 1 + rates.size))
    w[free] = np.column_stack([definite_factors(K, f"the profile of {key}").solve(loads), modes])
    return nodes, w, rates
