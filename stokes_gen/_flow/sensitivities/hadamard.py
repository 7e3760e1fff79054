"""The shape gradient as a field on walls, by Hadamard's formula.

Moving a wall into the fluid by s is like changing its given values by s times their normal
derivative, and the adjoint's reaction is the derivative in those values. So any viscosity law is
covered. The strip of fluid that is lost also takes its force, source and conduction along.
A solid behind the wall gains such a strip, and across their interface the flux stays the same.
"""

import numpy as np

from stokes_gen._flow.accuracy.level import Level
from stokes_gen._flow.measurements.wall_shear import WallShear
from stokes_gen._flow.sensitivities.lagrangian import Adjoint
from stokes_gen._flow.sensitivities.reactions import of_reactions
from stokes_gen._operator.faces import Face
from stokes_gen._operator.pieces import Marks
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes, with_ghosts
from stokes_gen._operator.terms.scalar import conductivity_key


class ShapeGradients:
    """Those on some facets of a level that is transposed. All methods are collective.

    Attributes:
        face: Those facets.
    """

    def __init__(self, level: Level, facets: Indices) -> None:
        self._level, self._walls = level, WallShear(level.system.V, [facets])
        self.face: Face = self._walls.faces[0]
        data, frame = level.flow.equations.data, level.flow.equations.frame
        self._rigid = np.zeros(self.face.normals.shape)  # A wall that is moved goes on turning.
        for label in level.flow.case.turning_walls:
            assert frame
            own = np.isin(facets, data.facets(label))
            x, beyond = self.face.points[own], self.face.points[own] + self.face.normals[own]
            self._rigid[own] = frame.mesh_velocity(0.0, beyond) - frame.mesh_velocity(0.0, x)
        self._interfaces, self._inner = data.interfaces, np.isin(facets, data.assignment.interfaces)
        behind = data.interfaces.facing(facets) if data.interfaces else facets[:0]
        self._behind = Face(level.system.V, behind)

    def of(self, adjoint: Adjoint) -> Vector:
        """Return a quantity's at the local nodes, for a unit of distance and of area."""
        level, face, system = self._level, self.face, self._level.system
        z = adjoint.z - adjoint.functional.on_rows
        reaction = adjoint.functional.on_state - of_reactions(level, z)
        fields = [[*map(self._local, level.nodal(each))] for each in (level.now.x, z, reaction)]
        (u, w, loads), *carried = zip(*fields, strict=True)

        traction = face.phi @ self._walls.recovered(loads)[face.nodes]
        traction -= face.normals * (traction * face.normals).sum(axis=2, keepdims=True)
        slopes = np.einsum("ijfq,fqj->fqi", face.gradients(u.T), face.normals) - self._rigid
        force = level.problem.forces.at(0.0, level.unknowns.scalar_rows(level.now.x))
        force = force.reshape(-1, system.dim) + level.now.parameters.loads.reference[1:]
        work = (face.phi @ self._local(force)[face.nodes]) * (face.phi @ w[face.nodes])
        density = (traction * slopes - work).sum(axis=2)
        for k, each in enumerate(carried):
            density += self._of_scalar(k, face, self._inner[:, None], *each)
        found = _loads(face, density)
        if self._interfaces:
            gained = (self._of_scalar(k, self._behind, True, *e) for k, e in enumerate(carried))
            found -= self._interfaces.summed(_loads(self._behind, sum(gained)))
        return self._walls.recovered(found)[:, 0]

    def _of_scalar(
        self, k: int, face: Face, inner: Marks | bool, T: Reals, z: Reals, loads: Reals
    ) -> Reals:
        """Return a scalar's part on a face, given which of its facets are interfaces."""
        data, scalars = self._level.now.data, self._level.flow.equations.scalars
        assert scalars

        def near(law: Reals | float) -> Reals | float:
            return law if isinstance(law, float) else law[:, face.cells].mean(axis=0)[:, None]

        own, adjoint = (np.moveaxis(face.gradients(each[:, 0]), 0, 2) for each in (T, z))
        across = (own * face.normals).sum(axis=2)
        normal = across * (adjoint * face.normals).sum(axis=2)
        along = (own * adjoint).sum(axis=2) - normal * (1 + inner)
        held = loads * scalars.conditions[k].fixed[:, None]
        return np.asarray(
            face.values(self._walls.recovered(held)[:, 0]) * across * (1 - inner)
            + near(data[conductivity_key(scalars.fields[k])]) * along
            - near(scalars.source(k, data)) * face.values(z[:, 0])
        )

    def _local(self, owned: Reals) -> Reals:
        return with_ghosts(self._level.system.V, owned.ravel(), owned.shape[1])


def _loads(face: Face, density: Reals | int) -> Reals:
    shares = np.einsum("fq,fqm->fm", density * face.weights, face.phi)
    return sum_at_nodes(face.V, face.nodes, shares[..., None])
