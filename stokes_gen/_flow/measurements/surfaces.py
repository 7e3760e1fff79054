"""What is measured on boundaries beyond plain forces: torques, mean pressures and wall shear."""

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.measurements.tractions import Tractions
from stokes_gen._flow.measurements.wall_shear import WallShear
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals, Vector, node_positions, sum_at_nodes


class Surfaces:
    """Construction and ``measure`` are collective.

    Attributes:
        widths: The series that it measures, by their paths in the history.
        walls: Those whose shear stress is measured, if any is.
        shear: That stress in the latest state, at the owned nodes.
    """

    def __init__(self, equations: Equations, case: Case) -> None:
        self._system = system = equations.system
        data, d = equations.data, system.dim
        # With constant coefficients, ``forces`` gives the same as a fixed linear function.
        pushed = [data.facets(name) for name in case.forces if case.material]
        turned = [data.facets(name, "torques") for name in case.torques]
        walls = [data.facets(name, "wall_shear") for name in case.wall_shear]
        self.walls = WallShear(system.V, walls) if walls else None
        self.shear, self._pushed = np.zeros(system.n_u * bool(walls)), len(pushed)
        self._tractions, self._arms = None, []
        if everything := [*pushed, *turned, *([self.walls.facets] if self.walls else [])]:
            viscous = [k >= len(pushed) + len(turned) for k in range(len(everything))]
            self._tractions = Tractions(equations, everything, viscous)

        on_reference = [np.zeros((0, d + 1))]
        for k, (facets, point) in enumerate(zip(turned, case.torques.values(), strict=True)):
            assert self._tractions
            nodes, face = self._tractions.nodes[len(pushed) + k], Face(system.V, facets)
            self._arms.append(node_positions(system.V)[nodes] - point[:d])
            moments = _cross(face.points - point[:d], face.normals) * face.weights[..., None]
            on_reference.append(np.einsum("fqi,fqk->ik", moments, data.loads.basis(face.points)))
        self._on_p = []
        for facets in data.boundaries.values():
            face = Face(system.V, facets)
            weights = face.weights / (total(system.comm, face.weights.sum())[0] or 1)
            shares = np.einsum("fq,fqk->fk", weights, face.basis_of(system.Q))[..., None]
            row = sum_at_nodes(system.Q, system.Q.dofmap.list[face.cells], shares)[: system.n_p, 0]
            self._on_p.append((system.n_u + np.flatnonzero(row), row[row != 0]))
            on_reference.append(np.tensordot(weights, data.loads.basis(face.points), 2)[None])
        self._on_reference = np.concatenate(on_reference)
        self.widths = {f"torques/{name}": 1 if d == 2 else 3 for name in case.torques}
        self.widths |= {f"pressures/{name}": 1 for name in data.boundaries}
        self.widths |= {f"wall_shear/{name}": 1 for name in case.wall_shear}

    def measure(self, state: State) -> tuple[Vector, Vector]:
        """Return this rank's shares of the forces where the material varies, and of the series."""
        loads = self._tractions.measure(state) if self._tractions else []
        forces = np.ravel([each.sum(axis=0) for each in loads[: self._pushed]])
        pairs = zip(self._arms, loads[self._pushed :], strict=False)
        torques = np.ravel([_cross(arms, each).sum(axis=0) for arms, each in pairs])
        series = np.append(torques, [weights @ state.x[rows] for rows, weights in self._on_p])
        series += self._on_reference @ state.reference
        if self.walls and self._tractions:
            field = self.walls.field(self._tractions.nodes[-1], loads[-1])
            self.shear = field.ravel()[: self._system.n_u]
            series = np.append(series, self.walls.means(field))
        return forces, series


def _cross(a: Reals, b: Reals) -> Reals:
    if a.shape[-1] == 3:
        return np.cross(a, b)
    return a[..., :1] * b[..., 1:] - a[..., 1:] * b[..., :1]
