"""Whether the boundary conditions hold a steady flow too little, or too much."""

import itertools

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from stokes_gen._common.text import extent, place
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.pieces import connected
from stokes_gen._operator.spaces import Vector, node_positions, periods, seam_of
from stokes_gen._operator.system import StokesSystem

_NEARLY_FREE = 1e-4
"""The squared angle by which a mesh's normals may miss those of a round wall."""

_SINGULAR = 1e-12
"""A motion, or a node's divergence, that is below this share of a usual one is only rounding."""

_UNBALANCED = 1e-9
"""Given velocities fail to conserve mass above this share of a usual divergence at their speed."""


def free_motion(system: StokesSystem, coefficients: Coefficients) -> str | None:
    """Describe a motion that costs no viscous work and that nothing forbids. Collective.

    These are the translations of each piece of the mesh and, with the symmetric stress, its
    rotations. Returns None if there is none, as when the mass or a drag resists every motion.
    """
    if 1 / coefficients.tau:
        return None
    resistance = coefficients.fields.resistance if coefficients.fields else None
    if resistance is not None and system.comm.allreduce(bool(resistance.any())):
        return None
    d, comm, constraints = system.dim, system.comm, system.constraints
    count, pieces = connected(system.V)
    pieces = pieces[: system.n_u // d]
    x = node_positions(system.V)[: len(pieces)]
    held = np.union1d(np.flatnonzero(constraints.fixed.any(axis=1)), constraints.slip.nodes)
    for piece in range(count):
        nodes = held[pieces[held] == piece]
        box = _box(system, x[nodes])
        motion = "can move freely, since no condition holds any of it"
        if np.isfinite(box).all() and system.geometry.revolved:
            motion = _around_axis(system, nodes)
        elif np.isfinite(box).all():
            centre, size = box.mean(axis=0), np.ptp(box, axis=0).max() or 1.0
            modes = rigid_motions((x[nodes] - centre) / size, system.symmetric_stress)
            forbidden = np.eye(d) - constraints.projectors(nodes)
            gram = comm.allreduce(np.einsum("nia,nij,njb->ab", modes, forbidden, modes))
            turned = rigid_motions(periods(system.mesh) / size, system.symmetric_stress)[..., d:]
            gram[d:, d:] += np.einsum("nia,nib->ab", turned, turned)  # It must be periodic too.
            if seam := seam_of(system.mesh):
                ends = (corners := centre + size * np.eye(d + 1, d)), seam.turn(corners)
                here, there = (
                    rigid_motions((e - centre) / size, system.symmetric_stress) for e in ends
                )
                apart = there - seam.turn.matrix @ here
                gram += np.einsum("nia,nib->ab", apart, apart)
            loose = constraints.slip.leaks is not None and not comm.allreduce(
                constraints.fixed.any()
            )
            motion = _describe(gram, centre, size, _NEARLY_FREE if loose else 0)
        if motion:
            where = extent(_box(system, x[pieces == piece, : system.cell_dim]))
            return f"{'the fluid' if count == 1 else f'the piece of the mesh in {where}'} {motion}"
    return None


def _around_axis(system: StokesSystem, nodes: NDArray[np.integer]) -> str:
    """Return the rigid motion that some held nodes leave a body of revolution, or ""."""
    forbidden = 1 - np.einsum("nii->ni", system.constraints.projectors(nodes))
    if system.comm.allreduce(forbidden[:, 0].max(initial=0), MPI.MAX) < _NEARLY_FREE / 100:
        return "can drift along the axis"
    sticks = system.comm.allreduce(bool(system.constraints.fixed[nodes].any()))
    turns = system.geometry.swirls and system.symmetric_stress
    return "can rotate about the axis" if turns and not sticks else ""


def _box(system: StokesSystem, x: NDArray[np.float64]) -> NDArray[np.float64]:
    boxes = np.array(system.comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)]))
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def rigid_motions(x: NDArray[np.float64], rotations: bool) -> NDArray[np.float64]:
    """Return the translations and then the rotations at some points; shape (n, d, motions)."""
    d = x.shape[1]
    planes = list(itertools.combinations(range(d), 2)) if rotations else []
    modes = np.zeros((len(x), d, d + len(planes)))
    modes[:, :, :d] = np.eye(d)
    for k, (i, j) in enumerate(planes, d):
        modes[:, i, k], modes[:, j, k] = -x[:, j], x[:, i]
    return modes


def _describe(
    gram: NDArray[np.float64], centre: NDArray[np.float64], size: float, slack: float
) -> str:
    """Return the motion in the null space of the conditions, or "" if that is empty."""
    d = len(centre)
    values, vectors = np.linalg.eigh(gram[:d, :d])
    if values[0] < (_SINGULAR + slack / 100) * values[-1]:
        return f"can drift along {_direction(vectors[:, 0])}"
    values, vectors = np.linalg.eigh(gram)
    if values[0] > (_SINGULAR / 10 + slack) * values[-1]:
        return ""
    shift, turn = vectors[:d, 0], vectors[d:, 0]
    axis = np.array([0, 0, turn[0]] if d == 2 else [turn[2], -turn[1], turn[0]])
    offset = np.cross(axis, np.pad(shift, (0, 3 - d)))[:d] / (axis @ axis)
    point = place(np.round(centre / size + offset, 2 if slack else 9) * size + 0.0)
    return "can rotate about " + (point if d == 2 else f"{_direction(axis)} through {point}")


def _direction(vector: NDArray[np.float64]) -> str:
    return place(np.round(vector / vector[abs(vector).argmax()], 3) + 0.0)


def locked_vertex(system: StokesSystem, g: Vector) -> list[float] | None:
    """Return the position of a pressure node whose divergence nothing can cancel, or None.

    In a corner, all velocities around a node may be given. If their values ``g`` do not happen to
    conserve mass there, the equations have no solution. Collective.
    """
    noise = np.random.default_rng(system.comm.rank).normal(size=system.n_u)
    usual = np.abs(system.divergence(noise))
    system.free(noise)
    speed = system.comm.allreduce(np.abs(g).max(initial=0), MPI.MAX)
    locked = np.abs(system.divergence(noise)) < _SINGULAR * usual
    locked &= np.abs(system.divergence(g)) > _UNBALANCED * speed * usual
    mine = node_positions(system.Q)[: system.n_p, : system.cell_dim][locked][:1].tolist()
    return min((place for each in system.comm.allgather(mine) for place in each), default=None)
