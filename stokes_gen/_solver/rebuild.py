"""When whatever was built for an operator must be built again. Every such threshold is here."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

from stokes_gen._common.ranks import total
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Vector


class OperatorState(NamedTuple):
    """What a rule watches: the coefficients, the owned ρw of any convection, and the switches."""

    coefficients: Coefficients
    momentum: Vector | None = None
    switches: tuple[str, ...] = ()


@dataclass(frozen=True)
class RebuildRule:
    """The share by which each may change before a rebuild is due.

    Attributes:
        step: τ.
        material: The viscosity or the drag, anywhere.
        convection: ρw, in the Euclidean norm.
    """

    step: float = math.inf
    material: float = math.inf
    convection: float = math.inf

    def due(self, built: OperatorState | None, now: OperatorState, comm: MPI.Comm) -> bool:
        """Return whether what was built for one state no longer serves another. Collective."""
        if built is None:
            return True
        (old, before, _), (new, after, _) = built, now
        if math.isfinite(self.step) and not math.isclose(old.tau, new.tau, rel_tol=self.step):
            return True
        changed = math.isfinite(self.material) and (old.mu, old.fields) != (new.mu, new.fields)
        if changed and (not self.material or new.distance(old, comm) > 1 + self.material):
            return True
        if math.isinf(self.convection) or before is after:
            return False
        if before is None or after is None or built.switches != now.switches:
            return True
        moved, size = total(comm, [(change := after - before) @ change, after @ after])
        return bool(moved > self.convection**2 * size)


EXACT = RebuildRule(step=0, material=0)
"""For what follows a change by new factors alone, or must be exact."""

STOKES_FOR_OSEEN = RebuildRule(step=0.1, material=0)
"""The Stokes preconditioner of a step with convection has larger errors than a tenth of τ."""

OSEEN = RebuildRule(step=0.25, material=0.1, convection=0.1)
"""A rebuild costs about five iterations, and so does a preconditioner that is this far off."""

WALL_DRAG = RebuildRule(material=OSEEN.material)
"""The drag of nearby walls, on the coarse level, depends little on anything else."""

SCALARS = RebuildRule(step=0.2, convection=0.2)
"""A scalar's factors cost more, beside its iterations, than the flow's preconditioner does."""

JOINT = RebuildRule(step=0.3)
"""Whole factors cost ten iterations, which also show when those have worn out."""

RESPONSES = RebuildRule(step=0.05)
"""The responses to the outlets' pressures are proportional to τ, and must gain a digit or more."""

RECYCLED_WITH_CONVECTION = RebuildRule(step=0.1)
"""Earlier corrections' products with an Oseen operator are out of date in any case."""

_HIERARCHY_RANGE = 2.0
"""Multigrid levels serve while μτ stays within this factor of the one that they were built for."""

_NO_STIFFNESS = 0.25
"""While μτ diag E / diag M_V is nowhere above this, A is so near M_V/τ that its levels serve every
τ. A flow's initial projection and its first, growing steps then share one set-up."""


class Drift(NamedTuple):
    """The present A, in terms of the A₀ that was set up: A = scale (A₀ + inertia M_V)."""

    scale: float = 1.0
    inertia: float = 0.0


def drift(built: Coefficients, now: Coefficients, stiffness: float) -> Drift | None:
    """Return how the coefficients have moved, or None if that is too far for multigrid's levels.

    Args:
        stiffness: The largest μτ diag E / diag M_V when they were built.
    """
    scale = now.mu / built.mu
    if now.fields is not built.fields or (now.fields and scale != 1):
        return None
    tau = scale * now.tau
    if tau == built.tau or 1 / _HIERARCHY_RANGE <= tau / built.tau <= _HIERARCHY_RANGE:
        return Drift(scale, 1 / tau - 1 / built.tau)
    if not now.fields and stiffness * max(tau / built.tau, 1) <= _NO_STIFFNESS:
        return Drift(built.tau / now.tau)
    return None
