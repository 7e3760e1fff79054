"""Open boundaries that take in more than they let out. docs/flows.md has the energy balance.

The backflow term leaves them the kinetic energy of their net inflow, so that parallel flow enters
undisturbed. Nothing has paid for that energy. It does no harm while as much leaves again, but a
narrow opening that feeds a wide one would drive itself.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.kinds import Open, Wall
from stokes_gen._flow.physics.summed import MomentumRows
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import VELOCITY
from stokes_gen._operator.forms.term import Data, RankOne, Term
from stokes_gen._operator.matrix_free.geometry import corners
from stokes_gen._operator.matrix_free.stretch import longest_squared
from stokes_gen._operator.spaces import Reals, Vector, touched, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.backflow import Openings
from stokes_gen._operator.terms.convection import DENSITY
from stokes_gen._operator.terms.drag import Drag
from stokes_gen._operator.terms.feeding import BACK_PRESSURE, FEEDING, RESOLVED, InflowDiffusion
from stokes_gen._operator.terms.viscous import Viscous

_NET = 0.1, 0.5
"""The shares of a boundary's inflow that must be net for the diffusion to set in, and to be whole.
Below that the backflow term damps the normal velocity."""

_GAIN = 0.06, 0.25
"""The gain over the dissipation at which the back pressure sets in, and at which it takes all. Less
than a tenth of the dissipation is then ever gained, and a gentle flow meets the given pressure."""


class _Crossing(NamedTuple):
    """What passes one face. Each integral comes with its gradient's integrand, at the points."""

    entering: tuple[float, Reals]
    brought: tuple[float, Reals]
    taken: tuple[float, Reals]


class _Gain(NamedTuple):
    """N, the power that the boundaries bring less what they take; and half the gradient of D."""

    power: float
    dissipation: float
    friction: Vector


