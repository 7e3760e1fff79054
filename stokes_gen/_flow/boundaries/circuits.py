"""The circuits behind resistance and Windkessel outlets, whose pressures are unknowns of the flow.

An outlet with the outflow Q has the pressure P = R_p Q + P_c, where C dP_c/dt = Q − P_c/R_d. A
plain resistance has P_c = 0. A step makes P_c a linear function of the new Q, and so P too.

The circuits' *values* are the rows P, P_c and Q, with a column for each outlet.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.kinds import Resistance
from stokes_gen._operator.border import Border
from stokes_gen._operator.spaces import Reals, Vector

PRESSURE, CAPACITOR, FLOW = range(3)


class OutletLaw(NamedTuple):
    """P_c = slope Q + offset, and so P = impedance Q + offset, with the border that this makes."""

    slope: Vector
    offset: Vector
    impedance: Vector
    border: Border

    def residual(self, x: Vector, pressures: Vector) -> Vector:
        """Return what it leaves, for a vector that starts with the velocities. Collective."""
        return pressures - self.impedance * self.border.flows(x) - self.offset


class Circuits:
    """All outlets of this kind together. Construction, ``values`` and ``start`` are collective.

    Args:
        alone: Whether no other boundary is open. The last outlet's pressure is then a part of the
            reference pressure, so that a high level costs no digits.

    Attributes:
        count: The number of outlets.
        initial: The values that the case gives.
        per_speed: Each one's steady pressure for a unit of mean speed.
    """

    def __init__(self, outlets: Mapping[str, Resistance], alone: bool) -> None:
        self._outlets, self._alone, self.count = list(outlets.values()), alone, len(outlets)
        self._keys = [f"circuits/{label.casefold()}" for label in outlets]
        comm = self._outlets[0].face.V.mesh.comm
        self._proximal, self._distal, self._capacitance, initial = (
            np.array([each.options.get(key, 0.0) for each in self._outlets])
            for key in ("proximal", "distal", "capacitance", "initial")
        )
        faces, unit = [each.face for each in self._outlets], np.eye(self.count)
        weights = scipy.sparse.csr_array(np.array([face.flux_weights() for face in faces]))
        self._border = Border(comm, weights, unit - alone * unit[-1], 0 * unit, alone)
        self._areas = total(comm, [face.weights.sum() for face in faces])
        self.per_speed = (self._proximal + self._distal) * self._areas
        self.initial = np.array([initial, initial, 0 * initial])

    def steady_law(self, growth: float = 0.0) -> OutletLaw:
        """Return the law of a steady flow, or of a disturbance that grows at a rate."""
        life = self._distal * self._capacitance
        return self._law(self._distal / (1 + life * growth), 0 * self._distal)

    def mass(self, growth: float, x: Vector, pressures: Vector) -> Vector:
        """Return what that law's residual gains for each unit of further growth. Collective."""
        life = self._distal * self._capacitance
        return life / (1 + life * growth) * (pressures - self._proximal * self._border.flows(x))

    def step_law(self, weights: Sequence[float], earlier: Sequence[Reals]) -> OutletLaw:
        """Return the law in which d/dt has these weights, on the new and on earlier values."""
        life = self._distal * self._capacitance
        past = sum(w * each[CAPACITOR] for w, each in zip(weights[1:], earlier, strict=True))
        damping = 1 + life * weights[0]
        return self._law(self._distal / damping, -life * past / damping)

    def exact_law(self, span: float, last: Reals) -> OutletLaw:
        """Return the law that is exact if Q is linear in the step.

        It is as stable as BDF2, and its error is a quarter of that formula's.
        """
        with np.errstate(divide="ignore"):
            lives = span / (self._distal * self._capacitance)
        decay, mean = np.exp(-lives), -np.expm1(-lives) / lives
        known = decay * last[CAPACITOR] + self._distal * (mean - decay) * last[FLOW]
        return self._law(self._distal * (1 - mean), known)

    def _law(self, slope: Vector, offset: Vector) -> OutletLaw:
        impedance = self._proximal + slope
        return OutletLaw(slope, offset, impedance, self._border._replace(rows=-np.diag(impedance)))

    def values(self, law: OutletLaw, x: Vector, pressures: Vector) -> Reals:
        """Return those of a solution."""
        flows = self._border.flows(x)
        return np.array([pressures, law.slope * flows + law.offset, flows])

    def of_disturbance(self, x: Vector, pressures: Vector) -> Reals:
        """Return those of a change of the flow and of the outlets' pressures."""
        flows = self._border.flows(x)
        return np.array([pressures, pressures - self._proximal * flows, flows])

    def start(self, x: Vector, values: Reals) -> Reals:
        """Return the values for the flow x, with the capacitors as they are."""
        flows, capacitors = self._border.flows(x), values[CAPACITOR]
        return np.array([self._proximal * flows + capacitors, capacitors, flows])

    def pressures(self, values: Reals) -> Vector:
        """Return the unknowns among some values."""
        return np.asarray(values[PRESSURE])

    def reference(self, of_loads: Vector, values: Reals) -> Vector:
        """Return the numbers of the whole reference pressure, given those of the loads."""
        return of_loads + np.eye(of_loads.size)[0] * self._alone * values[PRESSURE, -1]

    def speeds(self, values: Reals) -> Vector:
        """Return the mean speeds with which the capacitors would drain through their outlets."""
        scale = self._distal * self._areas
        return np.divide(values[CAPACITOR], scale, out=np.zeros(scale.size), where=scale > 0)

    def saved(self, levels: Sequence[Reals]) -> dict[str, Reals]:
        """Return the values at some times, newest first, as a checkpoint's numbers."""
        return {key: np.array(levels)[..., k] for k, key in enumerate(self._keys)}

    def stored(self, numbers: Mapping[str, Reals], level: int = 0, fresh: bool = False) -> Reals:
        """Return a checkpoint's values. An outlet that it does not know has its initial ones.

        Args:
            fresh: Whether a run starts, so that an outlet's own ``initial`` wins.
        """
        values = self.initial.copy()
        for k, (key, outlet) in enumerate(zip(self._keys, self._outlets, strict=True)):
            if key in numbers and not (fresh and "initial" in outlet.options):
                values[:, k] = numbers[key][level]
        values[CAPACITOR] *= self._distal > 0
        return values
