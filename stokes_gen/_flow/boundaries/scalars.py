"""One scalar's boundary conditions and initial values on a mesh."""

import numpy as np
from dolfinx import fem

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import largest, together
from stokes_gen._common.text import place
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.case.fields import Field, Sampler
from stokes_gen._flow.case.model import Scalar, ScalarCondition
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, touched


class Exchange:
    """A boundary through which ``supply`` − ``transfer`` T diffuses inwards. No communication."""

    def __init__(self, condition: ScalarCondition, face: Face) -> None:
        self.face, self.condition = face, condition
        points = face.points.reshape(-1, face.dim)
        self._samplers = [each.at(points, 1) for each in condition.fields]

    def at(self, t: float) -> tuple[Reals, Reals]:
        """Return the supply and the transfer coefficient at the face's points."""
        first, *ambient = (each(t).reshape(self.face.weights.shape) for each in self._samplers)
        if not self.condition.transfer:
            return first, np.zeros(first.shape)
        if (first < 0).any():
            where = place(self.face.points[first < 0][0])
            raise InputError(f"{self.condition.transfer.key}: is negative at {where}")
        return first * ambient[0], first


class ScalarConditions:
    """Construction is collective. The methods do not communicate, and may fail on one rank alone.

    Where two values meet at a node, the one that comes first in the case wins, with ``default``
    last.

    Args:
        x: The positions of the local nodes.

    Attributes:
        parts: This rank's facets of each entry.
        fixed: Whether the value is given at each local node.
        held: The facets with a given value.
        exchanges: The other entries, with their facets.
        level: The middle of the given and ambient values at t = 0, or else of the initial ones.
    """

    def __init__(
        self, scalar: Scalar, name: str, assignment: Assignment, V: fem.FunctionSpace, x: Reals
    ) -> None:
        comm, self._scalar, self._x = V.mesh.comm, scalar, x
        self.parts = assignment.share(scalar.boundaries, f"scalars.{name}.boundaries")
        self.fixed, self.held = np.zeros(len(x), bool), np.zeros(0, np.int32)
        self.exchanges: list[tuple[Indices, Exchange]] = []
        self._given: list[tuple[Indices, Sampler]] = []
        usual: list[tuple[Field, Reals]] = []
        for label, facets in self.parts.items():
            condition, face = scalar.boundaries[label], Face(V, facets)
            on = touched(V, face.nodes)
            nodes = np.flatnonzero(on & ~self.fixed).astype(np.int32)
            with together(comm):
                if condition.value:
                    self._given.append((nodes, condition.value.at(x[nodes], 1)))
                    self.fixed, self.held = self.fixed | on, np.union1d(self.held, facets)
                else:
                    self.exchanges.append((facets, Exchange(condition, face)))
            usual += [(each, x[nodes]) for each in (condition.value, condition.ambient) if each]
        with together(comm):
            values = [field.at(points, 1)(0.0).ravel() for field, points in usual]
            found = np.concatenate(values or [self.initial()])
        least, most = (
            sign * largest(comm, (sign * found).max(initial=-np.inf)) for sign in (-1, 1)
        )
        self.level = (least + most) / 2 if least <= most else 0.0

    def initial(self, otherwise: float = 0) -> Reals:
        """Return the case's initial values at the local nodes."""
        field = self._scalar.initial
        return (
            field.at(self._x, 1)(0.0).ravel() if field else np.full(len(self._x), float(otherwise))
        )

    def impose(self, t: float, owned: Reals) -> None:
        """Write the given values into the owned nodes."""
        for nodes, sample in self._given:
            mine = nodes < owned.size
            owned[nodes[mine]] = sample(t)[mine, 0]

    def values(self, t: float) -> list[Reals]:
        """Return all its data at a time."""
        exchanged = [each.ravel() for _, exchange in self.exchanges for each in exchange.at(t)]
        return [*(sample(t).ravel() for _, sample in self._given), *exchanged]
