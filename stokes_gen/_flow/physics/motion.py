"""Notices of surfaces that a case would move through the mesh, which never changes its shape."""

import numpy as np
from mpi4py import MPI

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together, total
from stokes_gen._flow.boundaries import kinds
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.physics.frame import Frame
from stokes_gen._operator.anchoring import rigid_motions
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Reals, touched

_TILTS = 0.1, 0.5
"""A facet of a round surface may be tilted against its path by the angle that it spans about the
axis, and within these limits. Rounded coordinates and refined polygons need the first."""

_SWEEPING = 0.01
"""A surface is not round if what it sweeps beyond that tilt is this share of its ∫|u|."""

_RIGID, _CLOSED = 1e-3, 0.1
"""A velocity is a solid's within the first share. It moves a closed body if its net flux is below
the second share of all that crosses."""

_ACROSS = 1e-6
"""A smaller share of the force across the axis is only rounding."""


def motion_notices(conditions: Conditions, frame: Frame | None) -> list[str]:
    """Return all of them. Collective."""
    found = []
    for label, boundary in conditions.objects.items():
        if type(boundary) is kinds.Velocity and _moves_body(boundary, conditions, frame):
            found.append(
                f"the velocity on {label} would move that body through the fluid, but the mesh "
                "stays where it is, so the fluid is blown through the surface instead. For a body "
                "that turns, use rotation and turning_wall; for one that travels, hold it still "
                "and let the fluid pass"
            )
    return found + (_of_frame(conditions, frame) if frame and not frame.tiled else [])


def _of_frame(conditions: Conditions, frame: Frame) -> list[str]:
    found, key = [], frame.rotation.key.rpartition(": ")[2]
    for label, boundary in conditions.objects.items():
        turns = frame.cells[boundary.face.cells]
        if isinstance(boundary, kinds.TurningWall) and _sweeps(boundary.face, frame, ~turns):
            found.append(
                f"{label} turns, but a part of it that is not round about the axis lies outside "
                f"{key}.regions. The fluid is blown through that part: put it into a turning region"
            )
        standing = type(boundary) in (kinds.Wall, kinds.Slip, kinds.FlowRate)
        if standing and _sweeps(boundary.face, frame, turns):
            found.append(
                f"{label} stands still, but lies in the turning frame and is not round about the "
                "axis, so the answer is wrong. If it turns, make it a turning_wall or give its "
                f"velocity; otherwise let {key}.regions name only a round region inside it"
            )
    if not frame.everywhere and _sweeps(edge := _edge(frame), frame, edge.cells >= 0):
        found.append(
            f"{key}.regions: the edge of the turning region is not round about the axis, so the "
            f"answer is wrong. Check {key}.axis and {key}.origin, or mesh a round region"
        )
    weight = np.append(conditions.loads.at(0.0).reference[1:], 0.0)[:3]
    if np.linalg.norm(np.cross(weight, frame.rotation.axis)) > _ACROSS * np.linalg.norm(weight):
        found.append(
            "the force has a part across the axis of rotation. In the turning frame its direction "
            "turns with the mesh, which gravity's does not"
        )
    return found


def _edge(frame: Frame) -> Face:
    """Return the facets between turning and standing cells, as sides of the first."""
    V = frame.V
    nodes, d = V.dofmap.list[: frame.cells.size], V.mesh.topology.dim
    closures = np.array(V.element.basix_element.entity_closure_dofs[d - 1])
    shared = touched(V, nodes[~frame.cells])[nodes[:, closures]].all(axis=2) & frame.cells[:, None]
    shared[*cells_and_sides(V.mesh).T] = False
    return Face(V, np.argwhere(shared).astype(np.int32))


def _sweeps(face: Face, frame: Frame, chosen: Reals) -> bool:
    """Return whether some of a face's facets push the fluid aside as they turn."""
    velocity = frame.rotation.velocities(face.points)
    swept, whole = _swept(face, velocity, np.linalg.norm(velocity, axis=2).mean(axis=1))
    swept, whole = total(face.V.mesh.comm, [swept @ chosen, whole @ chosen])
    return bool(swept > _SWEEPING * whole)


def _swept(face: Face, velocity: Reals, radii: Reals) -> tuple[Reals, Reals]:
    """Return each facet's flux beyond its tilt, and its ∫|u|, given the radius of its path."""
    speeds = (face.weights * np.linalg.norm(velocity, axis=2)).sum(axis=1)
    fluxes = (face.weights * (velocity * face.normals).sum(axis=2)).sum(axis=1)
    sizes = np.linalg.norm(face.corners - np.roll(face.corners, 1, axis=1), axis=2).max(axis=1)
    tilts = np.clip(sizes / np.maximum(radii, sizes), *_TILTS)
    return np.maximum(abs(fluxes) - tilts * speeds, 0), speeds


def _moves_body(boundary: kinds.Velocity, conditions: Conditions, frame: Frame | None) -> bool:
    """Return whether a velocity is that of a solid which the fluid surrounds, and crosses it."""
    face, comm, times = boundary.face, conditions.comm, conditions.trial_times
    flux = face.normals * face.weights[..., None]
    (area,) = total(comm, face.weights.sum())
    if not area or total(comm, np.vdot(face.points - face.centre, flux))[0] >= 0:
        return False
    for t in {times[len(times) // 3], times[-1]}:
        try:
            with together(comm):
                velocity = boundary.sample(t).reshape(face.points.shape)
        except InputError:  # A formula need only have values at the nodes.
            return False
        if frame:
            turning = frame.cells[face.cells, None, None]
            velocity = velocity - turning * frame.mesh_velocity(t, face.points)
        if (spin := _rigid_spin(comm, face, velocity)) is None:
            continue
        radii = np.linalg.norm(velocity, axis=2).mean(axis=1) / (spin or np.finfo(float).eps)
        fluxes = (velocity * flux).sum(axis=2)
        parts = *_swept(face, velocity, radii), fluxes, abs(fluxes)
        swept, whole, net, gross = total(comm, [each.sum() for each in parts])
        if swept > _SWEEPING * whole and abs(net) < _CLOSED * gross:
            return True
    return False


def _rigid_spin(comm: MPI.Comm, face: Face, velocity: Reals) -> float | None:
    """Return the angular speed of a solid's motion, or None for any other."""
    d, weights = face.dim, face.weights.ravel()
    arms, given = (face.points - face.centre).reshape(-1, d), velocity.reshape(-1, d)
    area, spread, size = total(
        comm, weights @ np.c_[weights**0, *((e * e).sum(1) for e in (arms, given))]
    )
    modes = rigid_motions(arms / (length := (spread / area) ** 0.5), rotations=True)
    gram = total(comm, np.einsum("n,nia,nib->ab", weights, modes, modes))
    right = total(comm, np.einsum("n,nia,ni->a", weights, modes, given))
    fit = np.linalg.lstsq(gram, right)[0]
    rigid = size - fit @ right < _RIGID**2 * size
    return float(np.linalg.norm(fit[d:]) / length) if rigid else None
