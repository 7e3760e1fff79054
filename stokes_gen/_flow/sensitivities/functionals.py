"""The exact derivatives of measurements in the state.

Those of the error bars only weigh errors, so they leave out what acts on a boundary's rim. A
sensitivity is read from these, so each is here the transpose of the code that measures it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stokes_gen._flow.accuracy.functionals import Functional, Functionals
from stokes_gen._flow.accuracy.level import Level
from stokes_gen._flow.case.quantity import Read
from stokes_gen._flow.physics.scalars import inflow_keys
from stokes_gen._flow.sensitivities.reactions import of_reactions
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Vector, sum_at_nodes, touched, with_ghosts


class ExactFunctionals(Functionals):
    """Those of a level that has just measured its iterate, and is transposed. All is collective."""

    def __init__(self, level: Level) -> None:
        flow, system, x = level.flow, level.system, level.now.x.copy()
        state = level.problem.state(level.now)
        x[: system.size] = state.x
        x[system.n_u : system.size] += flow.equations.reference_pressure(state.reference)
        super().__init__(flow, level.problem, replace(level.now, x=x))
        self._level = level

    def gradient(self, reads: Iterable[Read], slopes: Iterable[float]) -> tuple[Vector, Functional]:
        """Return a combination's derivative in the free unknowns, and what that is made from."""
        found, n_u, level = self.of(reads, slopes), self._system.n_u, self._level
        momentum = np.pad(found.on_rows[:n_u], (0, found.on_rows.size - n_u))
        pressures = found.on_state[n_u : self._system.size]
        whole = found.on_state + of_reactions(level, momentum, pressures)
        if self._whole.scalar_fields:
            whole += level.problem.jacobian.apply(found.on_rows - momentum)
        return self._whole.free_rows(whole), found

    def of(self, reads: Iterable[Read], slopes: Iterable[float]) -> Functional:
        own = {
            "forces": self._force,
            "friction_forces": self._friction_force,
            "torques": self._torque,
            "wall_shear": self._wall_shear,
            "fluxes": self._flux,
        }
        found = np.zeros((2, self._whole.size))
        for (path, component), slope in zip(reads, slopes, strict=True):
            kind, _, name = path.partition("/")
            if kind in own:
                own[kind](each := Functional(*np.zeros(found.shape)), name, component or 0)
            else:
                each = super().of([(path, component)], [1.0])
            found += slope * np.array(each)
        return Functional(*found)

    def _force(self, to: Functional, name: str, axis: int) -> None:
        super()._force(to, name, axis)
        if self._flow.measurements.surfaces.measures_forces:
            self._add_tractions(to, self._data.outer_facets(name))

    def _moment(self, to: Functional, name: str, point: tuple[float, ...], along: Vector) -> None:
        super()._moment(to, name, point, along)
        self._add_tractions(to, self._data.outer_facets(name))

    def _wall_shear(self, to: Functional, name: str, _: int) -> None:
        system, surfaces, face = self._system, self._flow.measurements.surfaces, self._face(name)
        assert surfaces.walls
        shear = face.phi @ with_ghosts(system.V, surfaces.shear, system.dim)[face.nodes]
        sizes = np.linalg.norm(shear, axis=2, keepdims=True) * self._integrals(face, 1.0)[0]
        slopes = face.integrate(np.divide(shear, sizes, out=0 * shear, where=sizes > 0))
        weights = surfaces.walls.transposed(with_ghosts(system.V, slopes, system.dim))
        to.on_rows[: system.n_u] = -weights.ravel()[: system.n_u]
        self._add_tractions(to, surfaces.walls.facets, viscous=True)

    def _add_tractions(self, to: Functional, facets: Indices, viscous: bool = False) -> None:
        """Add what ``Tractions`` adds to the rows at some facets' nodes, which ``to`` weighs."""
        system, exterior, d = self._system, self._data.assignment.exterior, self._system.dim
        V, weights = system.V, -to.on_rows[: system.n_u]
        near = exterior[touched(V, Face(V, facets).nodes)[Face(V, exterior).nodes].any(axis=1)]
        face, own = Face(V, near), np.isin(near, facets)[:, None]
        w = face.phi @ with_ghosts(V, weights, d)[face.nodes]
        direct = np.zeros((system.geometry.space_dim,) * 2 + face.weights.shape)
        direct[:d, :d] = np.einsum("fqi,fqj->ijfq", w, face.normals)
        turned, across = direct.swapaxes(0, 1), np.einsum("iifq->fq", direct)
        if system.symmetric_stress:
            of_stress = np.where(own, 0, direct + turned)
        else:
            of_stress = np.where(
                own, np.multiply.outer(np.eye(len(direct)), across) - turned, direct
            )
        self._add_stress(to, face, of_stress)
        pushes = np.einsum(
            "fq,fqk->fk", face.weights * across * (viscous | ~own), face.basis_of(system.Q)
        )
        rows = sum_at_nodes(system.Q, system.Q.dofmap.list[face.cells], pushes[..., None])
        to.on_state[system.n_u : system.size] -= rows[: system.n_p, 0]
        system.add_leak(np.pad(weights, (0, system.n_p)), to.on_state)

    def _flux(self, to: Functional, path: str, _axis: int) -> None:
        super()._flux(to, path, _axis)
        system, scalars, data = self._system, self._flow.equations.scalars, self._now.data
        fluxes, (scalar, _, name) = self._flow.measurements.fluxes, path.partition("/")
        assert scalars and fluxes
        k, facets = scalars.names.index(scalar), fluxes.facets(scalar, name)
        on_state = self._whole.scalar_rows(to.on_state)[k]
        if (inflow := scalars.inflows[k]).exists:
            face, (capacity, value) = inflow.face, (data[key] for key in inflow_keys(k))
            outflow = (self._velocity(face, relative=True) * face.normals).sum(axis=2)
            taken = capacity * (outflow < 0) * np.isin(inflow.facets, facets)[:, None]
            excess = face.values(with_ghosts(system.V, data[scalars.fields[k].name])[:, 0]) - value
            on_state -= self._of_values(face, taken * outflow)
            to.on_state[: system.n_u] -= face.integrate((taken * excess)[..., None] * face.normals)

    def _diffused(self, k: int, facets: Indices) -> tuple[Vector, Vector]:
        assert self._flow.measurements.fluxes
        return self._flow.measurements.fluxes.diffused_slopes(k, facets, self._now)
