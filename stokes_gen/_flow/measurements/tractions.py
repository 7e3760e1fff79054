"""The force of the fluid on each node of a boundary, from the residual; ``forces`` has the idea."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._flow.equations import Equations, State
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Indices, Reals, touched, with_ghosts


class Tractions:
    """The momentum rows at a boundary's nodes, less what the facets around it take. Collective.

    Args:
        boundaries: This rank's facets of each.
        viscous: For each, whether to leave its pressure out.

    Attributes:
        nodes: The local nodes of each.
    """

    def __init__(
        self, equations: Equations, boundaries: Sequence[Indices], viscous: Sequence[bool]
    ) -> None:
        self._equations, system, data = equations, equations.system, equations.data
        exterior, self._viscous = data.assignment.exterior, viscous
        on = np.array([touched(system.V, Face(system.V, at).nodes) for at in boundaries])
        near = exterior[on[:, Face(system.V, exterior).nodes].any(axis=(0, 2))]
        self._face = face = Face(system.V, cells_and_sides(system.mesh, near))
        self.nodes = [np.flatnonzero(each).astype(np.int32) for each in on]
        self._own = [np.isin(near, facets)[:, None, None] for facets in boundaries]
        outlets = np.isin(near, np.concatenate([exterior[:0], *data.open_faces]))
        self._outlets, self._psi = outlets[:, None, None], face.basis_of(system.Q)
        self._site = equations.material.site(face) if equations.material else None
        self._p_nodes = system.Q.dofmap.list[face.cells]

    def measure(self, state: State) -> list[Reals]:
        """Return this rank's share of the force on each boundary's ``nodes``.

        The reference pressure is not in it.
        """
        equations, system, face = self._equations, self._equations.system, self._face
        assert state.inertia is not None
        u, p = system.split(state.x)
        equations.follow(state.t, u, state.scalars)
        rows = system.apply(state.x)[: system.n_u] + state.inertia
        rows -= state.momentum / system.coefficients.tau
        velocity, n = equations.at_nodes(u), face.normals
        mu: Reals | float = system.coefficients.mu
        if equations.material and self._site:
            mu = equations.material.read(self._site).viscosity[..., None]
        gradient = np.array([face.gradients(each) for each in velocity])
        direct, transposed = (
            mu * np.einsum(indices, gradient, n) for indices in ("ijfq,fqj->fqi", "jifq,fqj->fqi")
        )
        pressure = np.einsum("fqk,fk->fq", self._psi, with_ghosts(system.Q, p)[self._p_nodes, 0])
        # What the rows lack of the whole traction, where the viscous form leaves something out.
        lacking = transposed * self._outlets
        natural = direct + transposed - lacking
        if not system.viscous.symmetric:
            natural, lacking = direct, transposed - mu * np.trace(gradient)[..., None] * n
        push, loads = pressure[..., None] * n, []
        for nodes, own, viscous in zip(self.nodes, self._own, self._viscous, strict=True):
            values = np.where(own, -lacking - viscous * push, natural - push)
            load = np.zeros(velocity.shape[::-1])
            load.ravel()[: rows.size] = -rows
            np.add.at(
                load, face.nodes, np.einsum("fq,fqm,fqi->fmi", face.weights, face.phi, values)
            )
            loads.append(load[nodes])
        return loads
