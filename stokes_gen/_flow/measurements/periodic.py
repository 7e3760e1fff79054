"""What passes through a periodic face: a force, and the scalars' fluxes.

Such a face lies inside the fluid, so the equations leave no residual on it. Gradients are taken
instead, as the mean of those on its two sides. What one face of a pair loses, the other thus gains.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.material import ON_FACE
from stokes_gen._flow.physics.scalars import Scalars
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.gradients import velocity_gradient
from stokes_gen._operator.spaces import Reals, Vector, seam_of, with_ghosts
from stokes_gen._operator.terms.scalar import conductivity_key


class Side(NamedTuple):
    """A periodic face, or its partner, whose cells lie on its other side.

    Attributes:
        points: Where those of ``face`` lie on the measured face.
        turn: The matrix that takes a vector from there to ``face``.
        share: ½, or −½ for the partner, whose normals point the other way.
    """

    face: Face
    points: Reals
    turn: Reals
    share: float


def sides_of(data: Conditions, name: str) -> tuple[Side, Side]:
    """Return both, for the name of a periodic face. Collective."""
    names = list(data.assignment.seams)
    own, other = (
        data.face(name),
        data.face(names[names.index(data.assignment.seam(name) or name) ^ 1]),
    )
    turn, shift = np.eye(own.dim), other.centre - own.centre
    if seam := seam_of(own.V.mesh):
        # The faces of a pair differ either by the sector's turn or by a shift along its axis.
        along = np.linalg.norm(seam.turn.along @ shift) > np.linalg.norm(shift) / 2
        arms, ways = own.centre - seam.turn.origin, (seam.turn.matrix, seam.turn.matrix.T)
        misses = [np.linalg.norm(way @ arms - arms - shift) for way in ways]
        turn = turn if along else ways[int(np.argmin(misses))]
    back = own.centre + (other.points - other.centre) @ turn
    return Side(own, own.points, np.eye(own.dim), 0.5), Side(other, back, turn, -0.5)


class PeriodicTractions:
    """The force of the fluid on one such face. Construction and ``measure`` are collective.

    Attributes:
        points: Where this rank's shares of it act.
    """

    def __init__(self, equations: Equations, name: str) -> None:
        self._equations, self._sides = equations, sides_of(equations.data, name)
        self.points = np.vstack([each.points.reshape(-1, each.face.dim) for each in self._sides])
        material = equations.material
        self._sites = [material.site(each.face) if material else None for each in self._sides]

    def measure(self, state: State) -> Reals:
        """Return those shares. The reference pressure is not in them."""
        equations, system, d = self._equations, self._equations.system, self._equations.system.dim
        (u, p), loads = system.split(state.x), []
        velocity, pressure = with_ghosts(system.V, u, d).T, with_ghosts(system.Q, p)[:, 0]
        material = equations.material_of(state) if self._sites[0] else None
        for (face, _, turn, share), site in zip(self._sides, self._sites, strict=True):
            mu = material.on_face(site)[ON_FACE,] if material and site else equations.case.mu
            mu = mu + equations.eddy_viscosity(state, face) if equations.eddies else mu
            gradient = mu * velocity_gradient(face, velocity)[:d, :d]
            nodal = pressure[system.Q.dofmap.list[face.cells]]
            load = np.einsum("fqk,fk,fqi->fqi", face.basis_of(system.Q), nodal, face.normals)
            load -= np.einsum("ijfq,fqj->fqi", gradient + gradient.swapaxes(0, 1), face.normals)
            loads.append((share * face.weights[..., None] * load @ turn).reshape(-1, d))
        return np.vstack(loads)


class PeriodicFluxes:
    """What the scalars lose through one such face. Construction and all methods are collective."""

    def __init__(self, scalars: Scalars, data: Conditions, name: str) -> None:
        self._scalars, self._sides = scalars, sides_of(data, name)
        self._sites = [scalars.capacities_on(each.face) for each in self._sides]

    def coefficients(self, k: int, data: Data) -> Iterator[tuple[Face, Reals, Reals, Reals]]:
        """Yield each side, with its share of a scalar's content, capacity and conductivity."""
        for (face, *_, share), site in zip(self._sides, self._sites, strict=True):
            content, capacity = self._scalars.outer_content(k, data, site)
            kappa = data[conductivity_key(self._scalars.fields[k])][:, face.cells].mean(axis=0)
            yield face, share * content, share * capacity, share * kappa[:, None]

    def measure(self, k: int, u: Vector, data: Data) -> float:
        """Return this rank's share of one scalar's."""
        system, flux = self._scalars.system, 0.0
        velocity = with_ghosts(system.V, u, system.dim)
        T = with_ghosts(system.V, data[self._scalars.fields[k].name])[:, 0]
        for face, content, _, kappa in self.coefficients(k, data):
            carried = content[..., None] * (face.phi @ velocity[face.nodes])
            diffused = kappa[..., None] * np.moveaxis(face.gradients(T), 0, 2)
            flux += np.vdot(face.weights[..., None] * face.normals, carried - diffused)
        return float(flux)
