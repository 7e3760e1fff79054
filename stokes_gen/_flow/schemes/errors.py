"""What the latest levels show of a step's error, and of the order that suits the flow."""

import math

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.circuits import Circuits
from stokes_gen._flow.schemes.polynomials import derivative_weights, extrapolation
from stokes_gen._flow.schemes.scheme import Levels
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem

_NOISE, _REST = 1e-11, 1e-13
"""Below these shares of the speed that the pressure could drive, and of the speed that crosses the
domain once during the run, a velocity is no more than rounding."""

_OF_ITSELF = 1e-13
"""Nor is a change of this share of a field's own size."""

_OF_LIMITER = 0.1
"""Nor this share of what the limiter has changed in a scalar. That is an error of the mesh, and so
rough in time that no shorter step would smooth it."""

_OF_MODEL = 1e-3
"""Nor this share of a turbulence model's variable. Its fronts have kinks, and what it does to the
flow shows in the velocity's error."""

_CLEAR = 100
"""A miss must be this many times the noise to say anything of the flow's roughness."""

_MISS_PER_ERROR = 10
"""In equal steps of order 4, a miss is about so many times the step's error."""


class Errors:
    """All sizes are root mean squares over the nodes, which are dense where the flow matters.

    Each is an array: first the velocity's, then each scalar's. Construction is collective.

    Args:
        end: The length of the run.
        usual: The scalars' levels, from which their sizes are measured.
        circuits: The outlets' circuits, whose capacitors count among the velocities.
        still: A change of the velocity that does not count for another reason.
        modelled: Whether the last scalar is a turbulence model's.

    Attributes:
        speed: The size of the newest velocity.
        noise: A size below which a change of the velocity means nothing.
        misses: By degree, how far the newest velocity lies from the extrapolation of those before.
    """

    def __init__(
        self,
        system: StokesSystem,
        levels: Levels,
        end: float,
        usual: Vector,
        circuits: Circuits | None = None,
        still: float = 0.0,
        modelled: bool = False,
    ) -> None:
        self._times, n_u = [level.t for level in levels], system.n_u
        (t, *earlier), newest = self._times, levels[0]
        degrees = range(min(newest.order + 2, len(earlier)))
        weights = np.zeros((len(degrees), degrees[-1] + 2))
        for row, degree in zip(weights, degrees, strict=True):
            row[: degree + 2] = -1, *extrapolation(earlier[: degree + 1], t)
        misses = weights @ np.array([level.x[:n_u] for level in levels[: weights.shape[1]]])
        squares = [each @ each for each in (*system.split(newest.x), *misses)]
        if circuits:
            speeds = np.array(
                [circuits.speeds(each.circuits) for each in levels[: weights.shape[1]]]
            )
            more = (speeds[0], speeds[0, :0], *(weights @ speeds))
            squares = [
                a + n_u / system.dim * (b @ b) / speeds.shape[1]
                for a, b in zip(squares, more, strict=True)
            ]
        table = [squares]
        for k, level in enumerate(usual):
            values = np.array([each.scalars[k] for each in levels[: weights.shape[1]]]) - level
            table.append([each @ each for each in (values[0], values[0, :0], *(weights @ values))])
        nodes = system.V.dofmap.index_map.size_global
        self.speed, pressures, *sizes = np.sqrt(total(system.comm, table) / nodes).T
        self.misses, pressure = dict(zip(degrees, sizes, strict=True)), pressures[0]

        length, mu = system.length, system.coefficients.mu
        driven = pressure / length * min(system.coefficients.tau, length**2 / mu)
        rest = [
            max(_NOISE * driven, _REST * length / end, still),
            *(_REST * np.abs(usual) + 1e-100),
        ]
        self.noise = np.maximum(_OF_ITSELF * self.speed, rest)
        self.noise[-1] = max(self.noise[-1], modelled * _OF_MODEL * self.speed[-1])
        if newest.limited.size:
            self.noise[1:] = np.maximum(self.noise[1:], _OF_LIMITER * newest.limited)

    def local(self, order: int) -> Vector:
        """Return the error that the formula of an order makes in this step."""
        t, *earlier = self._times[: order + 2]
        leading = derivative_weights(t, earlier[:order])[0]
        return self.misses[order] / (leading * (t - earlier[-1]))

    def step_for(self, order: int, error: Vector) -> float:
        """Return the length of equal steps in which that formula would make given errors."""
        t, *earlier = self._times[: order + 2]
        span, harmonic = t - earlier[0], sum(1 / (j + 1) for j in range(order))
        spread = math.prod((t - s) / span for s in earlier)
        now = float((self.misses[order] / error).max()) / spread * math.factorial(order) / harmonic
        return span / now ** (1 / (order + 1)) if now else math.inf

    def roughness(self, order: int, excused: float = 0.0) -> float | None:
        """Return about the angle by which the flow turns in a step, as that order sees it.

        It compares two lower degrees, since a smooth flow's miss may pass through zero in one.

        Args:
            excused: An error, relative to the speed, that comes from the data and not the flow.
        """
        if not {order, order - 2} <= self.misses.keys():
            return None
        miss = np.maximum(self.misses[order] - _MISS_PER_ERROR * excused * self.speed, 0)
        angles = (
            (miss / (self.misses[order - k] + _CLEAR * self.noise)) ** (1 / k) for k in (1, 2)
        )
        return float(np.minimum(*angles).max())
