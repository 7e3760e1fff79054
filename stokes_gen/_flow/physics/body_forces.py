"""The body force in a state, and the part of it that a hydrostatic pressure bears."""

import math
from typing import Any

import numpy as np

from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.forms.term import Data
from stokes_gen._operator.spaces import Reals, Vector
from stokes_gen._operator.terms.body_force import FORCE, WHOLE_FORCE

WEIGHT = "weight"
"""In the data: the numbers of the hydrostatic pressure, which the pressure and the force lack."""

_STILL = 1e-6
"""A mesh that does not follow a fluid's layers stirs them at about this share of the speed at which
they right themselves."""


class BodyForces:
    """All forces lack the part that the reference pressure bears. All methods are collective."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._system = equations, equations.system
        self._hydrostatic = equations.hydrostatic

    def data(self, t: float, given: Vector | None, scalars: Reals) -> dict[str, Any]:
        """Return the terms' data, given the force at the scalars' levels."""
        force = self._whole(t, given, scalars)
        if force is None or not self._hydrostatic:
            return {FORCE.name: force, WHOLE_FORCE: force}
        weight = self._hydrostatic.fit(force)
        rest = force - self._hydrostatic.force(weight)
        return {FORCE.name: rest, WHOLE_FORCE: force, WEIGHT: weight}

    def at(self, t: float, scalars: Reals) -> Vector:
        """Return the force at the owned nodes, with any weight."""
        force = self._whole(t, self._equations.data.loads.at(t).force, scalars)
        return np.zeros(self._system.n_u) if force is None else force

    def pressure(self, t: float, scalars: Reals) -> Vector | float:
        """Return the hydrostatic pressure at the owned pressure nodes."""
        hydrostatic = self._hydrostatic
        return hydrostatic.pressure(hydrostatic.fit(self.at(t, scalars))) if hydrostatic else 0.0

    def weight_rows(self, data: Data) -> Vector:
        """Return the rows of the weight that the data's force lacks, for a solenoidal velocity."""
        if not self._hydrostatic:
            return np.zeros(self._system.n_u)
        return self._hydrostatic.on_boundaries(data[WEIGHT])

    def stillness(self, state: State) -> float:
        """Return a speed that does not count in a fluid with stable layers; otherwise zero."""
        equations, system = self._equations, self._system
        if not (self._hydrostatic and equations.buoyant):
            return 0.0
        if not self._hydrostatic.is_stable(force := self.at(state.t, state.scalars)):
            return 0.0
        head, length = system.speed(force) * system.length, system.length
        return _STILL * min(math.sqrt(head / equations.rho), head * length / system.coefficients.mu)

    def _whole(self, t: float, given: Vector | None, scalars: Reals) -> Vector | None:
        if self._equations.scalars and self._equations.buoyant:
            return self._equations.scalars.buoyancy(t, scalars) + (0 if given is None else given)
        return given
