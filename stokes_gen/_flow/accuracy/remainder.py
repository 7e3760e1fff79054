"""What remains of a quantity's error in the cubic flow, and where in the mesh it arises."""

from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import total
from stokes_gen._flow.accuracy.level import Level
from stokes_gen._flow.accuracy.shape import gaps
from stokes_gen._flow.accuracy.vertices import Vertices
from stokes_gen._operator.faces import Face
from stokes_gen._operator.gradients import velocity_gradient
from stokes_gen._operator.spaces import Reals, Vector, with_ghosts
from stokes_gen._operator.terms.scalar import conductivity_key

_NET_SAFETY, _SCATTER_SAFETY = 1.1, 4.0
"""The safety factors, which were fixed on the flows of ``scripts/validate bars_fitted``."""

_MOST_LEFT = 0.8
"""At a sharp corner the cubic flow keeps 45% of the error: this share of what it removes."""

_WORST = 2.0
"""The cubic field's error counts as at most so many times the quadratic one's."""

_ATTRACTIONS = 0.6, 1.2
"""A vertex is no singularity if it draws less than the first share of its cells' mean error, and
may be one in full from the second."""

_LEAST_WEIGHT, _TINY = 1e-3, 1e-300


class Sources(NamedTuple):
    """Where an error arises, by the local vertices.

    Attributes:
        errors: Their shares, none of which is negative.
        roughness: Near 1 at a singularity, and near 0 where the flow is smooth and resolved.
    """

    errors: Vector
    roughness: Vector


class Shares(NamedTuple):
    """An error as signed shares of the local vertices, with two measures of their sum.

    Attributes:
        net: The sum.
        scatter: The root of the sum of squares, which is its size if the signs are by chance.
            Neighbours have pooled their shares first, since theirs are opposite by design.
    """

    values: Vector
    net: float
    scatter: float

    @property
    def bound(self) -> float:
        """What the error is taken to be at most."""
        return _NET_SAFETY * abs(self.net) + _SCATTER_SAFETY * self.scatter


