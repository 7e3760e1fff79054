"""What each scalar loses through each boundary, carried and diffused, and its whole balance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.boundaries.solids import Joints
from stokes_gen._flow.case.model import SOLIDS
from stokes_gen._flow.measurements.periodic import PeriodicFluxes
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.scalars import Scalars, exchange_keys, inflow_keys
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, Vector, sum_at_nodes, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.contact import conductance_key
from stokes_gen._operator.terms.frame import relative_nodes
from stokes_gen._operator.terms.mass import rate_field
from stokes_gen._operator.terms.scalar import conductivity_key

_LEAST = 1e-100
"""Stands for a conductivity of zero in a ratio."""


class Account(NamedTuple):
    """The terms of one scalar's balance, as rates.

    Attributes:
        stirred: What is stored or made anywhere, whatever its sign.
        yielding: The size of the fluxes and reactions that follow the scalar's value.
        unnamed: The flow that enters where the case gives the scalar no value.
    """

    stored: float
    leaving: float
    entering: float
    made: float
    stirred: float
    yielding: float
    unnamed: float

    @property
    def defect(self) -> float:
        """What has appeared from nowhere."""
        return self.stored + self.leaving - self.entering - self.made


class Fluxes:
    """Construction and ``measure`` are collective.

    Where a scalar's value is given, what diffuses is the residual of its equation at those nodes.
    That converges twice as fast as the gradient, and makes the fluxes balance exactly. Two facets
    that share a node each take their own gradient's flux, and share the small remainder. An
    interface's flux is found in the same way, on the fluid's side or that of the earlier solid.

    Args:
        further: For each scalar, more boundaries to measure. They may overlap the others.

    Attributes:
        names: The scalar and the boundary of each flux. A scalar has one for every entry of its own
            ``boundaries`` and of the flow's; ``default`` is what all the others leave. So has
            every periodic face, though with no ``facets``.
        accounts: Each scalar's, in the latest call of ``measure``.
    """

    def __init__(
        self,
        system: StokesSystem,
        data: Conditions,
        scalars: Scalars,
        further: Sequence[Sequence[str]],
    ) -> None:
        self._system, self._scalars, self._facets = system, scalars, scalars.facets
        self._face = scalars.exterior
        self._held = [data.face_of(each.held) for each in scalars.conditions]
        assignment = data.assignment
        self._inner = np.isin(self._facets, assignment.interfaces)
        self._interfaces = data.interfaces.face if data.interfaces else None
        self._slipping = np.isin(self._facets, data.slipping)
        self._periodic = {n: PeriodicFluxes(scalars, data, n) for n in data.assignment.seams}
        self.names: list[tuple[str, str]] = []
        self.accounts: list[Account] = []
        self._members: list[Reals] = []
        for name, conditions, more in zip(scalars.own, scalars.conditions, further, strict=False):
            entries = {
                n.casefold(): (n, at) for n, at in (data.boundaries | conditions.parts).items()
            }
            default = entries.pop("default", None)
            if data.pieces:  # A solid's facets count too.
                entries = {
                    key: (n, assignment.sides(n, ""))
                    for key, (n, _) in entries.items()
                    if key != SOLIDS
                }
            members = {label: np.isin(self._facets, at) for label, at in entries.values()}
            rest = ~np.any([self._inner, *members.values()], axis=0)
            if default and system.comm.allreduce(bool(rest.any())):
                members[default[0]] = rest
            members |= dict.fromkeys(self._periodic, np.zeros(rest.size, bool))
            for label in [each for each in more if each not in members]:
                members[label] = np.isin(self._facets, assignment.sides(label, "quantities"))
            self.names += [(name, label) for label in members]
            self._members.append(
                np.array([*members.values()], float).reshape(len(members), rest.size)
            )

    def facets(self, scalar: str, boundary: str) -> Indices:
        """Return this rank's of one of the ``names``."""
        chosen = np.vstack(self._members)[self.names.index((scalar, boundary))]
        return self._facets[chosen > 0]

    def measure(self, now: Evaluation) -> Vector:
        """Return them for an iterate of the scalars' equations, positive outwards."""
        system, scalars, face = self._system, self._scalars, self._face
        u, sums, accounts = now.x[: system.n_u], [], []
        velocity = with_ghosts(system.V, relative_nodes(u, now.data), system.dim)[face.nodes]
        outflow = face.weights * (face.phi @ velocity * face.normals).sum(axis=-1)
        for k, field in enumerate(scalars.fields[: len(scalars.own)]):
            T = with_ghosts(system.V, now.data[field.name])[:, 0]
            (content, capacity), values = scalars.outer_content(k, now.data), face.values(T)
            fluxes = (content * outflow).sum(axis=1)
            fluxes -= capacity.mean(axis=1) * self._leaked(u, T)
            brought, unnamed = self._brought(k, T, outflow, now)
            given, responding, passing = self._exchanged(k, T, now)
            fluxes += brought + given + responding
            stored, made, stirred, reacting = self._inside(k, now)
            carried = capacity * np.maximum(outflow, 0) * (values - scalars.levels[k])
            yielding = abs(responding) + abs(carried).sum(axis=1)
            crossing = np.maximum([fluxes, -fluxes], 0).sum(axis=1)
            accounts.append([stored, *crossing, made, stirred, yielding.sum() + reacting, unnamed])
            sums.append(np.array([fluxes + passing, yielding]) @ self._members[k].T)
            for label, each in self._periodic.items():
                row = [n for s, n in self.names if s == scalars.names[k]].index(label)
                sums[k][0, row] = each.measure(k, u, now.data)
        self.accounts = [Account(*each) for each in total(system.comm, accounts)]
        found, self._yielding = total(system.comm, np.hstack(sums))
        return np.asarray(found)

    def diffused_slopes(self, k: int, facets: Indices, now: Evaluation) -> tuple[Vector, Vector]:
        """Return the derivatives of what diffuses through some facets' values and interfaces.

        They are those in a scalar's owned values, and in its rows.
        """
        field, conditions = self._scalars.fields[k], self._scalars.conditions[k]
        held, owned = self._held[k], now.scalar_rows[k].size
        on_values, on_lost = np.zeros((2, conditions.fixed.size))
        if self._interfaces:
            own = np.isin(self._facets[self._inner], facets).astype(float)[:, None]
            on_values, on_lost = self._transposed(k, now, self._interfaces, own, None)
            if conductance := now.data.get(conductance_key(field)):
                on_values[:owned] += conductance.apply(on_lost[:owned])
        weights = np.isin(conditions.held, facets)[:, None] - on_lost[held.nodes]
        weights *= conditions.fixed[held.nodes]
        more = self._transposed(k, now, held, weights, conditions.joints)
        return (on_values + more[0])[:owned], -(on_lost + more[1])[:owned]

    def corrections(self, surplus: Vector) -> Vector:
        """Return how the latest fluxes change, if they have brought more than the bounds can hold.

        A sudden hot wall or a long step does that. The terms that follow the scalar then give way,
        each by the same share.
        """
        shares = [s / (a.yielding or np.inf) for a, s in zip(self.accounts, surplus, strict=False)]
        return np.asarray(np.repeat(shares, [len(e) for e in self._members]) * self._yielding)

    def _inside(self, k: int, now: Evaluation) -> tuple[float, float, float, float]:
        """Return this rank's storage, source, their magnitudes' sum, and that of any reaction."""
        scalars, points = self._scalars, self._system.points
        made, stored = points.weights * scalars.source(k, now.data), np.zeros(1)
        if (joints := scalars.conditions[k].joints) and not now.parameters.rate:
            made = made * ~joints.shut  # No equation holds there.
        if now.parameters.rate:
            change = with_ghosts(self._system.V, now.data[rate_field(scalars.fields[k]).name])
            capacity = scalars.coefficient(f"capacity {k}", now.data, 1.0)
            stored = points.weights * capacity * points.values(change[:, 0])
        size = abs(made).sum()
        return stored.sum(), made.sum(), abs(stored).sum() + size, size * (not scalars.linear)

    def _brought(self, k: int, T: Reals, outflow: Reals, now: Evaluation) -> tuple[Vector, float]:
        """Return what the backflow's value changes on each facet, and the unnamed inflow."""
        inflow, fluxes = self._scalars.inflows[k], np.zeros(self._facets.size)
        if not inflow.exists:
            return fluxes, 0.0
        at = np.searchsorted(self._facets, inflow.facets)
        capacity, value = (now.data[key] for key in inflow_keys(k))
        entering = np.maximum(-outflow[at], 0) * (capacity > 0)
        fluxes[at] = (capacity * entering * (inflow.face.values(T) - value)).sum(axis=1)
        return fluxes, float(entering[inflow.unnamed].sum())

    def _exchanged(self, k: int, T: Reals, now: Evaluation) -> Reals:
        """Return what diffuses out of each facet: as given, in response, and into another body."""
        conditions, fluxes = self._scalars.conditions[k], np.zeros((3, self._facets.size))
        for j, (facets, each) in enumerate(conditions.exchanges):
            supply, transfer = (now.data[key] for key in exchange_keys(k, j))
            loss = each.face.weights * (transfer * each.face.values(T) - supply)
            at = np.searchsorted(self._facets, facets)
            fluxes[int(bool(each.condition.transfer)), at] = loss.sum(axis=1)
        V, held, joints = self._system.V, self._held[k], conditions.joints
        lost = -with_ghosts(V, now.scalar_rows[k])[:, 0]
        if joints and not now.parameters.rate:
            lost *= ~joints.idle
        at_nodes = self._diffused(k, T, now, held, lost, joints) * conditions.fixed[held.nodes]
        fluxes[1, np.searchsorted(self._facets, conditions.held)] = at_nodes.sum(axis=1)
        if self._interfaces:
            lost -= sum_at_nodes(V, held.nodes, at_nodes[..., None])[:, 0]
            field = self._scalars.fields[k]
            if conductance := now.data.get(conductance_key(field)):
                lost += with_ghosts(V, conductance.apply(now.data[field.name]))[:, 0]
            passing = self._diffused(k, T, now, self._interfaces, lost, None)
            fluxes[2, self._inner] = passing.sum(axis=1)
        return fluxes

    def _leaked(self, u: Vector, T: Reals) -> Vector:
        """Return each facet's ΠT times the leak of a curved slip wall; see ``terms.leak``."""
        system, face, slip = self._system, self._face, self._system.constraints.slip
        leaked = np.zeros(self._facets.size)
        if slip.leaks is not None:
            lost, nodes = np.zeros(u.size // system.dim), face.nodes[self._slipping]
            lost[slip.nodes] = (slip.leaks * u.reshape(-1, system.dim)[slip.nodes]).sum(axis=1)
            counts = sum_at_nodes(system.V, nodes, np.ones(1))[nodes, 0]
            linear = np.einsum("fmd,fd->fm", face.hats, T[face.vertices])[self._slipping]
            shares = with_ghosts(system.V, lost)[nodes, 0] / counts
            leaked[self._slipping] = (shares * linear).sum(axis=1)
        return leaked

    def _diffused(
        self, k: int, T: Reals, now: Evaluation, face: Face, lost: Reals, joints: Joints | None
    ) -> Reals:
        """Share out what some local nodes lose among a face's facets; shape (facets, nodes).

        Args:
            joints: Those whose tied nodes count as one.
        """
        kappa, shares = self._shares(k, now, face, joints)
        slopes = np.einsum("ifq,fqi->fq", face.gradients(T), face.normals)
        direct = np.einsum("fq,fqm->fm", -kappa * slopes * face.weights, face.phi)
        left = lost - sum_at_nodes(face.V, face.nodes, direct[..., None])[:, 0]
        return np.asarray(direct + shares * (joints.summed(left) if joints else left)[face.nodes])

    def _transposed(
        self, k: int, now: Evaluation, face: Face, weights: Reals, joints: Joints | None
    ) -> tuple[Vector, Vector]:
        """Return the weights of the scalar and of ``lost``, given those of ``_diffused``."""
        kappa, shares = self._shares(k, now, face, joints)
        on_lost = sum_at_nodes(face.V, face.nodes, (shares * weights)[..., None])[:, 0]
        on_lost = joints.summed(on_lost) if joints else on_lost
        left = np.einsum("fm,fqm->fq", on_lost[face.nodes] - weights, face.phi)
        rows = np.einsum(
            "fq,fqi,fqai->fa", kappa * left * face.weights, face.normals, face.cell_basis[1]
        )
        return sum_at_nodes(face.V, face.cell_nodes, rows[..., None])[:, 0], on_lost

    def _shares(
        self, k: int, now: Evaluation, face: Face, joints: Joints | None
    ) -> tuple[Reals, Reals]:
        """Return each facet's conductivity, and its shares of the remainders at its nodes."""
        kappa = now.data[conductivity_key(self._scalars.fields[k])][:, face.cells].mean(axis=0)
        shares = np.einsum("fq,fqm->fm", face.weights, face.phi**2)
        if joints:  # The best conductor has made most of the remainder.
            shares *= np.maximum(kappa, _LEAST)[:, None]
        whole = sum_at_nodes(face.V, face.nodes, shares[..., None])[:, 0]
        mixed = kappa[:, None] + self._scalars.eddy_conductivity(k, face, now.data)
        return mixed, shares / (joints.summed(whole) if joints else whole)[face.nodes]
