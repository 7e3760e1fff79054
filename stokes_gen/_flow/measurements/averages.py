"""Fields that a case's ``averages`` and ``wall_shear`` add to the velocity and the pressure."""

from collections.abc import Callable

import numpy as np

from stokes_gen._flow.case.model import Case
from stokes_gen._flow.checkpoint import Checkpoint
from stokes_gen._flow.measurements.stresses import ReynoldsStresses
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.spaces import Vector

_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
_SAME_TIME = 1e-9
"""Times that differ by this share differ only by rounding."""

_GROUPS = {
    "wall_shear": "velocities",
    "mean_velocity": "velocities",
    "mean_pressure": "pressures",
    "mean_wall_shear": "velocities",
    "tawss": "scalars",
    "osi": "scalars",
}


class Averages:
    """Integrals over time, at the owned nodes. ``add`` is collective.

    Attributes:
        kinds: Each field's name, with its group in a checkpoint.
        inside: The names of those that have values off the walls.
        kept: The solution at the time of the case's ``view``, once a step has passed that.
    """

    def __init__(self, equations: Equations, case: Case) -> None:
        self._equations, system = equations, equations.system
        self._asked = self._start = case.averages or 0.0
        names = ["mean_velocity", "mean_pressure"] * (case.averages is not None)
        names += ["mean_wall_shear", "tawss"] * bool(case.wall_shear)
        sizes = {
            "velocities": system.n_u,
            "pressures": system.n_p,
            "scalars": system.n_u // system.dim,
        }
        self._sums = {name: np.zeros(sizes[_GROUPS[name]]) for name in names if case.time}
        shown = (
            ["wall_shear"] * bool(case.wall_shear)
            + [*self._sums]
            + ["osi"] * ("tawss" in self._sums)
        )
        self.kinds = {name: _GROUPS[name] for name in shown}
        self._stresses = None
        if "mean_velocity" in self._sums:
            self._stresses = ReynoldsStresses(sizes["scalars"], system.dim)
            self.kinds |= dict.fromkeys(self._stresses.names, "scalars")
        self.inside = (
            ["mean_velocity", "mean_pressure", *self._stresses.names] if self._stresses else []
        )
        self._span = 0.0
        self._shears = [(0.0, np.zeros(system.n_u * bool(case.wall_shear)))] * 2
        self._known, self._shown_at = False, case.view.time if case.time else None
        self.kept: State | None = None
        self._kept_shear = self._shears[1][1]

    def add(self, before: float, t: float, at: Callable[[float], State], shear: Vector) -> None:
        """Take in a step, given the solution within it, and the wall shear at its end."""
        self._shears = [(before, self._shears[1][1] if self._known else shear), (t, shear)]
        self._known, equations = True, self._equations
        if self._shown_at and not self.kept and before < self._shown_at <= t * (1 + _SAME_TIME):
            kept = at(min(self._shown_at, t))
            self._kept_shear, self.kept = self._shear_at(kept.t), kept
        if not self._sums or (span := t - (begin := max(before, self._start))) <= 0:
            return
        self._span += span
        for time in (begin + share * span for share in _GAUSS):
            values = {}
            if self._stresses:
                u, p = equations.system.split((state := at(time)).x)
                p = p + equations.reference_pressure(state.reference)
                values = {"mean_velocity": u, "mean_pressure": p}
                self._stresses.add(u, span / 2)
            if "tawss" in self._sums:
                values["mean_wall_shear"] = stress = self._shear_at(time)
                values["tawss"] = self._lengths(stress)
            for name, each in values.items():
                self._sums[name] += span / 2 * each

    def fields(self, t: float) -> dict[str, Vector]:
        """Return the wall shear in the last step or at the time kept, and the averages so far."""
        fields = {name: each / (self._span or 1) for name, each in self._sums.items()}
        fields |= self._stresses.fields() if self._stresses else {}
        if "tawss" in fields:
            size, mean = fields["tawss"], self._lengths(fields["mean_wall_shear"])
            ratio = np.divide(mean, size, out=np.ones_like(size), where=size > 0)
            fields["osi"] = np.maximum(1 - ratio, 0) / 2
        return fields | ({"wall_shear": self._shear_at(t)} if "wall_shear" in self.kinds else {})

    def save(self, checkpoint: Checkpoint) -> None:
        """Add what ``restore`` needs."""
        if self.kinds:
            checkpoint.numbers["averages"] = np.array([self._asked, self._start, self._span])
        if self._stresses:
            self._stresses.save(checkpoint)
        last = (
            {"wall_shear": self._shears[1][1]} if self._known and "wall_shear" in self.kinds else {}
        )
        for name, values in (self._sums | last).items():
            getattr(checkpoint, _GROUPS[name])[f"averages/{name}"] = values

    def restore(self, checkpoint: Checkpoint, same_walls: bool) -> list[str]:
        """Go on with a checkpoint's integrals, or else return a notice that they start later."""
        stored = {n: getattr(checkpoint, g).get(f"averages/{n}") for n, g in _GROUPS.items()}
        if (shear := stored["wall_shear"]) is not None and same_walls:
            self._shears, self._known = [(checkpoint.time, shear)] * 2, True
        asked, start, span = checkpoint.numbers.get("averages", np.full(3, np.nan)).tolist()
        found = {name: each for name in self._sums if (each := stored[name]) is not None}
        if asked == self._asked and same_walls and len(found) == len(self._sums):
            self._sums, self._start, self._span = found, start, span
            if self._stresses and not self._stresses.restore(checkpoint) and span:
                return [
                    "the checkpoint has no Reynolds stresses, so they are averaged from "
                    f"t = {checkpoint.time:g}"
                ]
        elif self._sums and checkpoint.time > self._start * (1 + _SAME_TIME):
            self._start = checkpoint.time
            return [f"the checkpoint has not these averages, so they start at t = {self._start:g}"]
        return []

    def _shear_at(self, t: float) -> Vector:
        if self.kept and t == self.kept.t:
            return self._kept_shear
        (before, old), (after, new) = self._shears
        return new if t >= after else old + (t - before) / (after - before) * (new - old)

    def _lengths(self, vectors: Vector) -> Vector:
        return np.asarray(np.linalg.norm(vectors.reshape(-1, self._equations.system.dim), axis=1))
