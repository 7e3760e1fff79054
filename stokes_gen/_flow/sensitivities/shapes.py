"""How the boundary moves: with a wall, or with a constant of the mesh's script."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

import mesh_gen
from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest
from stokes_gen._flow.case.parameters import OF_MESH, uses, varied
from stokes_gen._flow.sensitivities.motion import node_velocities
from stokes_gen._flow.simulation import Simulation
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Indices, Reals

_STEP, _LONGEST = 1e-4, 0.1
"""The geometry is built to either side: at first by this share of a parameter, or of 1, and by at
most the second share of the greater of those."""

_SHIFTS, _AIM, _BLIND, _TRIES = (3e-7, 1e-3), 3e-6, 1e3, 4
"""The boundary should then move by a share of the domain's size in the first range. Otherwise the
step is scaled: by the third factor if that share is unknown."""

_STILL = 1e-9
"""A boundary that then moves by less than this share of the domain's size stands still."""


class Motions:
    """Gives velocities of a flow's local nodes. Construction and all methods are collective.

    Args:
        parameters: All that will be asked for, so that gmsh is started only once.
    """

    def __init__(self, flow: Simulation, parameters: Sequence[str]) -> None:
        self._flow, V = flow, flow.system.V
        self._boundary = Face(V, cells_and_sides(V.mesh))
        self._seams = [Face(V, each) for each in flow.equations.data.assignment.seams.values()]
        self._size, values = np.ptp(flow.domain.exterior.box, axis=0).max(), flow.case.parameters
        steps = {n: _STEP * (abs(values[n]) or 1) for n in parameters if flow.domain.parameters}
        self._steps = {n: h for n, h in steps.items() if self._shape(n, h) != self._shape(n, -h)}
        self._speeds: dict[str, list[Reals]] = {}
        with suppress(mesh_gen.MeshError):  # Each is then tried alone, which shows the culprit.
            self._speeds = self._normal_speeds(self._steps)

    def of_wall(self, name: str) -> Reals:
        """Return the one that moves a wall into the fluid at unit speed."""
        face, data = self._boundary, self._flow.equations.data

        def on(facets: Indices) -> Reals:
            (cells, sides), width = cells_and_sides(face.V.mesh, facets).T, face.dim + 1
            own = np.isin(face.cells * width + face.sides, cells * width + sides)
            return np.asarray(np.ones(face.weights.shape) * own[:, None])

        speeds = -on(facets := data.facets(name))
        if data.interfaces:  # A solid grows by what the fluid loses.
            speeds += on(data.interfaces.facing(facets))
        return node_velocities(face, speeds, data.interfaces)

    def of_parameter(self, name: str) -> Reals | None:
        """Return the one for a parameter that grows at unit speed, or None if nothing moves.

        Raises:
            InputError: If the geometry's motion cannot be followed.
        """
        if name not in self._steps:
            return None
        flow = self._flow
        speeds = self._speeds.get(name) or self._alone(name)
        moving = [largest(flow.system.comm, abs(each).max(initial=0)) > 0 for each in speeds]
        if any(moving[1:]):
            raise InputError("it moves a periodic face")
        if moving[0]:
            return node_velocities(self._boundary, speeds[0], flow.equations.data.interfaces)
        if uses(flow.case, name, "sensitivities", flow.domain.parameters) <= OF_MESH:
            raise InputError("it reaches the mesh's script, but moves no boundary")
        return None

    def _alone(self, name: str) -> list[Reals]:
        for step in (self._steps[name], self._steps[name] / _BLIND):
            try:
                return self._normal_speeds({name: step})[name]
            except mesh_gen.MeshError as error:
                failure = str(error)
        raise InputError(failure)

    def _shape(self, name: str, step: float) -> dict[str, float]:
        """Return the script's constants after a parameter's step."""
        case = self._flow.case
        values = {**case.parameters, name: case.parameters[name] + step}
        with suppress(InputError):  # It is at the end of its range, which a shape's need not be.
            values |= varied(case, {name: values[name]}).parameters
        return {n: values.get(n, own) for n, own in self._flow.domain.parameters.items()}

    def _normal_speeds(self, steps: Mapping[str, float]) -> dict[str, list[Reals]]:
        """Return the outward speeds on each face, given the parameters' first steps."""
        found, flow = {}, self._flow
        for _ in range(_TRIES):
            again = {}
            for name, shifts in self._normal_shifts(steps).items() if steps else ():
                found[name] = [each / (2 * steps[name]) for each in shifts]
                most = largest(flow.system.comm, max(abs(each).max(initial=0) for each in shifts))
                share, longest = (
                    most / self._size,
                    _LONGEST * max(abs(flow.case.parameters[name]), 1),
                )
                if share > _SHIFTS[1] or (share < _SHIFTS[0] and steps[name] < longest):
                    again[name] = min(steps[name] * (_AIM / share if share else _BLIND), longest)
            steps = again
        return found

    def _normal_shifts(self, steps: Mapping[str, float]) -> dict[str, list[Reals]]:
        """Return how far outwards the geometry after each step lies from that before, by face."""
        domain, faces = self._flow.domain, [self._boundary, *self._seams]
        d = self._boundary.dim
        variants = [self._shape(name, sign * h) for name, h in steps.items() for sign in (1, -1)]
        points = np.concatenate([each.points[..., :d] for each in faces])
        normals = np.concatenate([each.normals[..., :d] for each in faces])
        moved = mesh_gen.displacements(domain, points, variants)
        shifts = ((moved[::2] - moved[1::2]) * normals).sum(axis=3)
        shifts[abs(shifts).max(axis=2) < _STILL * self._size] = 0
        ends = np.cumsum([len(each.cells) for each in faces[:-1]], dtype=int)
        return {name: np.split(each, ends) for name, each in zip(steps, shifts, strict=True)}