class Feeding:
    """Gives the data of ``terms.feeding``. It is ``Summed``, and construction is collective.

    Args:
        mu: The viscosity, or 0 if it varies.

    Attributes:
        labels: Those of the boundaries that may feed.
    """

    def __init__(
        self, system: StokesSystem, conditions: Conditions, openings: Openings, mu: float
    ) -> None:
        self._openings = openings
        self._system, self._mu, objects = system, mu, conditions.objects
        self.labels = [n for n, each in objects.items() if isinstance(each, Open) and each.outlet]
        self._faces = [objects[label].face for label in self.labels]
        self._others = [
            each.face
            for label, each in objects.items()
            if isinstance(each, Open | Wall) and each.value and label not in self.labels
        ]
        inwards = np.array([-face.flux_weights() for face in self._faces])
        self._rows = np.flatnonzero(inwards.any(axis=0))
        self._inwards = inwards[:, self._rows]
        self._areas = total(system.comm, [face.weights.sum() for face in self._faces])

    def data(
        self, w: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> dict[str, Vector | None]:
        found: dict[str, Vector | None] = dict.fromkeys((FEEDING, BACK_PRESSURE))
        net = self._net(w := self._openings.crossing(w, data))
        if not (data[DENSITY] and net.any()):
            return found
        crossings = self._crossings(w)
        weights = _ramp(_shares(net, crossings), _NET)[0]
        cells, spacings = self._first_cells
        speed = largest(self._system.comm, abs(w).max(initial=0)) * self._system.dim**0.5
        reach = data[DENSITY] * speed * spacings[weights > 0].max(initial=0)
        if reach > RESOLVED * self._mu and any(isinstance(t, InflowDiffusion) for t in terms):
            found[FEEDING] = weights @ cells
        if gain := self._gain(w, net, crossings, terms, data, rows):
            found[BACK_PRESSURE] = self._load(_removed(gain)[0] * self._spread(net))
        return found

    def pressures(self, data: Data) -> Vector:
        """Return the back pressure that some data hold on each boundary."""
        if (load := data[BACK_PRESSURE]) is None:
            return np.zeros(len(self.labels))
        products = self._inwards @ np.vstack([load[self._rows], self._inwards]).T
        sums = total(self._system.comm, products)
        return np.linalg.solve(sums[:, 1:], sums[:, 0])

    def low_rank(
        self, u: Vector, terms: tuple[Term, ...], data: Data, rows: MomentumRows
    ) -> list[RankOne]:
        if data[FEEDING] is None and data[BACK_PRESSURE] is None:
            return []
        u = self._openings.crossing(u, data)
        net, crossings, found = self._net(u), self._crossings(u), []
        shares, of_net = _shares(net, crossings), self._load(np.eye(net.size))
        of_shares = {
            k: (of_net[k] - shares[k] * face.integrate(each.entering[1])) / each.entering[0]
            for k, (face, each) in enumerate(zip(self._faces, crossings, strict=False))
            if net[k]
        }
        if data[FEEDING] is not None:
            diffusion = [each for each in terms if isinstance(each, InflowDiffusion)]
            for k in np.flatnonzero(slopes := _ramp(shares, _NET)[1]).tolist():
                left = rows(diffusion, {FEEDING: slopes[k] * self._first_cells[0][k]})
                found.append(RankOne(left, of_shares[k]))
        pushing = data[BACK_PRESSURE] is not None
        if pushing and (gain := self._gain(u, net, crossings, terms, data, rows)):
            of_power = np.zeros(u.size)
            for k, (face, each) in enumerate(
                zip(self._faces + self._others, crossings, strict=True)
            ):
                of_power -= face.integrate(each.taken[1])
                if k in of_shares:
                    of_power += shares[k] * face.integrate(each.brought[1])
                    of_power += each.brought[0] * of_shares[k]
            (removed, by_power, by_dissipation), spread = _removed(gain), self._spread(net)
            of_removed = (
                by_power * data[DENSITY] / 2 * of_power + 2 * by_dissipation * gain.friction
            )
            found.append(RankOne(self._load(spread), of_removed - 3 * removed * self._load(spread)))
            found += [
                RankOne(2 * removed * spread[k] / net[k] * of_net[k], of_net[k]) for k in of_shares
            ]
        return found

    def _net(self, u: Vector) -> Vector:
        """Return each boundary's net inflow, or zero."""
        return np.maximum(total(self._system.comm, self._inwards @ u[self._rows]), 0)

    def _load(self, pressures: Reals) -> Reals:
        """Return the momentum rows of a back pressure on each boundary."""
        load = np.zeros((*pressures.shape[:-1], self._system.n_u))
        load[..., self._rows] = pressures @ self._inwards
        return load

    def _spread(self, net: Vector) -> Vector:
        """Return the back pressures that take out a unit of power: as the mean speeds' squares."""
        squares = (net / self._areas) ** 2
        return np.asarray(squares / (squares @ net))

    def _crossings(self, u: Vector) -> list[_Crossing]:
        """Return those of the boundaries that may feed, then of the others that fluid passes."""
        local = with_ghosts(self._system.V, u, self._system.dim)
        mine = [_crossing(face, local) for face in self._faces + self._others]
        sums = total(self._system.comm, np.array([[part[0] for part in each] for each in mine]))
        return [
            _Crossing(*((value, part[1]) for value, part in zip(row, each, strict=True)))
            for row, each in zip(sums.tolist(), mine, strict=True)
        ]

    def _gain(
        self,
        w: Vector,
        net: Vector,
        crossings: list[_Crossing],
        terms: tuple[Term, ...],
        data: Data,
        rows: MomentumRows,
    ) -> _Gain | None:
        """Return the gain, if it is so large that some must be taken out."""
        brought = _shares(net, crossings) @ [each.brought[0] for each in crossings[: net.size]]
        power = data[DENSITY] / 2 * (brought - sum(each.taken[0] for each in crossings))
        if not power > 0:
            return None
        friction = rows([t for t in terms if isinstance(t, Viscous | Drag)], {VELOCITY.name: w})
        dissipation = max(float(total(self._system.comm, friction @ w)[0]), _GAIN[0] * power)
        return _Gain(power, dissipation, friction) if power > _GAIN[0] * dissipation else None

    @cached_property
    def _first_cells(self) -> tuple[Reals, Vector]:
        """For each boundary, which owned cells touch it, and their nodes' widest spacing."""
        system = self._system
        nodes = system.V.dofmap.list[: system.sizes.volumes.size]
        cells = np.array([touched(system.V, face.nodes)[nodes].any(axis=1) for face in self._faces])
        spacings = np.sqrt(longest_squared(corners(system.mesh))) / system.degree
        widest = [largest(system.comm, spacings[each].max(initial=0)) for each in cells]
        return cells.astype(float), np.array(widest)


def _crossing(face: Face, velocity: Reals) -> _Crossing:
    """Return this rank's inflow, the (u·n)² that this brings, and the |u|² that leaves."""
    u, n = face.phi @ velocity[face.nodes], face.normals
    normal, squares = (u * n).sum(axis=-1, keepdims=True), (u * u).sum(axis=-1, keepdims=True)
    inflow, outflow, weights = np.maximum(-normal, 0), np.maximum(normal, 0), face.weights.ravel()
    of_taken = 2 * outflow * u + squares * (outflow > 0) * n
    return _Crossing(
        (float(weights @ inflow.ravel()), -n * (inflow > 0)),
        (float(weights @ inflow.ravel() ** 3), -3 * inflow**2 * n),
        (float(weights @ (squares * outflow).ravel()), of_taken),
    )


def _shares(net: Vector, crossings: list[_Crossing]) -> Vector:
    """Return the share of each boundary's inflow that is net."""
    entering = np.array([each.entering[0] for each in crossings[: net.size]])
    return np.asarray(np.divide(net, entering, out=np.zeros(net.size), where=net * entering > 0))


def _ramp(x: Reals, ends: tuple[float, float]) -> tuple[Reals, Reals]:
    """Return a smooth step from 0 to 1 between two ends, and its slope."""
    s = np.clip((x - ends[0]) / (ends[1] - ends[0]), 0, 1)
    return s * s * (3 - 2 * s), 6 * s * (1 - s) / (ends[1] - ends[0])


def _removed(gain: _Gain) -> tuple[float, float, float]:
    """Return the power to take out, and its derivatives in the gain and in the dissipation."""
    ratio = gain.power / gain.dissipation
    share, slope = map(float, _ramp(np.array(ratio), _GAIN))
    return share * gain.power, share + ratio * slope, -(ratio**2) * slope
