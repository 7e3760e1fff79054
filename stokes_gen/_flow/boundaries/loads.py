"""A case's body force and surface loads, less what a known linear pressure balances.

A constant force g is the gradient of g·x. But a linear function is not in the pressure space of a
curved cell, so the discrete equations would answer it with a flow. A high pressure level, such as
the atmosphere's, would likewise swamp the differences that drive the flow. Both are therefore taken
out beforehand, and the solver finds only the pressure above that reference.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from stokes_gen._common.ranks import together
from stokes_gen._flow.boundaries.kinds import Open
from stokes_gen._flow.case.fields import Field
from stokes_gen._operator.geometry import geometry_of
from stokes_gen._operator.spaces import Reals, level_directions, local_count, summed

_TILTED = 1e-6
"""A smaller share of the force along a face comes from rounded coordinates."""


@dataclass(frozen=True)
class Loading:
    """The loads at one time.

    Attributes:
        reference: (p₀, g) of the reference pressure p₀ + g·(x − centre).
        force: The force per volume at the owned nodes, less g; None if nothing is left.
        surface: The owned rows of ∫ (traction + reference pressure n)·v; None if enclosed.
    """

    reference: Reals
    force: Reals | None
    surface: Reals | None


class Loads:
    """Evaluates the loads, and assembles nothing. Construction and ``at`` are collective.

    Args:
        force: The case's force for each unit of volume.
        opened: The open boundaries, by their labels in the case.
        nodes: The positions of the owned velocity nodes.
        centre: Where an enclosed domain's reference pressure is zero.

    Attributes:
        centre: That.
    """

    def __init__(
        self,
        force: Field | None,
        V: fem.FunctionSpace,
        opened: Mapping[str, Open],
        nodes: Reals,
        centre: Reals,
    ) -> None:
        self._opened, self.centre, self._periods = opened, centre, level_directions(V.mesh)
        if geometry_of(V.mesh).swirls:  # The way around the axis is periodic too.
            self._periods = np.vstack([self._periods, [0, 0, 1]])
        self._comm, d = V.mesh.comm, len(centre)
        self.force_moves = force is not None and force.moves
        self._moves = self.force_moves or any(each.moves for each in opened.values())
        with together(self._comm):
            self._force = None if force is None or force.is_zero else force.at(nodes, d)
        self.has_force = self._force is not None
        self._V, self._owned = V, len(nodes)
        self._last: tuple[float, Loading] | None = None
        self._gradient, self._rest = np.zeros(d), np.zeros((0, d))

    def at(self, t: float, anew: bool = False) -> Loading:
        """Return the loads at time t. The caller must not change them."""
        if self._last is None or (self._moves and (anew or self._last[0] != t)):
            self._last = t, self._evaluate(t)
        return self._last[1]

    def basis(self, points: Reals) -> Reals:
        """Return (1, x − centre) at each point; times ``reference`` that is its pressure."""
        return np.concatenate([np.ones((*points.shape[:-1], 1)), points - self.centre], axis=-1)

    def notices(self, outside: Callable[[str], Reals] | None = None) -> list[str]:
        """Name each outlet whose uniform pressure is at odds with the fluid's weight.

        Args:
            outside: Returns the force on the fluid beyond a boundary, if that is not the usual one.
        """
        g, notices = self.at(0.0).reference[1:], []
        for label, boundary in self._opened.items():
            g = self._gradient_of(outside(label)) if outside else g
            value, face = boundary.value, boundary.face
            uniform = not boundary.hydrostatic and (value is None or value.is_uniform)
            across = np.linalg.norm(g - (face.normals @ g)[..., None] * face.normals, axis=-1)
            tilted = self._comm.allreduce(
                across.max(initial=0), MPI.MAX
            ) > _TILTED * np.linalg.norm(g)
            if uniform and tilted and boundary.outlet:
                formula = " + ".join(f"{c:.12g}*{x}" for c, x in zip(g, "xyz", strict=False) if c)
                notices.append(
                    f"the pressure is uniform over {label}, but the force acts along it, so the "
                    f"fluid spills there. For an opening into still fluid, add {formula} to the "
                    "pressure of every open boundary"
                )
        return notices

    def _evaluate(self, t: float) -> Loading:
        if self._force and (self._last is None or self.force_moves):
            with together(self._comm):
                values = self._force(t)
            self._gradient = self._gradient_of(values)
            self._rest = values - self._gradient
        force = self._rest.ravel() if self._force else None
        if not self._opened:
            return Loading(np.append(0.0, self._gradient), force, None)

        with together(self._comm):
            given = [(each, *each.load(t)) for each in self._opened.values()]
        parts = []  # of each face: the pressure above g·x, and the traction that is no pressure
        for boundary, pressure, shear in given:
            face = boundary.face
            normals = face.normals.reshape(-1, face.dim)
            points = face.centre if boundary.hydrostatic else face.points
            weight = (points.reshape(-1, face.dim) - self.centre) @ self._gradient
            parts.append((face, normals, pressure - weight[:, None], shear))
        # An outlet's unknown pressure says nothing of the level, unless all outlets have one.
        known = [
            part for part, (each, *_) in zip(parts, given, strict=True) if not each.hydrostatic
        ]
        level = self._shared_part(np.concatenate([part[2] for part in known or parts]))
        sums = np.zeros((local_count(self._V), len(self.centre)))
        for face, normals, pressure, shear in parts:
            face.add_load(shear - (pressure - level) * normals, sums)
        surface = summed(self._V, sums, (1,))[: self._owned].ravel()
        return Loading(np.append(level, self._gradient), force, surface)

    def _gradient_of(self, force: Reals) -> Reals:
        """Return a force's shared part, but none along a period: no pressure balances that."""
        shared = self._shared_part(force)
        return np.asarray(shared - np.linalg.pinv(self._periods) @ (self._periods @ shared))

    def _shared_part(self, values: Reals) -> Reals:
        """Return each column's value nearest to zero within its range over all ranks.

        That is all of a constant, nothing of a local load, and never makes a value larger.
        """
        bounds = np.array(
            [values.min(axis=0, initial=np.inf), -values.max(axis=0, initial=-np.inf)]
        )
        self._comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MIN)
        return np.asarray(np.clip(0.0, bounds[0], -bounds[1]))
