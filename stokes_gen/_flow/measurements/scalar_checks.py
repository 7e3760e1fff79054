"""The range and the balance of each scalar."""

import math

import numpy as np

from stokes_gen._common.ranks import largest
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.measurements.fluxes import Fluxes
from stokes_gen._flow.physics.equations import Equations

_OUTSIDE, _LOST = 0.01, 0.01
"""The shares of its range by which a scalar may leave its bounds, and of its balance's largest term
that may go missing."""

_IDLE = 1e-3
"""A defect is measured against at least this share of what the flow and diffusion could move across
the domain. All terms of a scalar that has come to rest are mere errors."""

_UNRESOLVED = 0.02
"""The mesh is too coarse for a scalar if the limiter changes it by this share of its range, in the
root mean square, while the fluid crosses the domain once."""

_ENTERING = 1e-3
"""An inflow counts from this share of what passes through the domain."""


def balance_name(scalar: str) -> str:
    """Return the path of a scalar's balance in the history. The flow's keep their names."""
    return f"balances/{scalar}" + " (scalar)" * (scalar in ("mass", "energy"))


class ScalarChecks(Check):
    """Each balance is storage plus outward fluxes less sources, over the largest of its terms."""

    every_step = True

    def __init__(self, equations: Equations, fluxes: Fluxes) -> None:
        assert equations.scalars
        self._case, self._system, self._scalars = (
            equations.case,
            equations.system,
            equations.scalars,
        )
        self._fluxes = fluxes
        self.widths = {f"ranges/{name}": 2 for name in self._scalars.own}
        self.widths |= {balance_name(name): 1 for name in self._scalars.own}

    def measure(self, sample: Sample) -> dict[str, Finding]:
        system, scalars, accounts = self._system, self._scalars, self._fluxes.accounts
        spans, found = scalars.spans(sample.state.scalars)[0], {}
        speed = system.speed(sample.state.x[: system.n_u])
        conductivities, capacities = scalars.integrals(sample.state.t)
        moved = spans * (capacities * speed + conductivities / system.length) / system.length
        for k, (name, account) in enumerate(zip(scalars.own, accounts, strict=True)):
            found[f"ranges/{name}"] = self._range(k, sample, spans[k])
            found[balance_name(name)] = self._balance(k, sample, _IDLE * moved[k])
            found[f"fronts of {name}"] = self._fronts(k, sample, spans[k], speed)
            if account.unnamed > _ENTERING * speed * system.volume / system.length:
                found[f"inflow of {name}"] = self._inflow(k)
        return found

    def _range(self, k: int, sample: Sample, span: float) -> Finding:
        values, comm, name = sample.state.scalars[k], self._system.comm, self._scalars.names[k]
        found = np.array([s * largest(comm, (s * values).max(initial=-np.inf)) for s in (-1, 1)])
        ends = self._scalars.bounds.ends[k]
        beyond = (found - ends) * [-1, 1]
        side, width = int(beyond.argmax()), ends[1] - ends[0]
        excess = beyond[side] / ((width if 0 < width < math.inf else span) or 1)
        if not excess > _OUTSIDE:
            return Finding(found)
        return Finding(
            found,
            f"{name} leaves its bounds{sample.when}: it reaches {found[side]:.4g}, though nothing "
            f"can bring it past {ends[side]:.4g}. Refine the mesh, or use stabilisation: auto",
            excess,
        )

    def _balance(self, k: int, sample: Sample, least: float) -> Finding:
        name, account = self._scalars.names[k], self._fluxes.accounts[k]
        terms = account.leaving, account.entering, account.stirred, least
        lost = 0.0 if account.yielding else sample.state.surplus[k]
        defect = (account.defect - lost) / (max(terms) or 1)
        if not abs(defect) > _LOST:
            return Finding(defect)
        capacity = self._case.scalars[name].capacity
        cure = "Try a smaller rtol, or in time a shorter step"
        if capacity and capacity.varies:
            cure = "Its equation does not conserve it where the fluid crosses a change of capacity"
        what = "appears from nowhere" if defect > 0 else "vanishes"
        return Finding(
            defect,
            f"{name} does not balance{sample.when}: {abs(defect):.1%} of the largest term {what}. "
            + cure,
            abs(defect),
        )

    def _fronts(self, k: int, sample: Sample, span: float, speed: float) -> Finding:
        system, name, rate = self._system, self._scalars.names[k], sample.scalars.parameters.rate
        if rate and speed * sample.state.t < system.length:  # A sudden start is soon forgotten.
            return Finding(0.0)
        share = sample.state.limited[k] / (span or 1)
        share *= max(rate * system.length / speed, 1) if rate else 1
        complaint = (
            f"the fronts of {name} are thinner than the cells{sample.when}. They are smeared, so "
            f"{name} may look better mixed than it is: compare with a finer mesh"
        )
        return Finding(share, complaint if share > _UNRESOLVED else None, share)

    def _inflow(self, k: int) -> Finding:
        name = self._scalars.names[k]
        if self._case.time or self._case.scalars[name].initial:
            return Finding(0.0)
        return Finding(
            0.0,
            f"fluid enters through a boundary where {name} has no value, and it has no initial one "
            f"either, so {self._scalars.inflows[k].otherwise:g} is taken. To choose, give that "
            "boundary {backflow: VALUE}",
        )
