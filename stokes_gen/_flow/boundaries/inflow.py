"""What the fluid brings where it enters through a boundary at which a scalar has no given value."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest, together
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals

_SHUT = ("wall", "turning_wall", "slip")
"""No fluid passes these kinds of boundary."""

_GRAZING = 1e-9
"""A flow at this angle to a boundary enters only by rounding."""


class Inflow:
    """One scalar's. Construction is collective, and the methods do not communicate.

    Attributes:
        facets: This rank's, through which fluid may enter; ``face`` has their points.
        exists: Whether any rank has some.
        unnamed: Whether each of them has no ``backflow``, and so takes the initial value.
        otherwise: What stands for that if the case has none.
        notices: What the user should know.
    """

    def __init__(self, case: Case, name: str, data: Conditions, exterior: Face) -> None:
        scalar, conditions, comm = case.scalars[name], data.scalars[name], data.comm
        kinds = {label: case.boundaries[label].kind for label in data.objects}
        passable = _union(data.assignment.parts, [n for n in kinds if kinds[n] not in _SHUT])
        self.facets: Indices = np.setdiff1d(passable, conditions.held)
        self.face = face = Face(exterior.V, self.facets)
        self.exists = bool(comm.allreduce(self.facets.size))
        moved = _union(data.assignment.parts, [n for n in kinds if kinds[n] == "velocity"])
        self._may_slide = np.isin(self.facets, moved)

        self.unnamed, self._given = np.ones(self.facets.size, bool), []
        self._default = np.zeros(face.weights.shape)
        at_inlets = [np.zeros(0)]
        with together(comm):
            for label, facets in conditions.parts.items():
                condition = scalar.boundaries[label]
                if brought := conditions.entering(label):
                    chosen = np.isin(self.facets, facets)
                    points = face.points[chosen].reshape(-1, face.dim)
                    self._given.append((chosen, brought.at(points, 1)))
                    self.unnamed &= ~chosen
                if condition.value and not case.time:
                    points = exterior.points[
                        np.isin(data.assignment.exterior, np.intersect1d(facets, passable))
                    ]
                    at_inlets.append(condition.value.at(points.reshape(-1, face.dim), 1)(0.0)[:, 0])
            if scalar.initial:
                self._default.flat = scalar.initial.at(face.points.reshape(-1, face.dim), 1)(0.0)
        # A steady run has no start. Where the inlets give kelvins, zero would be absurd.
        found = np.concatenate(at_inlets)
        least, most = (s * largest(comm, (s * found).max(initial=-np.inf)) for s in (-1, 1))
        self.otherwise = min(max(0.0, least), most) if least <= most else 0.0
        if not scalar.initial:
            self._default[:] = self.otherwise
        self.notices = [
            f"{field.key}: is ignored, because no fluid can enter there"
            for label, facets in conditions.parts.items()
            if (field := scalar.boundaries[label].backflow)
            and not comm.allreduce(np.intersect1d(facets, self.facets).size)
        ]

    def bring(self, facets: Indices, values: Reals) -> None:
        """Let some of its facets bring values at their points, in the place of the initial ones."""
        self._default[np.searchsorted(self.facets, facets)] = values

    def values(self, t: float) -> Reals:
        """Return the value of whatever enters, at the face's points."""
        values = self._default.copy() if self._given else self._default
        for chosen, sample in self._given:
            values[chosen] = sample(t).reshape(-1, values.shape[1])
        return values

    def entering(self, t: float, velocity: Reals) -> Reals:
        """Return those of the values that do enter, given the velocity at the local nodes."""
        u = self.face.phi @ velocity[self.face.nodes]
        inwards = -(u * self.face.normals).sum(axis=2) * self.is_open(velocity)[:, None]
        return self.values(t)[inwards > _GRAZING * np.linalg.norm(u, axis=2)]

    def is_open(self, velocity: Reals) -> NDArray[np.bool_]:
        """Return whether each facet lets fluid in, given the velocity at the local nodes.

        A curved wall that slides along itself seems to cross its facets, which only approach its
        shape. It does so at an angle that is no larger than that angle's change along the facet.
        """
        u = self.face.phi @ velocity[self.face.nodes]
        speeds = np.linalg.norm(u, axis=2)
        inwards = -(u * self.face.normals).sum(axis=2) / np.where(speeds > 0, speeds, 1)
        return np.asarray(~self._may_slide | (inwards.min(axis=1) > np.ptp(inwards, axis=1)))


def _union(parts: Mapping[str, Indices], labels: list[str]) -> Indices:
    return np.sort(np.concatenate([np.zeros(0, np.int32), *(parts[each] for each in labels)]))
