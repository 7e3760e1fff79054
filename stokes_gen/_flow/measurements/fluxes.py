"""What each scalar loses through each boundary, carried and diffused."""

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.physics.problem import Evaluation
from stokes_gen._flow.physics.scalars import Scalars, exchange_keys, inflow_keys
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Reals, Vector, sum_at_nodes, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.scalar import conductivity_key


class Fluxes:
    """Construction and ``measure`` are collective.

    Where a scalar's value is given, what diffuses is the residual of its equation at those nodes.
    That converges twice as fast as the gradient, and makes the fluxes balance exactly. Two facets
    that share a node each take their own gradient's flux, and share the small remainder.

    Attributes:
        names: The scalar and the boundary of each flux. A scalar has one for every entry of its own
            ``boundaries`` and of the flow's; ``default`` is what all the others leave.
    """

    def __init__(self, system: StokesSystem, data: Conditions, scalars: Scalars) -> None:
        self._system, self._scalars, self._facets = system, scalars, data.assignment.exterior
        self._face = scalars.exterior
        self._held = [Face(system.V, each.held) for each in scalars.conditions]
        self.names: list[tuple[str, str]] = []
        self._members: list[Reals] = []
        for name, conditions in zip(scalars.names, scalars.conditions, strict=True):
            entries = {
                n.casefold(): (n, at) for n, at in (data.boundaries | conditions.parts).items()
            }
            default = entries.pop("default", None)
            members = {label: np.isin(self._facets, at) for label, at in entries.values()}
            rest = ~np.any([np.zeros(self._facets.size, bool), *members.values()], axis=0)
            if default and system.comm.allreduce(bool(rest.any())):
                members[default[0]] = rest
            self.names += [(name, label) for label in members]
            self._members.append(
                np.array([*members.values()], float).reshape(len(members), rest.size)
            )

    def measure(self, now: Evaluation) -> Vector:
        """Return them for an iterate of the scalars' equations, positive outwards."""
        system, scalars, face, sums = self._system, self._scalars, self._face, []
        velocity = with_ghosts(system.V, now.x[: system.n_u], system.dim)[face.nodes]
        outflow = face.weights * (face.phi @ velocity * face.normals).sum(axis=-1)
        for k, conditions in enumerate(scalars.conditions):
            T = with_ghosts(system.V, now.data[scalars.fields[k].name])[:, 0]
            fluxes = (scalars.outer_capacity(k, now.parameters.t) * outflow * face.values(T)).sum(1)
            if (inflow := scalars.inflows[k]).exists:
                on = np.searchsorted(self._facets, inflow.facets)
                capacity, entering = (now.data[key] for key in inflow_keys(k))
                excess = capacity * (inflow.face.values(T) - entering)
                fluxes[on] += (np.maximum(-outflow[on], 0) * excess).sum(axis=1)
            for j, (at, each) in enumerate(conditions.exchanges):
                supply, transfer = (now.data[key] for key in exchange_keys(k, j))
                loss = each.face.weights * (transfer * each.face.values(T) - supply)
                fluxes[np.searchsorted(self._facets, at)] += loss.sum(axis=1)
            fluxes[np.searchsorted(self._facets, conditions.held)] += self._diffused(k, T, now)
            sums += (self._members[k] @ fluxes).tolist()
        return total(system.comm, sums)

    def _diffused(self, k: int, T: Reals, now: Evaluation) -> Reals:
        face, V = self._held[k], self._system.V
        kappa = now.data[conductivity_key(self._scalars.fields[k])][:, face.cells].mean(axis=0)
        slopes = np.einsum("ifq,fqi->fq", face.gradients(T), face.normals)
        direct = np.einsum("fq,fqm->fm", -kappa[:, None] * slopes * face.weights, face.phi)
        shares = np.einsum("fq,fqm->fm", face.weights, face.phi**2)
        found, whole = sum_at_nodes(V, face.nodes, np.dstack([direct, shares]))[face.nodes].T
        remainder = (-with_ghosts(V, now.scalar_rows[k])[face.nodes, 0] - found.T) / whole.T
        return np.asarray((direct + shares * remainder).sum(axis=1))
