"""The traction that keeps open boundaries stable when fluid comes in through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from stokes_gen._common.ranks import total
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import VELOCITY, Field
from stokes_gen._operator.forms.term import Data, NodalDerivative, NodalTerm, RankOne
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes
from stokes_gen._operator.terms.convection import DENSITY
from stokes_gen._operator.terms.frame import FRAME


class Openings:
    """The owned nodes of the open faces; one on two faces comes twice. Construction is collective.

    Args:
        faces: This rank's facets of each open boundary.

    Attributes:
        face: That of each node.
        rows: The places of its components in a vector.
        areas: Its share of the face's area.
    """

    def __init__(self, V: fem.FunctionSpace, faces: Sequence[Indices]) -> None:
        self.comm, self.count, d = V.mesh.comm, len(faces), V.dofmap.index_map_bs
        vectors = np.array([_nodal_areas(V, facets) for facets in faces])
        self.face, nodes = np.nonzero(vectors.any(axis=2))
        self.rows = nodes[:, None] * d + np.arange(d)
        self.areas = np.linalg.norm(vectors[self.face, nodes], axis=1)
        self.normals = vectors[self.face, nodes] / self.areas[:, None]

    def crossing(self, u: Vector, data: Data) -> Vector:
        """Return an owned velocity less the speed at which a turning frame advances the faces."""
        if (frame := data.get(FRAME.name)) is None:
            return u
        crossing, advance = u.copy(), np.einsum("ni,ni->n", frame[self.rows], self.normals)
        crossing[self.rows] -= advance[:, None] * self.normals
        return crossing


@dataclass(frozen=True)
class Backflow(NodalTerm):
    """½ρ ∫ max(−u·n, 0) (u_t + θ u_n)·v over the open faces, by a rule at their nodes.

    With θ = 1 it takes out exactly the kinetic energy that the inflow brings. That is right for an
    outlet, but would throttle a face that feeds the flow under a given pressure. So θ is the
    face's outflow over its inflow, at most 1, and parallel flow enters undisturbed.

    Attributes:
        velocity: u, which is given in an explicit step.
    """

    openings: Openings
    velocity: Field = VELOCITY

    def add(self, data: Data, rows: Vector) -> None:
        u, normal, inflow, (_, _, theta) = self._state(data)
        if inflow.any():
            damped = self._damped(u, normal, theta)
            np.add.at(rows, self.openings.rows, data[DENSITY] / 2 * inflow[:, None] * damped)

    def derivative(self, data: Data, picard: bool) -> NodalDerivative | None:
        """Picard's linearisation holds max(−u·n, 0) and θ fixed."""
        if self.velocity != VELOCITY:
            return None
        at, (u, normal, inflow, (entering, leaving, theta)) = self.openings, self._state(data)
        n, half = at.normals, data[DENSITY] / 2
        spared = (1 - theta[at.face])[:, None, None] * n[:, :, None] * n[:, None]
        blocks = inflow[:, None, None] * (np.eye(n.shape[1]) - spared)
        if not picard:
            switched = (at.areas * (inflow > 0))[:, None] * self._damped(u, normal, theta)
            blocks -= switched[:, :, None] * n[:, None]

        # θ ties all nodes of a face together, where more fluid enters than leaves.
        low_rank = []
        for face in np.flatnonzero((leaving > 0) & (leaving < entering) & (not picard)):
            member, (left, right) = at.face == face, np.zeros((2, data[VELOCITY.name].size))
            slopes = at.areas * np.where(inflow > 0, theta[face], 1) / entering[face]
            left[at.rows[member]] = ((half * inflow * normal)[:, None] * n)[member]
            right[at.rows[member]] = (slopes[:, None] * n)[member]
            low_rank.append(RankOne(left, right))
        return NodalDerivative(at.rows, half * blocks, tuple(low_rank))

    def _damped(self, u: Reals, normal: Reals, theta: Reals) -> Reals:
        at = self.openings
        return np.asarray(u - ((1 - theta[at.face]) * normal)[:, None] * at.normals)

    def _state(self, data: Data) -> tuple[Reals, Reals, Reals, tuple[Reals, Reals, Reals]]:
        """Return each node's u, u·n and inflow, and each face's inflow, outflow and θ."""
        at = self.openings
        u = at.crossing(data[self.velocity.name], data)[at.rows]
        normal = np.einsum("ni,ni->n", u, at.normals)
        flows = np.maximum([-at.areas * normal, at.areas * normal], 0)
        entering, leaving = total(at.comm, [np.bincount(at.face, each, at.count) for each in flows])
        theta = np.divide(leaving, entering, out=np.ones(at.count), where=leaving < entering)
        return u, normal, flows[0], (entering, leaving, theta)


def _nodal_areas(V: fem.FunctionSpace, facets: Indices) -> Reals:
    """Share the facets' outward area vectors among their nodes, in proportion to ∫φ².

    The more obvious ∫φ is zero at the vertices of a quadratic triangle.
    """
    face = Face(V, facets)
    shares = np.einsum("fq,fqm->fm", face.weights, face.phi**2)
    shares /= shares.sum(axis=1, keepdims=True)
    areas = sum_at_nodes(V, face.nodes, shares[:, :, None] * face.areas[:, None], (1,))
    return areas[: V.dofmap.index_map.size_local]
