"""The circuits behind resistance and Windkessel outlets, whose pressures are unknowns of the flow.

An outlet with the outflow Q has the pressure P = R_p Q + P_c, where C dP_c/dt = Q − P_c/R_d. A
plain resistance has P_c = 0. A step makes P_c a linear function of the new Q, and so P too.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import scipy.sparse

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.kinds import Resistance
from stokes_gen._flow.boundaries.loads import Loads
from stokes_gen._operator.spaces import Reals, Vector

PRESSURE, CAPACITOR, FLOW = range(3)


class Circuits:
    """All outlets of this kind together. Construction, ``flows`` and ``close`` are collective.

    Args:
        alone: Whether no other boundary is open.

    Attributes:
        values: The rows P, P_c and Q, with a column for each outlet. The loads have these P.
        weights: Their product with the owned velocities, summed over the ranks, gives Q.
        impedance: dP/dQ under the present law.
    """

    def __init__(self, outlets: Mapping[str, Resistance], loads: Loads, alone: bool) -> None:
        self._outlets, self._loads, self.alone = list(outlets.values()), loads, alone
        self._keys = [f"circuits/{label.casefold()}" for label in outlets]
        self._comm = self._outlets[0].face.V.mesh.comm
        self._proximal, self._distal, self._capacitance, initial = (
            np.array([each.options.get(key, 0.0) for each in self._outlets])
            for key in ("proximal", "distal", "capacitance", "initial")
        )
        faces = [each.face for each in self._outlets]
        self.weights = scipy.sparse.csr_array(np.array([face.flux_weights() for face in faces]))
        areas = total(self._comm, [face.weights.sum() for face in faces])
        self._per_speed = self._distal * areas
        self.try_out(np.array([initial, initial, 0 * initial]))
        self.make_steady()

    def try_out(self, values: Reals) -> None:
        """Put these values in place."""
        self.values = values
        for outlet, pressure in zip(self._outlets, values[PRESSURE].tolist(), strict=True):
            outlet.pressure = pressure
        self._loads.forget()

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """Leave their pressures out of the loads for a while."""
        values = self.values
        self.try_out(np.zeros_like(values))
        try:
            yield
        finally:
            self.try_out(values)

    def make_steady(self) -> None:
        """Choose the law of a steady flow."""
        self._choose(self._distal, 0 * self._distal)

    def make_step(self, weights: Sequence[float], earlier: Sequence[Reals]) -> None:
        """Choose the law in which d/dt has these weights, on the new and on earlier ``values``."""
        life = self._distal * self._capacitance
        past = sum(w * each[CAPACITOR] for w, each in zip(weights[1:], earlier, strict=True))
        self._choose(self._distal / (1 + life * weights[0]), -life * past / (1 + life * weights[0]))

    def make_exact_step(self, span: float, last: Reals) -> None:
        """Choose the law that is exact if Q is linear in the step.

        It is as stable as BDF2, and its error is a quarter of that formula's.
        """
        with np.errstate(divide="ignore"):
            lives = span / (self._distal * self._capacitance)
        decay, mean = np.exp(-lives), -np.expm1(-lives) / lives
        known = decay * last[CAPACITOR] + self._distal * (mean - decay) * last[FLOW]
        self._choose(self._distal * (1 - mean), known)

    def _choose(self, slope: Vector, offset: Vector) -> None:
        self._slope, self._offset, self.impedance = slope, offset, self._proximal + slope

    def flows(self, x: Vector) -> Vector:
        """Return the outflows of a vector that starts with the owned velocities."""
        return total(self._comm, self.weights @ x[: self.weights.shape[1]])

    def lawful(self, flows: Vector) -> Reals:
        """Return the values that the present law gives for some outflows."""
        capacitors = self._slope * flows + self._offset
        return np.array([self._proximal * flows + capacitors, capacitors, flows])

    def begin(self, x: Vector) -> None:
        """Take the flow x as the start, with the capacitors as they are."""
        self._choose(0 * self._distal, self.values[CAPACITOR])
        self.try_out(self.lawful(self.flows(x)))

    def speeds(self, values: Reals) -> Vector:
        """Return the mean speeds with which the capacitors would drain through their outlets."""
        scale = self._per_speed
        return np.divide(values[CAPACITOR], scale, out=np.zeros(scale.size), where=scale > 0)

    def saved(self, levels: Sequence[Reals]) -> dict[str, Reals]:
        """Return the values at some times, newest first, as a checkpoint's numbers."""
        return {key: np.array(levels)[..., k] for k, key in enumerate(self._keys)}

    def stored(self, numbers: Mapping[str, Reals], level: int = 0, fresh: bool = False) -> Reals:
        """Return a checkpoint's values. An outlet that it does not know keeps its present ones.

        Args:
            fresh: Whether a run starts, so that an outlet's own ``initial`` wins.
        """
        values = self.values.copy()
        for k, (key, outlet) in enumerate(zip(self._keys, self._outlets, strict=True)):
            if key in numbers and not (fresh and "initial" in outlet.options):
                values[:, k] = numbers[key][level]
        values[CAPACITOR] *= self._distal > 0
        return values
