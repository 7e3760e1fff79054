"""The force on a boundary where the coefficients are fields; ``forces`` has the idea."""

from collections.abc import Sequence

import numpy as np

from stokes_gen._flow.equations import Equations, State
from stokes_gen._operator.faces import Face, cells_and_sides
from stokes_gen._operator.spaces import Indices, Vector, touched, with_ghosts


class MaterialForces:
    """The momentum rows at a boundary's nodes, less what the facets around it take. Collective.

    Args:
        boundaries: This rank's facets of each.
    """

    def __init__(self, equations: Equations, boundaries: Sequence[Indices]) -> None:
        assert equations.material
        self._equations, system, data = equations, equations.system, equations.data
        exterior, self._material = data.assignment.exterior, equations.material
        self._on = np.array(
            [touched(system.V, Face(system.V, at).nodes) for at in boundaries], float
        )
        nodes = Face(system.V, exterior).nodes
        beside = np.array([~np.isin(exterior, facets) for facets in boundaries])
        outlets = np.isin(exterior, np.concatenate([exterior[:0], *data.open_faces]))
        near = (self._on[:, nodes].any(axis=2) & (beside | outlets)).any(axis=0)
        self._face = face = Face(system.V, cells_and_sides(system.mesh, exterior[near]))
        reach = np.array([face.weights * face.values(each) for each in self._on])
        self._beside, self._outlets = reach * beside[:, near, None], reach * outlets[near, None]
        self._site, self._psi = self._material.site(face), face.basis_of(system.Q)
        self._p_nodes = system.Q.dofmap.list[face.cells]

    def measure(self, state: State) -> Vector:
        """Return this rank's share of each force's components."""
        equations, system, face = self._equations, self._equations.system, self._face
        assert state.inertia is not None
        u, p = system.split(state.x)
        equations.follow(state.t, u, state.scalars)
        rows = system.apply(state.x)[: system.n_u] + state.inertia
        rows -= state.momentum / system.coefficients.tau
        forces = -self._on[:, : u.size // system.dim] @ rows.reshape(-1, system.dim)
        mu = self._material.read(self._site).viscosity
        gradient = np.array([face.gradients(each) for each in equations.at_nodes(u)])
        direct, transposed = (
            mu * np.einsum(indices, gradient, face.normals)
            for indices in ("ijfq,fqj->ifq", "jifq,fqj->ifq")
        )
        pressure = np.einsum("fqk,fk->fq", self._psi, with_ghosts(system.Q, p)[self._p_nodes, 0])
        traction = direct + transposed - pressure * face.normals.transpose(2, 0, 1)
        forces += np.einsum("bfq,ifq->bi", self._beside, traction)
        return np.ravel(forces - np.einsum("bfq,ifq->bi", self._outlets, transposed))
