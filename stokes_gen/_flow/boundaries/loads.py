"""A case's body force and surface loads, less what a known linear pressure balances.

A constant force g is the gradient of g·x. But a linear function is not in the pressure space of a
curved cell, so the discrete equations would answer it with a flow. A high pressure level, such as
the atmosphere's, would likewise swamp the differences that drive the flow. Both are therefore taken
out beforehand, and the solver finds only the pressure above that reference.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import fem, la
from mpi4py import MPI

from stokes_gen._common.ranks import together
from stokes_gen._flow.case.fields import Sampler
from stokes_gen._flow.case.model import Case
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals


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
        faces: The open boundaries, by their labels in the case.
        nodes: The positions of the owned velocity nodes.
        centre: Where an enclosed domain's reference pressure is zero.
    """

    def __init__(
        self,
        case: Case,
        V: fem.FunctionSpace,
        faces: Mapping[str, Face],
        nodes: Reals,
        centre: Reals,
    ) -> None:
        self._case, self._faces, self._centre = case, faces, centre
        self._comm, d = V.mesh.comm, len(centre)
        self._samplers: dict[str, Sampler] = {}
        self._force: Sampler | None = None
        self.force_moves = self._moves = case.force is not None and case.force.moves
        with together(self._comm):
            if case.force is not None and not case.force.is_zero:
                self._force = case.force.at(nodes, d)
            for label, face in faces.items():
                condition = case.boundaries[label]
                if condition.value is not None:
                    size = 1 if condition.kind == "pressure" else d
                    self._samplers[label] = condition.value.at(face.points.reshape(-1, d), size)
                    self._moves |= condition.value.moves
        self._sums, self._owned = la.vector(V.dofmap.index_map, d), nodes.size
        self._last: tuple[float, Loading] | None = None
        self._gradient, self._rest = np.zeros(d), np.zeros((0, d))

    def at(self, t: float) -> Loading:
        """Return the loads at time t. The caller must not change them."""
        if self._last is None or (self._moves and self._last[0] != t):
            self._last = t, self._evaluate(t)
        return self._last[1]

    def basis(self, points: Reals) -> Reals:
        """Return (1, x − centre) at each point; times ``reference`` that is its pressure."""
        return np.concatenate([np.ones((*points.shape[:-1], 1)), points - self._centre], axis=-1)

    def notices(self) -> list[str]:
        """Name each outlet whose uniform pressure is at odds with the fluid's weight."""
        g, notices = self.at(0.0).reference[1:], []
        for label, face in self._faces.items():
            value = self._case.boundaries[label].value
            uniform = value is None or all(
                getattr(part, "variables", {"x"}) <= {"t"} for part in value.parts
            )
            across = np.linalg.norm(g - (face.normals @ g)[..., None] * face.normals, axis=-1)
            tilted = self._comm.allreduce(across.max(initial=0), MPI.MAX) > 1e-6 * np.linalg.norm(g)
            if uniform and tilted and self._case.boundaries[label].kind == "pressure":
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
            self._gradient = self._shared_part(values)
            self._rest = values - self._gradient
        force = self._rest.ravel() if self._force else None
        if not self._faces:
            return Loading(np.append(0.0, self._gradient), force, None)

        with together(self._comm):
            given = {label: sample(t) for label, sample in self._samplers.items()}
        parts = []  # of each face: the pressure above g·x, and the traction that is no pressure
        for label, face in self._faces.items():
            normals = face.normals.reshape(-1, face.dim)
            pressure, shear = given.get(label, np.zeros((len(normals), 1))), 0.0 * normals
            if self._case.boundaries[label].kind == "traction":
                traction, pressure = pressure, -(pressure * normals).sum(axis=1, keepdims=True)
                shear = traction + pressure * normals
            weight = (face.points.reshape(-1, face.dim) - self._centre) @ self._gradient
            parts.append((face, normals, pressure - weight[:, None], shear))
        level = self._shared_part(np.concatenate([part[2] for part in parts]))
        self._sums.array[:] = 0
        for face, normals, pressure, shear in parts:
            face.add_load(shear - (pressure - level) * normals, self._sums)
        self._sums.scatter_reverse(la.InsertMode.add)
        surface = self._sums.array[: self._owned].copy()
        return Loading(np.append(level, self._gradient), force, surface)

    def _shared_part(self, values: Reals) -> Reals:
        """Return each column's value nearest to zero within its range over all ranks.

        That is all of a constant, nothing of a local load, and never makes a value larger.
        """
        bounds = np.array(
            [values.min(axis=0, initial=np.inf), -values.max(axis=0, initial=-np.inf)]
        )
        self._comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MIN)
        return np.asarray(np.clip(0.0, bounds[0], -bounds[1]))
