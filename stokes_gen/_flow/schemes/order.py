"""The choice of each step's order, and between explicit and implicit convection."""

import numpy as np

from stokes_gen._common.ranks import largest
from stokes_gen._flow.case.model import Time
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._flow.schemes.errors import Errors
from stokes_gen._flow.schemes.scheme import Plan
from stokes_gen._operator.spaces import Vector

_STABLE = {1: (0.25, 0.9), 2: (0.3, 1.2), 3: (0.2, 0.15), 4: (0.16, 0.07)}
"""By order, the limits of explicit convection, from a Fourier analysis: a CFL number, and
ρ|u|²Δt/μ, below which viscosity damps every wave on any mesh. It is enough to meet one."""

_RETURN = 0.7
"""Convection turns explicit again only below this share of the limit, so it seldom changes."""

_ROUGH, _SMOOTH = 0.8, 0.65
"""The ``Errors.roughness`` above which the order falls, and below which it rises. The waves that
orders 3 and 4 amplify most have a roughness of 1 and more, so they end at the stable order 2."""

_A_STABLE = 2
"""The highest order at which BDF amplifies no wave, and so the one to fall back on."""


class OrderController:
    """All methods are collective.

    Args:
        highest: The order that it may rise to.

    Attributes:
        order: That of the next step.
    """

    def __init__(self, equations: Equations, time: Time, highest: int) -> None:
        self._equations, self._convection = equations, time.convection or "auto"
        self._highest, self._lowest = highest, min(highest, _A_STABLE)
        # A step that follows the error starts short, and can afford to start at a low order.
        self._first = self._lowest if time.tolerance else highest
        self._implicit = False
        self.begin()

    def begin(self) -> None:
        """Prepare for a first step."""
        self.order, self._held, self._degree = self._first, 0, 2

    def plan(self, step: float, state: State, rate: float) -> Plan:
        """Return how to take a step from a state, given its CFL number for a step of 1."""
        equations, order = self._equations, self.order
        self._implicit = (
            equations.convective
            and self._convection != "explicit"
            and (self._convection == "implicit" or self._too_long(step, state, rate))
        )
        degree = self._degree if self._implicit and order <= _A_STABLE else max(order, 2)
        crude = not self._implicit and (order <= _A_STABLE or self._convection == "explicit")
        return Plan(order, self._implicit, degree, crude)

    def learn(self, errors: Errors, excused: float = 0.0) -> None:
        """Choose the order and the guess after an accepted step; see ``Errors.roughness``."""
        order, self._held = self.order, self._held + 1
        known = min(order, max(errors.misses))
        while known > self._lowest and (errors.roughness(known, excused) or 0) > _ROUGH:
            self.order = known = known - 1
        above = errors.roughness(order + 1, excused)
        if above is not None and above < _SMOOTH and order == self.order < self._highest:
            self.order += self._held > order
        self._held *= self.order == order
        # The guess is an implicit step's convecting velocity. Long steps must not extrapolate it.
        misses = [(errors.misses.get(k, 0) + errors.noise / (k + 1))[0] for k in range(3)]
        self._degree = int(np.argmin(misses))

    def retreat(self) -> None:
        """Go to a safe order, after a step has failed."""
        self.order, self._held = self._lowest, 0

    def memory(self) -> Vector:
        """Return what ``restore`` needs."""
        return np.array(
            [self._highest, self.order, self._held, self._degree, self._implicit], float
        )

    def restore(self, memory: Vector) -> None:
        """Continue from another controller, if that had the same highest order."""
        highest, order, held, self._degree, implicit = map(int, memory)
        if highest == self._highest:
            self.order, self._held, self._implicit = order, held, bool(implicit)

    def _too_long(self, step: float, state: State, rate: float) -> bool:
        """Return whether explicit convection might be unstable."""
        system, share = self._equations.system, _RETURN if self._implicit else 1
        cfl, damped = _STABLE[self.order]
        if step * rate <= share * cfl:
            return False
        if step * self._equations.wave_rate(state.t) > share * cfl:
            return True  # Viscosity does not damp the long waves.
        u = self._equations.relative(state.x[: system.n_u], state.t).reshape(-1, system.dim)
        squared = largest(system.comm, float(np.einsum("ni,ni->n", u, u).max(initial=0)))
        mu = self._equations.least_viscosity()
        return self._equations.rho * squared * step > share * damped * mu
