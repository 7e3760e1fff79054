"""Makes a flow obey its outlets' circuits, by its responses to a unit pressure on each outlet.

The outlets are few, so their pressures are eliminated exactly, however large a resistance is.
Responses that are rough or old only cost further rounds of solving and correcting.
"""

import math
from collections.abc import Callable

import numpy as np

from stokes_gen._common.errors import ConvergenceError
from stokes_gen._flow.boundaries.circuits import PRESSURE, Circuits
from stokes_gen._flow.equations import Equations
from stokes_gen._operator.spaces import Vector

type Solve = Callable[[Vector, float], Vector]
"""Returns about K⁻¹r, given r and how far to reduce it."""

ROUNDS = 30
_REDUCTION, _DRIFT, _SLOW = 1e-3, 0.05, 0.1


class Responses:
    """All methods are collective.

    Attributes:
        change: The size of the velocity's latest correction.
    """

    def __init__(self, equations: Equations, circuits: Circuits) -> None:
        self._equations, self._system, self._circuits = equations, equations.system, circuits
        self._tau = math.nan
        self.begin()

    def begin(self) -> None:
        """Announce a new system of equations."""
        self.change, self._fresh = math.inf, False

    def forget(self) -> None:
        """Have the responses found again."""
        self._tau = math.nan

    def load(self, t: float) -> Vector:
        """Return the load on all open boundaries, with the outlets' present pressures."""
        surface = self._equations.data.loads.at(t).surface
        assert surface is not None
        return surface

    def correction(self, t: float, x: Vector, solve: Solve) -> Vector:
        """Give the outlets the pressures that their laws ask for, and return x's response."""
        circuits, system, loads = self._circuits, self._system, self._equations.data.loads
        if not math.isclose(self._tau, system.coefficients.tau, rel_tol=_DRIFT):
            self._renew(solve)
        flows, before = circuits.flows(x), loads.at(t).reference[0]
        gap = circuits.lawful(flows)[PRESSURE] - circuits.values[PRESSURE]
        matrix = np.eye(gap.size) - circuits.impedance[:, None] * self._flows
        rise = np.linalg.solve(matrix, gap)
        values = circuits.lawful(flows + self._flows @ rise)
        values[PRESSURE] = circuits.values[PRESSURE] + rise  # the same, without the cancellation
        circuits.try_out(values)
        common = rise[-1] * circuits.alone
        step = (rise - common) @ self._fields
        step[system.n_u :] += common - (loads.at(t).reference[0] - before)
        earlier, self.change = self.change, system.norm(step[: system.n_u])
        if not math.isfinite(self.change):
            raise ConvergenceError("the outlets' pressures are not finite")
        if self.change > _SLOW * earlier and not self._fresh:
            self.forget()
        return np.asarray(step)

    def _renew(self, solve: Solve) -> None:
        """With no other opening, equal pressures move nothing. That gives the last response."""
        system, circuits = self._system, self._circuits
        self._fields = np.zeros((circuits.weights.shape[0], system.size))
        for k in range(len(self._fields) - circuits.alone):
            load = np.pad(-circuits.weights[[k]].toarray()[0], (0, system.n_p))
            system.constraints.project(load)
            self._fields[k] = solve(load, _REDUCTION)
        if circuits.alone:
            self._fields[-1] = -self._fields.sum(axis=0)
        self._flows = np.column_stack([circuits.flows(each) for each in self._fields])
        self._tau, self._fresh = system.coefficients.tau, True
