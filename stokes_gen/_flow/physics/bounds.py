"""The values between which the maximum principle keeps each scalar."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import together
from stokes_gen._flow.boundaries.inflow import Inflow
from stokes_gen._flow.boundaries.scalars import ScalarConditions
from stokes_gen._flow.case.model import Case, Scalar
from stokes_gen._flow.physics.laws import Site
from stokes_gen._operator.forms.point import scalar_field
from stokes_gen._operator.spaces import Reals, Vector, with_ghosts
from stokes_gen._operator.system import StokesSystem

_SIDES = np.array([-1.0, 1.0])
"""The directions in which the lower and the upper bound are left."""

_TRIALS, _HALVINGS = 2.0 ** np.arange(-12, 4, 0.25), 40
"""Where a reaction stops is sought at these distances from a bound, in units of the bounds' size,
and then by bisection. They lie close, since a rate may have a pole soon after its root."""

_SAVED = "bounds/"


def _reacts(scalar: Scalar, case: Case) -> bool:
    return bool(scalar.source and scalar.source.variables & case.scalars.keys())


def _ends(reach: Reals) -> Reals:
    return np.where(reach == -np.inf, np.inf, reach) * _SIDES


def _first(holds: Callable[[float], bool], start: float, size: float, limit: float) -> float:
    """Return the least value between ``start`` and ``limit`` at which something holds, or that."""
    for end in start + size * _TRIALS:
        if end >= limit:
            break
        if holds(end):
            for _ in range(_HALVINGS):
                middle = (start + end) / 2
                start, end = (start, middle) if holds(middle) else (middle, end)
            return float(end)
        start = end
    return limit


class Bounds:
    """They only ever widen, so they hold for the whole of a run so far. All is collective.

    A scalar stays within its initial values and those that its boundaries give. A flux or a source
    that would push it past one end takes that bound away for good.

    Args:
        site: Has the sources.
        ranges: Kept equal to the bounds, by the fields' names, for the laws. A formula may have a
            pole beyond them, or no value, though only an iterate or a wiggle gets so far.

    Attributes:
        in_laws: Whether the equations depend on them.
    """

    def __init__(
        self,
        case: Case,
        system: StokesSystem,
        site: Site,
        ranges: dict[str, Reals],
        conditions: Sequence[ScalarConditions],
        inflows: Sequence[Inflow],
    ) -> None:
        self._system, self._comm, self._site = system, system.comm, site
        self._names, self._ranges = list(case.scalars), ranges
        material = any(each.variables & case.scalars.keys() for each in case.laws)
        self.in_laws = bool(site.arguments) or (material and case.stabilisation != "none")
        # Otherwise the laws need the bounds before it is known where the fluid enters.
        self._flow_first = case.time is None and not (case.active and self.in_laws)
        self._conditions, self._inflows = conditions, inflows
        self._reach = np.full((len(self._names), 2), -np.inf)  # Each end, in its own direction.
        self._reach[len(case.own_scalars) :] = np.inf  # The model's variable may turn negative.
        self._starts = [bool(case.time or _reacts(each, case)) for each in case.scalars.values()]
        self._autonomous = [
            bool(each.source and each.source.variables - set("xyz") == {name})
            for name, each in case.scalars.items()
        ]
        points, found = system.points.positions.reshape(-1, system.dim), []
        with together(self._comm):
            for scalar, own in zip(case.scalars.values(), conditions, strict=True):
                found.append(own.initial() if scalar.initial or case.time else np.zeros(0))
                if scalar.initial and case.time:
                    found[-1] = np.append(found[-1], scalar.initial.at(points, 1, False)(0.0))
        self.include(found)

    @property
    def ends(self) -> Reals:
        """The lower and the upper bound of each, perhaps infinite; shape (scalars, 2)."""
        return _ends(self._reach)

    def clip(self, values: Reals) -> Reals:
        """Return the nearest values within them, given a row for each. No communication."""
        ends = self.ends
        return np.asarray(np.clip(values, ends[:, :1], ends[:, 1:]))

    def include(self, values: Iterable[Reals]) -> None:
        """Widen them to hold this rank's first values of each scalar.

        A steady run forgets those, unless a reaction lets them choose among several solutions.
        """
        pairs = zip(values, self._starts, strict=True)
        self._hold([row if counts else row[:0] for row, counts in pairs])

    def include_guess(self, numbers: Mapping[str, Reals], values: Reals) -> None:
        """Likewise for a checkpoint's values, without the wiggles beyond its own bounds."""
        saved = (numbers.get(name, np.full(2, np.inf)) for name in self.state())
        self.include(np.clip(row, *_ends(each)) for row, each in zip(values, saved, strict=True))

    def follow(self, t: float, values: Reals, u: Vector | None = None) -> bool:
        """Widen them as the data and the sources ask in a state, and return whether they do.

        Args:
            u: The velocity. In a steady flow, only that shows which backflow values matter.
        """
        before, system, levels, fluxes = self._reach.copy(), self._system, [], []
        velocity = None if u is None else with_ghosts(system.V, u, system.dim)
        with together(self._comm):
            for k, (own, inflow) in enumerate(zip(self._conditions, self._inflows, strict=True)):
                entering = np.zeros(0) if velocity is None else inflow.entering(t, velocity)
                entering = entering if self._flow_first else inflow.values(t).ravel()
                levels.append(np.concatenate([entering, *own.levels(t)]))
                fluxes += [(k, each.at(t)[0]) for _, each in own.exchanges if each.condition.flux]
        self._hold(levels)
        for k, flux in fluxes:
            self._admit(k, lambda _: flux)  # noqa: B023  It is called at once.

        site, sourced = (
            self._site,
            [k for k in range(len(levels)) if f"source {k}" in self._site.laws],
        )
        arguments = site.scalars_at_points(values)
        gains = {k: partial(self._source, k, t, arguments) for k in sourced}
        while any(self._admit(k, gains[k], self._autonomous[k]) for k in sourced):
            pass  # A bound that has gone may take others along.
        return not np.array_equal(before, self._reach)

    def state(self) -> dict[str, Reals]:
        """Return them as a checkpoint's numbers. No communication."""
        return {_SAVED + n: each.copy() for n, each in zip(self._names, self._reach, strict=True)}

    def restore(self, numbers: Mapping[str, Reals], values: Reals) -> None:
        """Widen them to a checkpoint's. Where it has none, they are those of its scalars."""
        saved = [name in numbers for name in self.state()]
        self.include(row[:0] if known else row for row, known in zip(values, saved, strict=True))
        self._widen(np.array([numbers.get(name, own) for name, own in self.state().items()]))

    def _source(self, k: int, t: float, arguments: Mapping[str, Reals], own: float) -> Reals:
        """Return a scalar's source at one value of its own, with the others as they are."""
        inside = {key: np.clip(each, *self._ranges[key]) for key, each in arguments.items()}
        inside[scalar_field(k).name] = np.full(self._system.points.weights.shape, own)
        # The site would stop the formula at the bounds, but this asks what lies beyond them.
        bounds, self._ranges[scalar_field(k).name] = self.ends[k], _SIDES * np.inf
        try:
            with together(self._comm):
                return self._site.evaluate(f"source {k}", t, inside)
        finally:
            self._ranges[scalar_field(k).name] = bounds

    def _admit(self, k: int, gain: Callable[[float], Reals], autonomous: bool = False) -> bool:
        """Widen a scalar's until a source cannot push it out, and return whether that was needed.

        A reaction mostly stops where nothing is left, so zero is tried before a bound is given up.

        Args:
            gain: Returns this rank's values of the source, given the scalar's.
            autonomous: Whether those depend on nothing else that changes. The value at which it
                stops, as cooling does at the ambient temperature, then becomes the bound.
        """
        before = self._reach[k].copy()
        for side, sign in enumerate(_SIDES):
            stops = partial(self._stops, gain, sign)
            while np.isfinite(reach := self._reach[k, side]) and not stops(reach):
                wider = self._reach.copy()
                wider[k, side] = limit = 0.0 if reach < 0 else np.inf
                if autonomous:
                    size = abs(before[np.isfinite(before)]).max() or 1.0
                    wider[k, side] = _first(stops, reach, size, limit)
                self._widen(wider)
        return bool((self._reach[k] != before).any())

    def _stops(self, gain: Callable[[float], Reals], sign: float, reach: float) -> bool:
        """Return whether a source nowhere pushes its scalar past a bound."""
        return bool(self._comm.allreduce(bool(np.all(sign * gain(sign * reach) <= 0)), MPI.LAND))

    def _hold(self, values: Sequence[Reals]) -> None:
        mine = [np.fmax.reduce(np.outer(_SIDES, e), axis=1, initial=-np.inf) for e in values]
        self._widen(np.array(mine))

    def _widen(self, reach: Reals) -> None:
        self._comm.Allreduce(MPI.IN_PLACE, reach, MPI.MAX)
        self._reach = np.maximum(self._reach, reach)
        self._ranges.update({scalar_field(k).name: each for k, each in enumerate(self.ends)})
