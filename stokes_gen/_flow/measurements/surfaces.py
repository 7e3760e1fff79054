"""What is measured on boundaries beyond plain forces: torques, powers, pressures and wall shear."""

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.measurements.periodic import PeriodicTractions
from stokes_gen._flow.measurements.tractions import Tractions
from stokes_gen._flow.measurements.wall_shear import WallShear
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import (
    Reals,
    Vector,
    seam_of,
    sum_at_nodes,
    with_ghosts,
)
from stokes_gen._operator.system import StokesSystem

CROSSING = 1e-3
"""Nothing crosses a boundary whose net flow is below this share of the integral of the speed."""


class Surfaces:
    """Construction and ``measure`` are collective.

    Attributes:
        widths: The series that it measures, by their paths in the history.
        measures_forces: Whether it does, because the material varies or faces are periodic.
            Otherwise ``forces`` gives the same as a fixed linear function.
        walls: Those whose shear stress is measured, if any is.
        shear: That stress in the latest state, at the owned nodes.
        split: The boundaries whose force is split. ``measure`` leaves their friction at zero, since
            it is what the pressure leaves of the force.
    """

    def __init__(self, equations: Equations, case: Case) -> None:
        self._system = system = equations.system
        data, d = equations.data, system.dim
        periodic = seam_of(system.mesh) or any(map(data.assignment.seam, case.forces))
        self.measures_forces = bool(case.varying or periodic)
        names = [name for name in case.forces if self.measures_forces]
        pushed = [data.outer_facets(name) for name in names]
        self._frame, points = equations.frame, list(case.torques.items())
        points += [(name, case.rotation.origin) for name in case.turning_walls if case.rotation]
        turned = [data.outer_facets(name, "torques") for name, _ in points]
        self._periodic = {
            k: PeriodicTractions(equations, name)
            for k, name in enumerate([*names, *(name for name, _ in points)])
            if data.assignment.seam(name)
        }
        walls = [data.facets(name, "wall_shear") for name in case.wall_shear]
        self.walls = WallShear(system.V, walls) if walls else None
        self.shear, self._pushed = np.zeros(system.n_u * bool(walls)), len(pushed)
        self._tractions, self._arms = None, []
        if everything := [*pushed, *turned, *([self.walls.facets] if self.walls else [])]:
            viscous = [k >= len(pushed) + len(turned) for k in range(len(everything))]
            self._tractions = Tractions(equations, everything, viscous)

        on_reference = [np.zeros((0, d + 1))]
        for k, (name, point) in enumerate(points, len(pushed)):
            assert self._tractions
            x, face = data.positions[self._tractions.nodes[k]], data.face(name, "torques")
            x = self._periodic[k].points if k in self._periodic else x
            self._arms.append(arms(system, x, point))
            moments = self._moments(arms(system, face.points, point), face.normals)
            moments *= face.weights[..., None]
            on_reference.append(np.einsum("fqi,fqk->ik", moments, data.loads.basis(face.points)))
        further = [name for name in case.measured("pressures") if name not in data.boundaries]
        averaged = [*data.boundaries, *further]
        faces = [*map(data.face_of, data.boundaries.values())]
        faces += map(data.face, further)
        rules = [(f, f.weights / (total(system.comm, f.weights.sum())[0] or 1)) for f in faces]
        self.split = case.measured("pressure_forces", "friction_forces")
        for face in map(data.face, self.split):
            normals = system.geometry.reported(face.normals)
            rules += [(face, face.weights * normals[..., i]) for i in range(d)]
        self._on_p = []
        for face, weights in rules:
            shares = np.einsum("fq,fqk->fk", weights, face.basis_of(system.Q))[..., None]
            row = sum_at_nodes(system.Q, system.Q.dofmap.list[face.cells], shares)[: system.n_p, 0]
            self._on_p.append((system.n_u + np.flatnonzero(row), row[row != 0]))
            on_reference.append(np.tensordot(weights, data.loads.basis(face.points), 2)[None])
        self._on_reference = np.concatenate(on_reference)
        width = 1 if system.geometry.space_dim == 2 else 3
        self.widths = {f"torques/{name}": width for name in case.torques}
        first = width * len(case.torques)
        self._of_powers = slice(first, first + width * len(case.turning_walls))
        self.widths |= {f"powers/{name}": 1 for name in case.turning_walls}
        self.widths |= {f"pressures/{name}": 1 for name in averaged}
        self.widths |= {f"pressure_forces/{name}": d for name in self.split}
        self.widths |= {f"wall_shear/{name}": 1 for name in case.wall_shear}
        crossed = case.measured("total_pressures")
        self._crossed = [data.face(name) for name in crossed]
        self._rho, self._loads = case.rho, data.loads
        self.widths |= {f"total_pressures/{name}": 1 for name in crossed}
        self.widths |= {f"friction_forces/{name}": d for name in self.split}

    def measure(self, state: State) -> tuple[Vector, Vector]:
        """Return this rank's shares of any forces that it measures, and of the series."""
        loads = self._tractions.measure(state) if self._tractions else []
        for k, each in self._periodic.items():
            loads[k] = each.measure(state)
        reported = self._system.geometry.reported
        forces = np.ravel([reported(each.sum(axis=0)) for each in loads[: self._pushed]])
        pairs = zip(self._arms, loads[self._pushed :], strict=False)
        torques = np.ravel([self._moments(*each).sum(axis=0) for each in pairs])
        series = np.append(torques, [weights @ state.x[rows] for rows, weights in self._on_p])
        series += self._on_reference @ state.reference
        if self._frame:  # The torques about its origin become what the walls give to the fluid.
            spin = self._frame.speed(state.t) * np.array(self._frame.rotation.axis)
            spin, at = spin[2:] if self._system.dim == 2 else spin, self._of_powers
            powers = -series[at].reshape(-1, spin.size) @ spin
            series = np.concatenate([series[: at.start], powers, series[at.stop :]])
        if self.walls and self._tractions:
            field = self.walls.field(self._tractions.nodes[-1], loads[-1])
            self.shear = field.ravel()[: self._system.n_u]
            series = np.append(series, self.walls.means(field))
        totals = [self._total_pressure(face, state) for face in self._crossed]
        return forces, np.concatenate(
            [series, totals, np.zeros(self._system.dim * len(self.split))]
        )

    def _total_pressure(self, face: Face, state: State) -> float:
        """Return this rank's share of the mean of p + ρ|u|²/2, weighted by the flow or the area."""
        system, (u, p) = self._system, self._system.split(state.x)
        velocity = face.phi @ with_ghosts(system.V, u, system.dim)[face.nodes]
        nodal = with_ghosts(system.Q, p)[system.Q.dofmap.list[face.cells], 0]
        pressure = np.einsum("fqk,fk->fq", face.basis_of(system.Q), nodal)
        pressure += self._loads.basis(face.points) @ state.reference
        squares, outflow = (velocity**2).sum(axis=2), (velocity * face.normals).sum(axis=2)
        integrals = [(face.weights * each).sum() for each in (outflow, np.sqrt(squares), 1)]
        flow, speed, area = total(system.comm, integrals)
        weights = outflow / flow if abs(flow) > CROSSING * speed else 1 / area
        return float((face.weights * weights * (pressure + self._rho / 2 * squares)).sum())

    def _moments(self, a: Reals, b: Reals) -> Reals:
        """Return arms times forces."""
        geometry = self._system.geometry
        if geometry.dim == 3:
            return geometry.reported(np.cross(a, b))
        if geometry.revolved:  # Without a swirl, nothing turns the body about its axis.
            return np.zeros((*a.shape[:-1], 3))
        return a[..., :1] * b[..., 1:] - a[..., 1:] * b[..., :1]


def arms(system: StokesSystem, x: Reals, point: tuple[float, ...]) -> Reals:
    """Return those of a torque. A body of revolution has the same torque about every point."""
    return x if system.geometry.revolved else x - point[: system.dim]
