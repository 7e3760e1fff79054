"""The force of the fluid on each node of a boundary, from the residual; ``forces`` has the idea."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.material import ON_FACE
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.gradients import velocity_gradient
from stokes_gen._operator.spaces import Indices, Reals, images_of, touched, with_ghosts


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
        on = np.array([touched(system.V, data.face_of(at).nodes) for at in boundaries])
        near = exterior[on[:, data.face_of(exterior).nodes].any(axis=(0, 2))]
        self._face = face = data.face_of(cells_and_sides(system.mesh, near))
        self.nodes = [np.flatnonzero(each).astype(np.int32) for each in on]
        self._own = [np.isin(near, facets)[:, None, None] for facets in boundaries]
        self._normals = np.ascontiguousarray(face.normals.transpose(2, 0, 1))
        self._weighted = (face.phi * face.weights[..., None]).swapaxes(1, 2).copy()
        self._psi = face.basis_of(system.Q)
        self._site = equations.material.site(face) if equations.material else None
        self._p_nodes = system.Q.dofmap.list[face.cells]

    def measure(self, state: State) -> list[Reals]:
        """Return this rank's share of the force on each boundary's ``nodes``.

        The reference pressure is not in it.
        """
        equations, system, face = self._equations, self._equations.system, self._face
        assert state.reaction is not None
        (u, p), rows = system.split(state.x), np.pad(state.reaction, (0, system.n_p))
        system.add_leak(state.x, rows)
        velocity, n = np.ascontiguousarray(with_ghosts(system.V, u, system.dim).T), face.normals
        mu: Reals | float = equations.case.mu
        if self._site and (material := equations.material_of(state)):
            mu = material.on_face(self._site)[ON_FACE,][..., None]
        if equations.eddies:
            mu = mu + equations.eddy_viscosity(state, face)[..., None]
        whole = velocity_gradient(face, velocity)
        gradient = whole[: system.dim, : system.dim]
        direct, transposed = (
            mu * np.einsum(indices, gradient, self._normals).transpose(1, 2, 0)
            for indices in ("ijfq,jfq->ifq", "jifq,jfq->ifq")
        )
        pressure = np.einsum("fqk,fk->fq", self._psi, with_ghosts(system.Q, p)[self._p_nodes, 0])
        natural, lacking = direct + transposed, np.zeros(n.shape)
        if not system.symmetric_stress:  # Its rows lack a part of the whole traction.
            natural, lacking = direct, transposed - mu * np.trace(whole)[..., None] * n
        push, loads = pressure[..., None] * n, []
        for nodes, own, viscous in zip(self.nodes, self._own, self._viscous, strict=True):
            values = np.where(own, -lacking - viscous * push, natural - push)
            load = np.zeros(velocity.shape[::-1])
            load.ravel()[: u.size] = -rows[: u.size]
            shares = self._weighted @ values
            for column, each in zip(load.T, shares.reshape(-1, system.dim).T, strict=True):
                column += np.bincount(face.nodes.ravel(), each, len(load))
            if images := images_of(system.V):  # The rows do not say which face has borne how much.
                images.share(load)
            loads.append(load[nodes])
        return loads
