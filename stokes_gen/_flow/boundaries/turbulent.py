"""Developed turbulent flow near walls, for an inlet with a flow rate and for a first guess."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.profile import Profile
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals
from stokes_gen._operator.terms.spalart_allmaras import KAPPA, damping

_CORE = 1.25
"""The a of ``developed``. With it ñ at a channel's centre is the model's own, 0.091 uτ R."""


class Surroundings(NamedTuple):
    """What an inlet needs to know of a turbulent flow.

    Attributes:
        distance: That of each local node from the walls.
        nu: The kinematic viscosity.
        level: ñ in a stream that has met no wall.
        times: Those at which the flow rate may be tried.
    """

    distance: Reals
    nu: float
    level: float
    times: list[float]


def developed(distance: Reals, radius: float, friction_speed: float) -> Reals:
    """Return ñ across a duct whose centre is ``radius`` from the wall, and its centre's beyond.

    It is κ uτ d at the wall, as the model has it, and levels off in Reichardt's manner:
    κ uτ R (1 − η²)(1 + a η²)/(2 + 2a), where η = 1 − d/R.
    """
    square = np.maximum(1 - distance / radius, 0) ** 2
    return KAPPA * friction_speed * radius * (1 - square) * (1 + _CORE * square) / (2 + 2 * _CORE)


def friction_speed(speed: float, length: float, nu: float) -> float:
    """Return about uτ for a mean speed in a duct, or past a body, of that length.

    It is Petukhov's law for a smooth pipe, and Poiseuille's where that gives more.
    """
    reynolds = max(speed * length / nu, 1e-100)
    factor = max((0.79 * math.log(max(reynolds, 1e3)) - 1.64) ** -2, 64 / reynolds)
    return speed * math.sqrt(factor / 8)


def turbulent_profile(
    face: Face,
    held: NDArray[np.bool_],
    around: Surroundings,
    rate: float,
    profile_for: Callable[[Reals], Profile],
) -> tuple[Profile, Reals]:
    """Return an inlet's profile, and ñ at its nodes. Collective.

    The friction speed is the one at which the rim's friction balances the pressure's gradient.

    Args:
        held: Whether each local node lies on the rim.
        rate: The flow rate that it is meant for.
        profile_for: Returns the developed flow for a kinematic viscosity at the face's points.
    """
    comm, nu, nodal = face.V.mesh.comm, around.nu, around.distance[face.nodes]
    distance, radius = face.values(around.distance), largest(comm, nodal.max(initial=0))
    # The distance falls with the slope 1 towards the rim, so these rows add up to the rim's length.
    slopes = np.einsum("fmn,fn->fm", face.stiffness(), nodal)
    area, rim = total(comm, [face.weights.sum(), -slopes[held[face.nodes]].sum()]).tolist()

    def at(speed: float) -> Profile:
        n = developed(np.maximum(distance, 0), radius, speed)
        return profile_for(nu + n * damping(n / nu))

    def excess(exponent: float) -> float:
        return math.log(rate * at(math.exp(exponent)).gradient * area / rim) - 2 * exponent

    speed = 0.0
    if rate > 0 and rim > 0 and comm.allreduce(held[face.nodes].sum()):
        guess = math.log(friction_speed(rate / area, 4 * area / rim, nu))
        speed = math.exp(scipy.optimize.brentq(excess, guess - 7, guess + 7, xtol=1e-14))
    profile = at(speed)
    values = developed(around.distance[profile.nodes], radius, speed)
    return profile, values if speed else np.full(values.size, around.level)