class Remainder:
    """The parts of an estimate that all quantities share. All methods are collective.

    Args:
        low: The flow in P2/P1.
        high: The flow in P3/P2.
        residual: What the first leaves of the second's equations.
        refinements: The mesh's uniform ones.
    """

    def __init__(self, low: Level, high: Level, residual: Vector, refinements: int) -> None:
        self._low, self._high, self._residual = low, high, residual
        self.vertices = Vertices(low.system.Q)
        self._gains, self._jumps = self._gain(low.now.x, high.now.x)
        self._rim = Face(low.system.V, low.flow.equations.data.assignment.exterior)
        self._gaps = gaps(self._rim, refinements)
        self._curved = Face(high.system.V, np.c_[self._rim.cells, self._rim.sides][self._gaps != 0])

    def of_elements(self, coarse: Vector, fine: Vector) -> tuple[Shares, Shares, Sources]:
        """Return the quadratic flow's error and the cubic one's with its sources, by the adjoints.

        The first is the residual, weighted by what the cubic adjoint has beyond its quadratic
        interpolant. An error is a product of the flow's and the adjoint's. So the second is the
        first, times the shares of these two that the cubic element leaves at each vertex.
        """
        low, high, system = self._low, self._high, self._high.system
        products = self._residual * (fine - high.vector_of(low, low.vector_of(high, fine)))
        shares = [self.vertices.shares(system.V, e.sum(axis=1)) for e in high.nodal(products)]
        shares[0] += self.vertices.shares(system.Q, products[system.n_u : system.size])
        gains, jumps = self._gain(coarse, fine)
        left = np.minimum(self._gains * gains, _MOST_LEFT)
        sources = self._sources(abs(left * shares), left, self._jumps * jumps)
        removed, kept = np.sum(shares, axis=0), (left * shares).sum(axis=0)
        return self._shares(removed), self._shares(kept), sources

    def _sources(self, sizes: Reals, left: Reals, jumps: Reals) -> Sources:
        """Blame the vertices for an error, given each field's shares of it.

        A vertex's own share may vanish by chance, so neighbours pool theirs. Around a singularity,
        all of it belongs to the vertex at which the gradients jump most.
        """
        vertices, errors, rough = self.vertices, np.zeros(sizes.shape[1]), np.zeros(sizes.shape[1])
        for size, kept, jump in zip(sizes, left, jumps, strict=True):
            weights = ((jump + _TINY) / (vertices.smoothed(jump) + _TINY) + _LEAST_WEIGHT) ** kept
            blame = vertices.drawn(size, weights)
            attraction = blame / (vertices.drawn(size, np.ones(size.size)) + _TINY)
            errors += blame
            rough += blame * kept * np.interp(attraction, _ATTRACTIONS, (0, 1))
        return Sources(errors, rough / (errors + _TINY))

    def of_shape(self, adjoint: Vector) -> Shares:
        """Return the error from the boundary's shape: its gap times the shape gradient.

        By Hadamard's formula, that is 2μ ε(u) : ε(z) on a wall, and likewise for a scalar. The
        fluid that fills the gap also changes a body's buoyancy.
        """
        rim, d, density = self._rim, self._rim.geometry.cell_dim, np.zeros(len(self._gaps))
        density[self._gaps != 0] = self._shape_gradient(adjoint)
        corners = self._low.system.Q.dofmap.list[rim.cells]
        on_facet = (rim.cell_nodes[:, : d + 1, None] == rim.vertices[:, None]).any(axis=2)
        each = on_facet * (density * self._gaps / d)[:, None]
        return self._shares(self.vertices.summed(each, corners))

    def _shape_gradient(self, adjoint: Vector) -> Vector:
        """Return its integral over each facet that has a gap."""
        level, system, equations = self._high, self._high.system, self._high.flow.equations
        face = self._curved
        factors = [system.coefficients.mu * system.cell_coefficients()[0]]
        for field in level.unknowns.scalar_fields:
            factors.append(level.now.data[conductivity_key(field)].mean(axis=0))

        def local(values: Reals) -> Reals:
            return with_ghosts(system.V, values.ravel(), values.shape[1])

        flow, weights = ([*map(local, level.nodal(x))] for x in (level.now.x, adjoint))
        weight = equations.data.loads.at(0.0).reference[1:]
        across = ((face.phi @ weights[0][face.nodes]) * face.normals).sum(axis=2)
        density = system.geometry.space_dim * across * (face.normals @ weight)
        slopes, tested = (
            [velocity_gradient(face, u.T), *(face.gradients(each.T) for each in scalars)]
            for u, *scalars in (flow, weights)
        )
        slopes[0] = slopes[0] + slopes[0].swapaxes(0, 1)
        for factor, own, z in zip(factors, slopes, tested, strict=True):
            density += factor[face.cells, None] * (own * z).sum(axis=(0, 1))
        return np.asarray((density * face.weights).sum(axis=1))

    def _gain(self, coarse: Vector, fine: Vector) -> tuple[Reals, Reals]:
        """Return the cubic field's error over the quadratic one's, and its gradient's jumps.

        Both have a row for each field.
        """
        vertices, means = self.vertices, []
        for level, x in ((self._low, coarse), (self._high, fine)):
            jumps = np.array([vertices.jumps(level.system.V, field) for field in level.nodal(x)])
            means.append(np.array([vertices.smoothed(each) for each in jumps]) + _TINY)
        return np.sqrt(means[1] / np.maximum(means[0], means[1] / _WORST**2)), np.sqrt(jumps)

    def _shares(self, values: Vector) -> Shares:
        own = self.vertices.drawn(values, np.ones(values.size))[: self.vertices.owned]
        net, squares = total(self._low.system.comm, [own.sum(), (own * own).sum()]).tolist()
        return Shares(values, net, squares**0.5)
