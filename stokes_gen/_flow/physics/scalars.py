"""The equations of a case's scalars, and what the scalars add to the body force.

The values of all scalars are one array, with a row over the owned velocity nodes for each.
"""

import math
from collections.abc import Sequence

import numpy as np

from mesh_gen import Domain
from stokes_gen._common.ranks import largest, together, total
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.physics.linearisation import NUDGE
from stokes_gen._flow.physics.regions import OutOfRangeError, Spread
from stokes_gen._operator.scalar import Given, NodeMatrices, ScalarOperator
from stokes_gen._operator.spaces import Reals, Vector, node_positions
from stokes_gen._operator.system import StokesSystem


class Scalars:
    """``rows`` evaluates the equations at a state, and the rest works on that state.

    Construction and all methods are collective.

    Attributes:
        names: The scalars', in the case's order.
        conditions: Each one's boundary conditions.
        levels: A usual value of each, as a column.
        free: Whether each owned value is unknown.
        diffusivities: Each one's at the quadrature points.
        nodal: Each one's argument for ``ScalarOperator``.
    """

    def __init__(self, case: Case, domain: Domain, system: StokesSystem, data: Conditions) -> None:
        nodes = NodeMatrices(system)
        self._system, self._comm, self.matrices, points = system, system.comm, nodes, system.points
        self.names, self.conditions = list(case.scalars), list(data.scalars.values())
        self.levels = np.array([[each.level] for each in self.conditions])
        self.free = np.array([~each.fixed[: nodes.owned] for each in self.conditions])
        self.operator = ScalarOperator(system, nodes)
        given = case.scalars.values()
        self._diffusivities = [Spread(each.diffusivity, domain, points) for each in given]
        self._sources = [
            Spread(each.source, domain, points, 0) if each.source else None for each in given
        ]
        self._needed = {name for each in given if each.source for name in each.source.variables}
        self.diffusivities: list[Reals] = []
        self._supplies: list[Given] = []
        if case.force and case.buoyant:
            self._x = node_positions(system.V)[: nodes.owned]
            self._key, self._usual = case.force.key, data.levels
            with together(self._comm):
                self._force = case.force.at(self._x, system.dim, finite=False)
            self._in_force = [name in case.force.variables for name in self.names]

    def initial(self, steady: bool) -> Reals:
        """Return the case's initial values. Without any, a steady flow starts from the levels."""
        with together(self._comm):
            rows = [each.initial(steady * each.level) for each in self.conditions]
        return np.array([row[: self.matrices.owned] for row in rows])

    def impose(self, t: float, values: Reals) -> None:
        """Write the given boundary values into an array."""
        with together(self._comm):
            for conditions, row in zip(self.conditions, values, strict=True):
                conditions.impose(t, row)

    def spans(self, values: Reals) -> tuple[Vector, Vector]:
        """Return how far each scalar ranges, its level included; and its greatest magnitude.

        A uniform one gets a small range, so that its rounding errors do not look large.
        """
        both = np.hstack([values, self.levels])
        least, most = (
            sign * np.array([largest(self._comm, each) for each in (sign * both).max(axis=1)])
            for sign in (-1, 1)
        )
        magnitudes = np.maximum(most, -least)
        return np.maximum(most - least, 1e-4 * magnitudes), magnitudes

    def rows(self, t: float, velocity: Reals, values: Reals, rates: Reals | float) -> Reals:
        """Return what the equations leave at every node. At a given one, that has diffused in.

        Args:
            velocity: A row over the local nodes for each component.
            rates: ∂/∂t of the values.
        """
        nodes, self._t = self.matrices, t
        pairs = zip(values, np.broadcast_to(rates, values.shape), strict=True)
        self.nodal = [np.vstack([velocity, *map(nodes.with_ghosts, pair)]) for pair in pairs]
        self._known = {
            name: self._system.points.values(nodal[-2])
            for name, nodal in zip(self.names, self.nodal, strict=True)
            if name in self._needed
        }
        with together(self._comm):
            self._read_properties(t)
            self.exchanged = [[each.at(t) for _, each in c.exchanges] for c in self.conditions]
        rows = []
        for k, nodal in enumerate(self.nodal):
            local = self.operator.rows(nodal, self.diffusivities[k], self._supplies[k])
            for (_, each), (supply, transfer) in zip(
                self.conditions[k].exchanges, self.exchanged[k], strict=True
            ):
                face = each.face
                loss = face.weights * (transfer * face.values(nodal[-2]) - supply)
                np.add.at(local, face.nodes, np.einsum("fq,fqm->fm", loss, face.phi))
            rows.append(nodes.summed(local))
        return np.array(rows)

    def derivatives(self, rate: float, sizes: Vector) -> dict[tuple[int, int], Reals]:
        """Return the matrices of each scalar's rows in each scalar that they depend on.

        Args:
            rate: The derivative of ∂T/∂t in T.
            sizes: A usual size of each scalar.
        """
        matrices = {}
        for k, (nodal, kappa) in enumerate(zip(self.nodal, self.diffusivities, strict=True)):
            slopes = self._source_slopes(k, sizes)
            matrices[k, k] = self.operator.by_itself(nodal, kappa, rate - slopes.pop(k, 0.0))
            matrices |= {
                (k, j): self.operator.by_other(nodal, kappa, -s) for j, s in slopes.items()
            }
            for (_, each), (_, transfer) in zip(
                self.conditions[k].exchanges, self.exchanged[k], strict=True
            ):
                if each.condition.transfer:
                    phi, weights = each.face.cell_basis[0], each.face.weights * transfer
                    blocks = np.einsum("fq,fqm,fqn->fmn", weights, phi, phi)
                    matrices[k, k] += self.matrices.from_cells(blocks, each.face.cells)
        return matrices

    def by_wind(self) -> list[list[Reals]]:
        """Return the matrices of each scalar's rows in each component of the velocity."""
        parts = zip(self.nodal, self.diffusivities, self._supplies, strict=True)
        return [self.operator.by_wind(*each) for each in parts]

    def mean_diffusivities(self) -> Vector:
        """Return each scalar's."""
        system = self._system
        mine = [np.vdot(system.points.weights, each) for each in self.diffusivities]
        return total(self._comm, mine) / system.volume

    def buoyancy(self, t: float, values: Reals) -> Vector:
        """Return the force at the owned nodes, less that at the scalars' levels."""
        with together(self._comm):
            known = dict(zip(self.names, values, strict=True))
            force = self._force(t, known) - self._force(t, self._usual)
            if not (finite := np.isfinite(force).all(axis=1)).all():
                state = " and ".join(
                    f"{n} = {each[finite.argmin()]:.6g}" for n, each in known.items()
                )
                raise OutOfRangeError(f"{self._key}: is not finite where {state}")
        return force.ravel()

    def buoyancy_slopes(self, t: float, values: Reals, sizes: Vector) -> dict[int, Reals]:
        """Return its derivative in each scalar that it depends on; shape (nodes, d)."""
        # A density changes by little, so the step is long, and the difference a central one.
        known, slopes = dict(zip(self.names, values, strict=True)), {}
        for k in np.flatnonzero(self._in_force).tolist():
            name, step = self.names[k], math.sqrt(NUDGE) * sizes[k]
            above, below = (self._force(t, known | {name: values[k] + s}) for s in (step, -step))
            slopes[k] = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
        return slopes

    def _read_properties(self, t: float) -> None:
        """Evaluate the diffusivities and the sources, but those that cannot change only once."""
        kappas, supplies = [], []
        for k, (spread, source) in enumerate(zip(self._diffusivities, self._sources, strict=True)):
            if self.diffusivities and not spread.given.moves:
                kappas.append(self.diffusivities[k])
            else:
                kappas.append(kappa := spread(t))
                spread.check(kappa, (kappa >= 0) & np.isfinite(kappa), "zero or positive", t)
            supply: Given = 0.0
            if source:
                supply = source(t, self._known)
                source.check(supply, np.isfinite(supply), "finite", t, self._known)
            supplies.append(supply)
        self.diffusivities, self._supplies = kappas, supplies

    def _source_slopes(self, k: int, sizes: Sequence[float] | Vector) -> dict[int, Given]:
        source, slopes = self._sources[k], {}
        for j, name in enumerate(self.names):
            if source and name in source.given.variables:
                moved = source(self._t, self._known | {name: self._known[name] + NUDGE * sizes[j]})
                slopes[j] = np.nan_to_num((moved - self._supplies[k]) / (NUDGE * sizes[j]))
        return dict(slopes)
