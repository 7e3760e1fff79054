"""Cuts a solution's scalars off at their bounds, and conserves them.

The exact solution lies within the bounds, so the cut-off brings each node nearer to it, and costs
no order. It adds no diffusion, and leaves Newton's method its smooth equations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.scalars import Scalars, exchange_keys
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.redistribution import Redistribution
from stokes_gen._operator.spaces import Reals, Vector, with_ghosts
from stokes_gen._operator.terms.frame import relative_nodes
from stokes_gen._operator.terms.scalar import conductivity_key

_ROUNDING = 1e-12
"""Beyond a bound by less than this share of its magnitude, a scalar is not worth limiting."""

_SHUT = 1e-6
"""A boundary that loses less than this share of what passes inside only shows rounding."""


class Limiter:
    """In time it keeps what the fluid holds, and in a steady flow what the fluid carries.

    Without stabilisation it only follows the bounds. All methods are collective.
    """

    def __init__(self, scalars: Scalars) -> None:
        self._scalars, self._system = scalars, scalars.system
        self._stored: dict[int, tuple[Reals | float, Redistribution]] = {}

    def steady(self, state: State, now: Evaluation) -> State:
        """Return a steady state within the bounds, given the iterate that it was made from."""
        values = state.scalars.copy()
        for k, ends, span in self._outside(values):
            values[k] = np.clip(values[k], *ends)
            for keep in self._carrying(k, now):
                values[k] = keep(state.scalars[k], values[k], ends, span)
        return self._changed(state, values, np.zeros(len(values)))

    def step(self, levels: Sequence[State], length: float) -> list[State]:
        """Return the levels after a step, with the newest within the bounds.

        The earlier ones change by as much. Otherwise the next step would take the change for a
        trend, and the estimate of its error would take it for one.
        """
        state = levels[0]
        self._scalars.bounds.follow(state.t, state.scalars)
        values, surplus = state.scalars.copy(), np.zeros(len(state.scalars))
        for k, ends, span in self._outside(values):
            keep, solved = self._storing(k, state.t), state.scalars[k]
            values[k] = keep(solved, np.clip(solved, *ends), ends, span)
            surplus[k] = keep.sum(solved - values[k]) / length
        newest, change = self._changed(state, values, surplus), values - state.scalars
        if not newest.limited.any():
            return [newest, *levels[1:]]
        return [newest, *(replace(each, scalars=each.scalars + change) for each in levels[1:])]

    def _changed(self, state: State, values: Reals, surplus: Vector) -> State:
        squares = total(self._system.comm, ((values - state.scalars) ** 2).sum(axis=1))
        limited = np.sqrt(squares / self._system.V.dofmap.index_map.size_global)
        return replace(state, scalars=values, limited=limited, surplus=surplus)

    def _outside(self, values: Reals) -> list[tuple[int, Vector, float]]:
        """Return the number, the bounds and the range of each scalar that needs limiting."""
        scalars, found = self._scalars, []
        cut = scalars.bounds.clip(values)
        for k, ends in enumerate(scalars.bounds.ends if scalars.stabilised else ()):
            size = np.abs(ends[np.isfinite(ends)]).max(initial=0)
            excess = np.nan_to_num(np.abs(values[k] - cut[k]), nan=0).max(initial=0)
            if largest(self._system.comm, excess) > _ROUNDING * size:
                found.append((k, ends, float(scalars.spans(cut)[0][k])))
        return found

    def _storing(self, k: int, t: float) -> Redistribution:
        """Return what keeps ∫ c T."""
        capacity = self._scalars.capacity(k, t)
        if k not in self._stored or self._stored[k][0] is not capacity:
            self._stored[k] = capacity, self._on_cells(k, capacity)
        return self._stored[k][1]

    def _carrying(self, k: int, now: Evaluation) -> list[Redistribution]:
        """Return what keeps ∫ c |u| T, which stands for the cross-sections, and the outflow."""
        system, scalars, points = self._system, self._scalars, self._system.points
        velocity = with_ghosts(system.V, relative_nodes(now.x[: system.n_u], now.data), system.dim)
        speeds = np.linalg.norm([points.values(each) for each in velocity.T], axis=0)
        diffused = now.data[conductivity_key(scalars.fields[k])] / system.length
        passing = scalars.capacity(k, 0.0) * speeds + diffused
        usual = total(system.comm, np.vdot(points.weights, passing))[0] / system.volume

        face, inflow = scalars.exterior, scalars.inflows[k]
        losses = np.zeros(face.weights.shape)
        if inflow.exists:
            at = np.searchsorted(scalars.facets, inflow.facets)
            outflow = (face.phi[at] @ velocity[face.nodes[at]] * face.normals[at]).sum(axis=2)
            losses[at] = scalars.outer_capacity(k, 0.0)[at] * np.maximum(outflow, 0)
        for j, (facets, _) in enumerate(scalars.conditions[k].exchanges):
            losses[np.searchsorted(scalars.facets, facets)] += now.data[exchange_keys(k, j)[1]]
        losses *= face.weights * (losses > _SHUT * usual)
        weights, sizes = (np.einsum("fq,fqm->fm", losses, e) for e in (face.phi, abs(face.phi)))
        on_facets = Redistribution(system.V, face.nodes, weights, sizes, self._movable(k))
        return [self._on_cells(k, passing), on_facets]

    def _on_cells(self, k: int, density: Reals | float) -> Redistribution:
        system, points = self._system, self._system.points
        weights, phi = (points.weights * density).T, system.layout.rule.u_basis[:, 0]
        parts = weights @ phi, abs(weights) @ abs(phi)
        return Redistribution(system.V, points.nodes.T, *parts, self._movable(k))

    def _movable(self, k: int) -> NDArray[np.bool_]:
        free, ties = self._scalars.free[k], self._scalars.conditions[k].ties
        return np.asarray(free & ~ties.tied if ties else free)
