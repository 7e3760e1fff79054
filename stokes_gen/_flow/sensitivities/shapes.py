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

_STEP = 1e-4
"""The share of a parameter, or of 1, by which the geometry is built to either side."""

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
        sides = {name: self._sides(name) for name in parameters if flow.domain.parameters}
        self._shapes = {name: each for name, each in sides.items() if each[0] != each[1]}
        self._shifts: Mapping[str, list[Reals]] = {}
        with suppress(mesh_gen.MeshError):  # Each is then tried alone, which shows the culprit.
            self._shifts = self._normal_shifts([*self._shapes]) if self._shapes else {}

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
        if name not in self._shapes:
            return None
        flow = self._flow
        try:
            shifts = self._shifts.get(name) or self._normal_shifts([name])[name]
        except mesh_gen.MeshError as error:
            raise InputError(str(error)) from None
        moving = [largest(flow.system.comm, abs(each).max(initial=0)) > 0 for each in shifts]
        if any(moving[1:]):
            raise InputError("it moves a periodic face")
        if moving[0]:
            speeds = shifts[0] / (2 * self._step(name))
            return node_velocities(self._boundary, speeds, flow.equations.data.interfaces)
        if uses(flow.case, name, "sensitivities", flow.domain.parameters) <= OF_MESH:
            raise InputError("it reaches the mesh's script, but moves no boundary")
        return None

    def _step(self, name: str) -> float:
        return _STEP * (abs(self._flow.case.parameters[name]) or 1)

    def _sides(self, name: str) -> list[dict[str, float]]:
        """Return the script's constants for a parameter's step up, and for its step down."""
        case, found = self._flow.case, []
        for step in (self._step(name), -self._step(name)):
            values = {**case.parameters, name: case.parameters[name] + step}
            with suppress(
                InputError
            ):  # It is at the end of its range, which a shape's need not be.
                values |= varied(case, {name: values[name]}).parameters
            found.append({n: values.get(n, own) for n, own in self._flow.domain.parameters.items()})
        return found

    def _normal_shifts(self, names: Sequence[str]) -> dict[str, list[Reals]]:
        """Return how far outwards each one's first geometry lies from its second, on each face."""
        domain, faces = self._flow.domain, [self._boundary, *self._seams]
        d, variants = self._boundary.dim, [each for name in names for each in self._shapes[name]]
        points = np.concatenate([each.points[..., :d] for each in faces])
        normals = np.concatenate([each.normals[..., :d] for each in faces])
        moved = mesh_gen.displacements(domain, points, variants)
        shifts = ((moved[::2] - moved[1::2]) * normals).sum(axis=3)
        shifts[abs(shifts).max(axis=2) < _STILL * np.ptp(domain.exterior.box, axis=0).max()] = 0
        ends = np.cumsum([len(each.cells) for each in faces[:-1]], dtype=int)
        return {name: np.split(each, ends) for name, each in zip(names, shifts, strict=True)}
